"""Caps on what is in flight, so that threads and memory are always left for short calls."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from treecast.errors import LimitError


class Slots:
    """Admits holders until `count` are taken, and refuses the next."""

    def __init__(self, count: int, holders: str) -> None:
        self._lock = threading.Lock()
        self._free = self._count = count
        self._refusal = f"the server is at its limit of {count:,} {holders}; try again later"

    @contextmanager
    def hold(self, weight: int = 1) -> Iterator[None]:
        """Takes slots for a block. One that alone is too heavy takes all, rather than never fit."""
        weight = min(weight, max(self._count, 1))
        with self._lock:
            if weight > self._free:
                raise LimitError(self._refusal)
            self._free -= weight
        try:
            yield
        finally:
            with self._lock:
                self._free += weight
