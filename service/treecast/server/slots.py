"""Caps on long calls, so that threads are always left for short ones."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from treecast.errors import LimitError


class Slots:
    """Admits `count` holders at once and refuses the next."""

    def __init__(self, count: int, holders: str) -> None:
        self._free = threading.Semaphore(count)
        self._refusal = f"the server has {count} {holders}, which is its limit; try again later"

    @contextmanager
    def hold(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            raise LimitError(self._refusal)
        try:
            yield
        finally:
            self._free.release()
