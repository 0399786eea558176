"""Reading and watching routes. All the watchers of a topology share one view, and one thread.

That thread alone reads the database and works out moves. It wakes only the watchers whose routers
are touched, so a watcher of one router costs what that router's routes cost.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from treecast.app.groups.planner import Planner
from treecast.app.groups.route_view import Changes, Interfaces, RouteView
from treecast.app.notifications import POLL_SECONDS, Notifier
from treecast.app.topologies.catalog import Catalog
from treecast.errors import TreecastError
from treecast.v1.route_pb2 import RouteBatch
from treecast.wire.routes import encode_route
from treecast_storage.errors import StorageError

logger = logging.getLogger(__name__)

_STEPS_KEPT = 64
"""For a watcher of one router, only those that touch it. One that is further behind starts anew."""


class RouteStates:
    """Gives the batches of ReadRoutes and WatchRoutes."""

    def __init__(
        self, catalog: Catalog, planner: Planner, notifier: Notifier, step_seconds: float
    ) -> None:
        self._catalog, self._planner, self._notifier = catalog, planner, notifier
        self._step_seconds = step_seconds
        self._lock = threading.Lock()
        self._feeds: dict[str, _Feed] = {}

    def node_id(self, topology_id: str, node: str) -> str:
        """The ID of a router that is named by ID or label. "" stands for all routers."""
        snapshot = self._catalog.open_for_call(topology_id).snapshot
        return node and snapshot.cabling.nodes[snapshot.position(node, "node")]

    def snapshot(self, topology_id: str, node_id: str) -> RouteBatch:
        """All that one router or every router should hold, once every move has ended."""
        view = RouteView()
        interfaces = self._follow(view, topology_id, node_id)
        view.advance(time.monotonic())
        batch = _batch(view, interfaces, node_id, None)
        batch.min_ttl = view.min_ttl
        return batch

    @contextmanager
    def watching(self, topology_id: str, node_id: str) -> Iterator["Watch"]:
        """A place in the topology's stream of steps, for as long as the block lasts."""
        with self._lock:
            if (feed := self._feeds.get(topology_id)) is None:
                feed = self._feeds[topology_id] = _Feed(
                    topology_id,
                    RouteView(self._step_seconds),
                    lambda view: self._follow(view, topology_id),
                    self._notifier,
                )
            watch = feed.add_watch(node_id)
        try:
            yield watch
        finally:
            with self._lock:
                if not feed.remove_watch(watch):
                    del self._feeds[topology_id]

    def _follow(self, view: RouteView, topology_id: str, node_id: str = "") -> Interfaces:
        """Have a view follow all groups, or those at one router. Returns the latest interfaces."""
        with self._planner.read(topology_id) as state:
            planned_on = state.plan.snapshot
            group_ids: Iterable[str] = state.records
            if node_id:
                position = planned_on.cabling.positions.get(node_id)
                group_ids = () if position is None else state.plan.groups_at(position)
            revisions = {group_id: state.records[group_id].revision for group_id in group_ids}
        view.follow(revisions, planned_on)
        return Interfaces(self._catalog.open(topology_id).snapshot)


def news_name(topology_id: str, node_id: str) -> str:
    """The name under which a watcher is notified that it has a batch to send."""
    return f"topologies/{topology_id}/routes/{node_id}"


class Watch:
    """One watcher's place in a feed."""

    def __init__(self, feed: "_Feed", node_id: str) -> None:
        self._feed, self.node_id = feed, node_id
        self.steps: deque[Changes] | None = None
        """Those that it has yet to send. `None` if it needs a snapshot."""
        self._sent = RouteBatch()

    def next_batch(self) -> RouteBatch | None:
        """The next step, or changed problems or links. `None` if there is nothing new."""
        feed = self._feed
        with feed.lock:
            if feed.error is not None:
                raise feed.error
            if feed.interfaces is None:
                return None
            if self.steps is None:
                changes, self.steps = None, deque()
            else:
                changes = self.steps.popleft() if self.steps else {}
            batch = _batch(feed.view, feed.interfaces, self.node_id, changes)
        sent, self._sent = self._sent, RouteBatch(problems=batch.problems, links=batch.links)
        return None if batch == sent else batch


class _Feed:
    """One topology's view, the thread that keeps it up to date, and its watchers."""

    def __init__(
        self,
        topology_id: str,
        view: RouteView,
        follow: Callable[[RouteView], Interfaces],
        notifier: Notifier,
    ) -> None:
        self._topology_id, self._follow, self._notifier = topology_id, follow, notifier
        self.lock = threading.Lock()
        self.view = view
        self.interfaces: Interfaces | None = None
        self.error: Exception | None = None
        self._watches: set[Watch] = set()
        self._stopped = False
        threading.Thread(target=self._work, name="treecast-routes", daemon=True).start()

    def add_watch(self, node_id: str) -> Watch:
        with self.lock:
            self._watches.add(watch := Watch(self, node_id))
        return watch

    def remove_watch(self, watch: Watch) -> int:
        """Returns how many are left. With none the thread ends."""
        with self.lock:
            self._watches.remove(watch)
            self._stopped = not self._watches
            return len(self._watches)

    def _work(self) -> None:
        with self._notifier.subscribe(f"topologies/{self._topology_id}") as notified:
            while not self._stopped:
                notified.clear()
                for node_id in self._update():
                    self._notifier.notify_locally(news_name(self._topology_id, node_id))
                due = self.view.next_step_time - time.monotonic()
                notified.wait(POLL_SECONDS if self.error else min(POLL_SECONDS, due))

    def _update(self) -> set[str]:
        """Follow the groups and take the steps that are due. Returns whose watchers to wake."""
        problems = self.view.problems
        try:
            interfaces = self._follow(self.view)
        except Exception as error:
            if not isinstance(error, TreecastError | StorageError):
                logger.exception("the routes could not be worked out")
            with self.lock:
                self.error = error
                return {watch.node_id for watch in self._watches}
        with self.lock:
            changes, woken = self.view.advance(time.monotonic()), set()
            same = self.interfaces is not None and self.interfaces.snapshot is interfaces.snapshot
            if not same or problems != self.view.problems:
                woken = {watch.node_id for watch in self._watches}
            self.interfaces, self.error = self.interfaces if same else interfaces, None
            for watch in self._watches if changes else ():
                if watch.steps is not None and (not watch.node_id or watch.node_id in changes):
                    woken.add(watch.node_id)
                    watch.steps.append(changes)
                    if len(watch.steps) > _STEPS_KEPT:
                        watch.steps = None
            return woken


def _batch(
    view: RouteView, interfaces: Interfaces, node_id: str, changes: Changes | None
) -> RouteBatch:
    """For one router or all: these changes, or with `None` a snapshot."""
    batch = RouteBatch(
        snapshot=changes is None,
        problems=view.problems.get(node_id),
        links=interfaces.links(node_id),
    )
    for node in [node_id] if node_id else sorted(view.held) if changes is None else changes:
        routes = sorted(view.held[node].values()) if changes is None else changes.get(node, ())
        batch.routes.extend(encode_route(node, route) for route in routes)
    return batch
