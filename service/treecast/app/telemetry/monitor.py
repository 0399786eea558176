"""Whether the database is there and takes writes, and the notifications that come through it."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from treecast.app.notifications import Notifier
from treecast.app.telemetry.metrics import Metrics
from treecast_storage import space, versions
from treecast_storage.database import Database
from treecast_storage.errors import Cause, ConflictError, SetupError, UnavailableError

logger = logging.getLogger(__name__)

_PROBE_SECONDS = 0.25
_SILENCE_SECONDS = 10.0
"""A database that has not answered for this long counts as away, though no error says so."""
_LOG_SECONDS = 10.0
_HEARTBEAT_SECONDS = 60.0
"""An older worker that has died holds up an upgrade for this long."""
_LASTING = (Cause.DISK_FULL, Cause.DISK_ERROR, Cause.READ_ONLY, Cause.NO_CONNECTIONS)


class Monitor:
    """A process's view of its database: whether that answers, and why not if it does not."""

    def __init__(
        self, database: Database, notifier: Notifier, metrics: Metrics, upgrade: bool
    ) -> None:
        self._database = database
        self._notifier = notifier
        self._metrics = metrics
        self._prepare: Callable[[Database], str] = (
            versions.upgrade if upgrade else versions.require_current
        )
        self._prepared = False
        self.awaits_older_workers = False
        """Whether workers are among the older processes that an upgrade waits for."""
        self._answered = -_SILENCE_SECONDS
        self._away = ""
        self._why_away = Cause.OTHER
        self._fault: Cause | None = None
        self._logged: dict[Cause, float] = {}
        self._stopping = threading.Event()
        database.on_failure = self.note

    def start(self) -> None:
        """Prepare the schema. A mistake in the settings raises, and an outage is waited out."""
        try:
            self._prepare_schema()
            self._answered = time.monotonic()
        except UnavailableError as error:
            self._lose(error)
        if not self._database.is_sqlite:
            threading.Thread(target=self._watch, name="treecast-monitor", daemon=True).start()

    def stop(self) -> None:
        """End the watch on the database."""
        self._stopping.set()

    def has_database(self) -> bool:
        """Whether the database answers, and has this code's schema."""
        return self._database.is_sqlite or time.monotonic() - self._answered < _SILENCE_SECONDS

    def awaits_older_processes(self) -> bool:
        """Whether the schema is to be upgraded as soon as the older processes have stopped."""
        return self._why_away is Cause.OLDER_PROCESSES

    def require_database(self) -> None:
        """Raise `UnavailableError`, with the cause, unless `has_database`."""
        if not self.has_database():
            raise UnavailableError(cause=self._why_away)

    def takes_writes(self) -> bool:
        """Whether writes work. A lasting failure counts until `retry` has succeeded."""
        return self._fault is None and not self._database.commits_hang

    def note(self, error: UnavailableError) -> None:
        """Count a failure, and log each cause at most every few seconds."""
        self._metrics.database_errors.labels(error.cause).inc()
        if error.cause in _LASTING:
            self._fault = error.cause
        now = time.monotonic()
        if now - self._logged.get(error.cause, -math.inf) >= _LOG_SECONDS and not self._away:
            self._logged[error.cause] = now
            logger.warning("%s", error.in_full(), extra={"cause": error.cause.value})

    def retry(self) -> None:
        """After a lasting failure, find out whether it has passed."""
        if (fault := self._fault) is None or not self.has_database():
            return
        with suppress(UnavailableError, ConflictError):  # Another replica may be trying too.
            if fault is Cause.NO_CONNECTIONS:
                self._database.try_connecting()
            else:
                space.try_writing(self._database)
            self._fault = None
            self._logged.pop(fault, None)
            logger.info("the database takes writes again")

    def _prepare_schema(self) -> None:
        try:
            self._prepare(self._database)
        except UnavailableError as error:
            if error.cause is Cause.OLDER_PROCESSES:
                from treecast_storage import queue

                with self._database.read() as connection:
                    self.awaits_older_workers = queue.has_worker(connection, _HEARTBEAT_SECONDS)
            raise
        # Another database may be there after an outage. One that is being restored is left alone.
        self._prepared, self._prepare = True, versions.require_current

    def _watch(self) -> None:
        while True:
            try:
                if not self._prepared:
                    self._prepare_schema()
                self._listen()
            except Exception as error:  # Nothing else would make the process ready again.
                self._lose(error)
            if self._stopping.wait(_PROBE_SECONDS):
                return

    def _listen(self) -> None:
        from treecast_storage import postgres

        answers = postgres.listen(
            self._database.conninfo, self._notifier.notify_locally, _PROBE_SECONDS
        )
        with closing(answers):
            for commits_hang in answers:
                self._answered, self._why_away = time.monotonic(), Cause.OTHER
                self._database.commits_hang = commits_hang
                if commits_hang:
                    self.note(UnavailableError(cause=Cause.NO_STANDBY))
                if self._away:
                    self._away = ""
                    logger.info("the database is back")
                if self._stopping.is_set():
                    return

    def _lose(self, error: Exception) -> None:
        self._prepared = self._database.commits_hang = False
        cause, text, trace = Cause.OTHER, str(error), None
        if isinstance(error, UnavailableError):
            cause, text = error.cause, error.in_full()
        elif not isinstance(error, SetupError):
            text, trace = f"cannot watch the database: {type(error).__name__}", error
        self._answered, self._why_away = -_SILENCE_SECONDS, cause
        self._metrics.database_errors.labels(self._why_away).inc()
        if self._away != text and not self._stopping.is_set():
            self._away = text
            logger.warning("%s", text, exc_info=trace, extra={"cause": cause.value})
