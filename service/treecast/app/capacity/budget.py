"""The memory that all work in flight shares, counted in nodes and links."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from treecast.app.locks import Cancelled
from treecast.errors import CancelledError, LimitError

_LOOK_SECONDS = 0.1


class Budget:
    """A memory budget that threads claim parts of.

    A thread holds the largest of its claims, as the steps of one piece of work nest. A claim that
    alone is too large takes all, so that it is never refused for good.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._changed = threading.Condition()
        self._claims: dict[int, list[int]] = {}
        self._line: deque[int] = deque()

    @property
    def used(self) -> int:
        """How much is claimed just now."""
        with self._changed:
            return sum(map(max, self._claims.values()))

    @property
    def waiting(self) -> int:
        """How many threads wait for their claim."""
        return len(self._line)

    @contextmanager
    def hold(self, size: int, wait_unless: Cancelled | None = None) -> Iterator[None]:
        """Claims `size` for a block. What does not fit is refused, or with `wait_unless` waits.

        Those who wait come first. A thread that holds some already is never made to wait, or two
        could wait for each other.
        """
        size, thread = min(size, self.size), threading.get_ident()
        with self._changed:
            held = max(self._claims.get(thread, [0]))
            # Who holds some may go on to the end, which is how those in line get their turn.
            fits = size <= held or (
                self.used - held + size <= self.size and (held or not self._line)
            )
            if fits:
                self._claims.setdefault(thread, []).append(size)
            elif wait_unless is None or held:
                raise LimitError(
                    f"the server is at its limit of {self.size:,} nodes and links in flight; "
                    "try again later"
                )
            else:
                self._line.append(thread)
        if not fits and wait_unless is not None:
            self._wait(thread, size, wait_unless)
        try:
            yield
        finally:
            with self._changed:
                self._claims[thread].remove(size)
                if not self._claims[thread]:
                    del self._claims[thread]
                self._changed.notify_all()

    def _wait(self, thread: int, size: int, cancelled: Cancelled) -> None:
        def has_turn() -> bool:
            return self._line[0] == thread and self.used + size <= self.size

        try:
            while not cancelled():  # It may be slow, so it is asked without the lock.
                with self._changed:
                    if self._changed.wait_for(has_turn, _LOOK_SECONDS):
                        self._claims[thread] = [size]
                        return
            raise CancelledError("the work was stopped while it waited for memory")
        finally:
            with self._changed:
                self._line.remove(thread)
                self._changed.notify_all()
