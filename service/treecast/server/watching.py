"""Streaming a group's revisions, a topology's rules or routes, and a run's progress.

A watcher reads from the database one message at a time, as fast as its client takes them. Nothing
is queued for it, so a slow one costs a thread and one message.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import grpc
from prometheus_client import Gauge

from treecast.app.capacity.slots import Slots
from treecast.app.errors import ShuttingDownError
from treecast.app.groups.route_stream import RouteStates, news_name
from treecast.app.notifications import POLL_SECONDS, Notifier
from treecast.app.telemetry.metrics import Metrics
from treecast.errors import InvalidInputError
from treecast.v1 import group_pb2
from treecast.v1.route_pb2 import RouteBatch
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.v1.tree_service_pb2 import Run
from treecast_storage import group_revisions, runs
from treecast_storage.database import Database
from treecast_storage.errors import ConflictError

_IDLE_SECONDS = 30.0  # A watcher of routes is told of news within the process, and need not poll.


class Watchers:
    def __init__(
        self, database: Database, notifier: Notifier, metrics: Metrics, slots: Slots
    ) -> None:
        self._database = database
        self._notifier = notifier
        self._metrics = metrics
        self._slots = slots
        self._closed = False

    def close(self) -> None:
        """End every stream with a status that tells its client to resume elsewhere."""
        self._closed = True
        self._notifier.notify_all_locally()

    def watch_group(
        self, group_id: str, after: int | None, context: grpc.ServicerContext
    ) -> Iterator[group_pb2.GroupRevision]:
        with self._watching(f"groups/{group_id}", self._metrics.group_watchers, context) as wait:
            latest, made = self._read_with_time(group_id, None)
            sent = latest.revision - 1 if after is None else after
            if not 0 <= sent <= latest.revision:
                message = f"after_revision is {after}, but the latest is {latest.revision}"
                raise InvalidInputError(message, "after_revision")
            if after == 0:
                with self._database.read() as connection:
                    sent = group_revisions.first(connection, group_id) - 1
            while True:
                while sent < latest.revision:
                    wait(0)
                    sent += 1
                    yield latest if sent == latest.revision else self._read(group_id, sent)
                with self._database.read() as connection:
                    number = group_revisions.last(connection, group_id)
                    stored = group_revisions.time_of(connection, group_id, sent)
                if number <= sent and latest.kind == group_pb2.REVISION_KIND_DELETED:
                    return
                if number < sent or stored not in (made, None):
                    raise ConflictError(
                        f"the database has gone back, and lost {latest.name}; watch afresh"
                    )
                if number > sent:
                    latest, made = self._read_with_time(group_id, number)
                else:
                    wait(POLL_SECONDS)

    def watch_switches(
        self,
        next_batch: Callable[[str], RuleBatch | None],
        topology_id: str,
        token: str,
        context: grpc.ServicerContext,
    ) -> Iterator[RuleBatch]:
        gauge = self._metrics.switch_watchers
        with self._watching(f"topologies/{topology_id}", gauge, context) as wait:
            while True:
                if (batch := next_batch(token)) is not None:
                    token = batch.resume_token
                    yield batch
                wait(POLL_SECONDS if batch is None else 0)

    def watch_routes(
        self, routes: RouteStates, topology_id: str, node_id: str, context: grpc.ServicerContext
    ) -> Iterator[RouteBatch]:
        """The routes of one router, or of all, and then each step that changes them."""
        name, gauge = news_name(topology_id, node_id), self._metrics.switch_watchers
        with (
            self._watching(name, gauge, context) as wait,
            routes.watching(topology_id, node_id) as watch,
        ):
            while True:
                if (batch := watch.next_batch()) is not None:
                    yield batch
                wait(_IDLE_SECONDS if batch is None else 0)

    def watch_run(self, run_id: str, context: grpc.ServicerContext) -> Iterator[Run]:
        with self._watching(f"runs/{run_id}", self._metrics.run_watchers, context) as wait:
            sent = b""
            while True:
                with self._database.read() as connection:
                    summary = runs.get_summary(connection, run_id)
                if summary != sent:
                    sent, run = summary, Run.FromString(summary)
                    yield run
                    if run.HasField("end_time"):
                        return
                wait(POLL_SECONDS)

    def _read(self, group_id: str, revision: int) -> group_pb2.GroupRevision:
        return self._read_with_time(group_id, revision)[0]

    def _read_with_time(
        self, group_id: str, revision: int | None
    ) -> tuple[group_pb2.GroupRevision, float]:
        with self._database.read() as connection:
            row = group_revisions.get(connection, group_id, revision)
        return group_pb2.GroupRevision.FromString(row.payload), row.create_time

    @contextmanager
    def _watching(
        self, name: str, gauge: Gauge, context: grpc.ServicerContext
    ) -> Iterator[Callable[[float], None]]:
        """Gives a function that waits for news, and raises if the stream has to end."""
        notified: threading.Event

        def wait(seconds: float) -> None:
            notified.wait(seconds)
            notified.clear()  # Before the caller looks, so that no change slips in between.
            if self._closed:
                raise ShuttingDownError("the server is stopping; watch again")
            if not context.is_active():
                raise grpc.RpcError

        with (
            self._slots.hold(),
            self._notifier.subscribe(name) as notified,
            gauge.track_inprogress(),
        ):
            context.add_callback(notified.set)
            yield wait
