"""Waking the threads that wait for a resource to change, in this process and in the others.

A bell is only a hint. Whoever waits for one also looks for itself every `POLL_SECONDS`.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from treecast_storage.database import Database
from treecast_storage.errors import UnavailableError

POLL_SECONDS = 1.0


class Bells:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._alarms: dict[str, set[threading.Event]] = {}

    def ring(self, name: str) -> None:
        """Call this once the change is committed."""
        self.ring_here(name)
        if not self._database.is_sqlite:
            from treecast_storage import postgres

            with suppress(UnavailableError), self._database.read() as connection:
                postgres.notify(connection, name)

    def ring_here(self, name: str) -> None:
        with self._lock:
            for alarm in self._alarms.get(name, ()):
                alarm.set()

    def ring_all_here(self) -> None:
        for name in list(self._alarms):
            self.ring_here(name)

    @contextmanager
    def alarm(self, name: str) -> Iterator[threading.Event]:
        alarm = threading.Event()
        with self._lock:
            self._alarms.setdefault(name, set()).add(alarm)
        try:
            yield alarm
        finally:
            with self._lock:
                self._alarms[name].remove(alarm)
                if not self._alarms[name]:
                    del self._alarms[name]
