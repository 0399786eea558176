"""Sharing one commit among writes that arrive together.

SQLite has one writer, and a commit waits for the disk. So whoever has the turn also writes for
those who are waiting for it. Nobody waits for company, and nobody returns before the commit.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import Connection

from treecast_storage.database import Database

Statements = Callable[[Connection], None]

_FEW = 4
_MOST_AT_ONCE = 64


@dataclass(eq=False)
class _Write:
    prepare: Callable[[], Statements]
    woken: threading.Event = field(default_factory=threading.Event)
    statements: Statements | None = None
    error: BaseException | None = None
    tried: bool = False
    committed: bool = False


class Batcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._line: list[_Write] = []
        """The first has the turn."""

    def write(self, statements: Statements) -> None:
        """Commit `statements`, which may be run again after a rollback, and on another thread."""
        self.prepare_and_write(lambda: statements)

    def prepare_and_write(self, prepare: Callable[[], Statements]) -> None:
        """As `write`, after work of a few milliseconds that is done once, perhaps on that thread.

        Such work is done sooner by one thread than by many that pass Python's lock between cores.
        """
        own = _Write(prepare)
        if self._database.is_sqlite:
            with self._lock:
                self._line.append(own)
                first = self._line[0] is own
            if not first:
                own.woken.wait()
            if not own.tried:
                self._take_turn()
        if own.error is not None:
            raise own.error
        if not own.committed:  # After a batch has failed, each finds out for itself.
            statements = own.statements or prepare()
            with self._database.write() as connection:
                statements(connection)

    def _take_turn(self) -> None:
        batch: list[_Write] = []
        committed = False
        while len(batch) < self._batch_size():
            batch.append(write := self._line[len(batch)])
            try:
                write.statements = write.prepare()
            except BaseException as error:  # Its own thread raises it.
                write.error = error
        if prepared := [write.statements for write in batch if write.statements]:
            with suppress(Exception):
                with self._database.write() as connection:
                    for statements in prepared:
                        statements(connection)
                committed = True
        with self._lock:
            del self._line[: len(batch)]
            for write in batch:
                write.tried, write.committed = True, committed
            for write in (*self._line[:1], *batch):
                write.woken.set()

    def _batch_size(self) -> int:
        """Half of a long line, so that the rest have work under way while this half commits."""
        waiting = len(self._line)  # Some join during a turn.
        return min(waiting, max(_FEW, waiting // 2), _MOST_AT_ONCE)
