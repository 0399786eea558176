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

_MOST_AT_ONCE = 64


@dataclass(eq=False)
class _Write:
    statements: Statements
    woken: threading.Event = field(default_factory=threading.Event)
    tried: bool = False
    committed: bool = False


class Batcher:
    """A queue of writes, of which those that wait together are committed together."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._line: list[_Write] = []
        """The first has the turn."""

    def write(self, statements: Statements) -> None:
        """Commit `statements`, which may be run again after a rollback, and on another thread."""
        own = _Write(statements)
        if self._database.is_sqlite:
            with self._lock:
                self._line.append(own)
                first = self._line[0] is own
            if not first:
                own.woken.wait()
            if not own.tried:
                self._take_turn()
        if not own.committed:  # After a batch has failed, each finds out for itself.
            with self._database.write() as connection:
                statements(connection)

    def _take_turn(self) -> None:
        batch, committed = self._line[:_MOST_AT_ONCE], False
        with suppress(Exception):
            with self._database.write() as connection:
                for write in batch:
                    write.statements(connection)
            committed = True
        with self._lock:
            del self._line[: len(batch)]
            for write in batch:
                write.tried, write.committed = True, committed
            for write in (*self._line[:1], *batch):
                write.woken.set()
