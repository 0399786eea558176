"""Streaming a group's revisions.

A watcher reads them from the database one at a time, as fast as its client takes them. Nothing is
queued for it, so a slow one costs a thread and one revision.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from treecast.errors import InvalidInputError
from treecast.server.metrics import Metrics
from treecast.server.slots import Slots
from treecast.server.status import ShuttingDownError
from treecast.v1 import group_pb2
from treecast_storage import groups
from treecast_storage.database import Database

_POLL_SECONDS = 0.5
"""How soon a watcher sees a revision that another process made."""


class Watchers:
    def __init__(self, database: Database, metrics: Metrics, most: int) -> None:
        self._database = database
        self._metrics = metrics
        self._slots = Slots(most, "watchers")
        self._lock = threading.Lock()
        self._alarms: dict[threading.Event, str] = {}
        self._closed = False

    def wake(self, group_id: str) -> None:
        with self._lock:
            for alarm, watched in self._alarms.items():
                if watched == group_id:
                    alarm.set()

    def close(self) -> None:
        """End every stream with a status that tells its client to resume elsewhere."""
        with self._lock:
            self._closed = True
            for alarm in self._alarms:
                alarm.set()

    def watch(
        self, group_id: str, after: int | None, context: grpc.ServicerContext
    ) -> Iterator[group_pb2.GroupRevision]:
        with self._slots.hold(), self._alarm(group_id) as alarm:
            context.add_callback(alarm.set)
            latest = self._read(group_id, None)
            sent = latest.revision - 1 if after is None else after
            if not 0 <= sent <= latest.revision:
                message = f"after_revision is {after}, but the latest is {latest.revision}"
                raise InvalidInputError(message, "after_revision")
            while True:
                if self._closed:
                    raise ShuttingDownError(f"the server is stopping; resume after revision {sent}")
                if not context.is_active():
                    raise grpc.RpcError
                if sent < latest.revision:
                    sent += 1
                    yield latest if sent == latest.revision else self._read(group_id, sent)
                    continue
                alarm.clear()  # Before looking, so that no revision slips in between.
                with self._database.read() as connection:
                    number = groups.last_revision(connection, group_id)
                if number > latest.revision:
                    latest = self._read(group_id, number)
                elif latest.kind == group_pb2.REVISION_KIND_DELETED:
                    return
                else:
                    alarm.wait(_POLL_SECONDS)

    def _read(self, group_id: str, revision: int | None) -> group_pb2.GroupRevision:
        with self._database.read() as connection:
            row = groups.get_revision(connection, group_id, revision)
        return group_pb2.GroupRevision.FromString(row.payload)

    @contextmanager
    def _alarm(self, group_id: str) -> Iterator[threading.Event]:
        alarm = threading.Event()
        with self._lock:
            self._alarms[alarm] = group_id
        try:
            with self._metrics.watchers.track_inprogress():
                yield alarm
        finally:
            with self._lock:
                del self._alarms[alarm]
