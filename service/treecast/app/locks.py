"""One thread at a time for each resource, within this process.

That only saves wasted work. What keeps replicas correct is the check in each transaction.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary

from treecast.errors import CancelledError

Cancelled = Callable[[], bool]
"""Says whether whoever asked for some work has gone."""


class KeyedLocks:
    """A lock for each key, which exists only while someone holds or awaits it."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()

    @contextmanager
    def hold(self, key: str, cancelled: Cancelled = lambda: False) -> Iterator[None]:
        """Holds a key's lock for a block. It gives up waiting once `cancelled`."""
        with self._guard:
            lock = self._locks.setdefault(key, threading.Lock())
        while not lock.acquire(timeout=0.2):
            if cancelled():
                raise CancelledError("the caller has gone")
        try:
            yield
        finally:
            lock.release()
