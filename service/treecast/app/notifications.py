"""Waking the threads that wait for a resource to change, in this process and in the others.

A notification is only a hint. Whoever waits for one also looks for itself every `POLL_SECONDS`.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from treecast_storage.database import Database
from treecast_storage.errors import UnavailableError

POLL_SECONDS = 1.0


class Notifier:
    """Passes on that a resource has changed, by its name, to the threads that wait for it."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._subscribers: dict[str, set[threading.Event]] = {}

    def notify(self, *names: str) -> None:
        """Wake those who wait for these resources in any process. Call it after the commit."""
        for name in names:
            self.notify_locally(name)
        if names and not self._database.is_sqlite:
            from treecast_storage import postgres

            with suppress(UnavailableError), self._database.read() as connection:
                postgres.notify(connection, names)

    def notify_locally(self, name: str) -> None:
        """Wake the threads of this process that wait for a resource."""
        with self._lock:
            for notified in self._subscribers.get(name, ()):
                notified.set()

    def notify_all_locally(self) -> None:
        """Wake every waiting thread of this process, as when notifications may have been lost."""
        for name in list(self._subscribers):
            self.notify_locally(name)

    @contextmanager
    def subscribe(self, name: str) -> Iterator[threading.Event]:
        """Gives an event that is set whenever a resource changes during the block."""
        notified = threading.Event()
        with self._lock:
            self._subscribers.setdefault(name, set()).add(notified)
        try:
            yield notified
        finally:
            with self._lock:
                self._subscribers[name].remove(notified)
                if not self._subscribers[name]:
                    del self._subscribers[name]
