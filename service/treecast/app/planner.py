"""One planner at a time for each topology, in whichever process needs it.

A process keeps the plans that it has used, and catches up with what others have committed. A
commit holds the topology's row and goes through only on the head that it was planned from, so no
two planners ever count the same room. Whatever is committed also repairs, if that is due.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import cachetools
from sqlalchemy import Connection

from treecast.app.catalog import Catalog, RunGraph
from treecast.app.commits import PendingCommit, Provenance, StoredGroup, TopologyState
from treecast.app.locks import KeyedLocks
from treecast.app.metrics import Metrics
from treecast.app.notifications import Notifier
from treecast.errors import TreecastError
from treecast.live.groups import Group
from treecast.live.loads import LinkPolicy
from treecast.live.plan import Plan
from treecast.v1 import group_pb2 as pb
from treecast.v1.topology_service_pb2 import Topology
from treecast.wire.groups import decode_policy, decode_route, decode_spec
from treecast_storage import group_revisions, groups, plans, topologies
from treecast_storage.database import Database
from treecast_storage.errors import NotFoundError, StorageError

logger = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 1.0


class Planner:
    def __init__(
        self, database: Database, catalog: Catalog, notifier: Notifier, metrics: Metrics
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._notifier = notifier
        self._metrics = metrics
        self._locks = KeyedLocks()
        self._guard = threading.Condition()
        self._repairs = 0
        self._states = cachetools.LRUCache[str, TopologyState](
            2 * catalog.room, lambda state: catalog.weight(state.plan.snapshot)
        )

    @contextmanager
    def read(self, topology_id: str) -> Iterator[TopologyState]:
        """The plan as it is committed. Nothing of it may be changed, or used after the block."""
        with self._locks.hold(topology_id):
            yield self._caught_up(topology_id)

    def repair(self, topology_id: str) -> None:
        """Have every tree stand on the latest revision."""
        with self._database.read() as connection:
            head = plans.head(connection, topology_id)
        if head.repaired_revision == head.revision:
            return
        with self._guard:
            self._repairs += 1
        try:
            self.commit(topology_id, None)
        finally:
            with self._guard:
                self._repairs -= 1
                self._guard.notify_all()

    def give_way(self) -> None:
        """For work that can wait: pause while this process repairs, as they share Python's lock."""
        if self._repairs:
            with self._guard:
                self._guard.wait_for(lambda: not self._repairs, _LONGEST_PAUSE_SECONDS)

    def commit(
        self, topology_id: str, operation: Callable[[PendingCommit], None] | None
    ) -> PendingCommit:
        """`operation` may be called again, if another process commits first."""
        with self._locks.hold(topology_id):
            # Loading may be slow, so do it before taking the row.
            state = self._caught_up(topology_id)
            self._catalog.open(topology_id)
            # SQLite has one lock for all topologies, so there the planning is first tried without.
            pending = self._try(topology_id, operation, state) if self._database.is_sqlite else None
            pending = pending or self._try(topology_id, operation, None)
        assert pending is not None
        self._announce(topology_id, pending)
        return pending

    def _try(
        self,
        topology_id: str,
        operation: Callable[[PendingCommit], None] | None,
        state: TopologyState | None,
    ) -> PendingCommit | None:
        """With a `state`, it is `None` if the head has moved on. Without, the row is held first."""
        try:
            with ExitStack() as stack:
                connection = None
                if state is None:
                    connection = stack.enter_context(self._database.write())
                    state = self._catch_up(
                        connection, plans.head(connection, topology_id, lock=True)
                    )
                    assert state is not None
                pending, head = PendingCommit(state, state.head), state.head
                if head.repaired_revision < head.revision:
                    self._repair(pending, connection)
                elif operation is None:
                    return pending
                if operation is not None:
                    operation(pending)
                if connection is None:
                    connection = stack.enter_context(self._database.write())
                    if plans.head(connection, topology_id, lock=True) != head:
                        return None
                pending.store(connection)
            pending.keep()
            return pending
        except BaseException as error:
            if not isinstance(error, TreecastError | StorageError):  # It may be half changed.
                self._forget(topology_id)
                state = None
            raise
        finally:
            if state is not None:
                state.plan.undo()

    def _repair(self, pending: PendingCommit, connection: Connection | None) -> None:
        head, plan = pending.state.head, pending.plan
        pending.graph = self._catalog.open(head.id, head.revision, connection)
        differences = plan.follow(pending.graph.snapshot, policy_of(pending.graph))
        if not head.repaired_revision:
            plan.repair(list(plan.groups))
        since = None
        with suppress(NotFoundError), self._catalog.reading(connection) as reader:
            since = topologies.get(reader, head.id, head.repaired_revision + 1).create_time
        pending.provenance = dict.fromkeys(plan.revised, Provenance(since=since))
        for group_id in {*plan.revised, *differences.might_gain(plan.groups)}:
            row = pending.state.records[group_id].row
            pending.rows[group_id] = row._replace(affected_revision=head.revision)

    def _caught_up(self, topology_id: str) -> TopologyState:
        with self._database.read() as connection:
            state = self._catch_up(connection, plans.head(connection, topology_id))
        if state is None:
            with self._database.write() as connection:
                state = self._catch_up(connection, plans.head(connection, topology_id, lock=True))
        assert state is not None
        return state

    def _catch_up(self, connection: Connection, head: plans.Head) -> TopologyState | None:
        """`None` if the head moved while its groups were being read."""
        with self._guard:
            state = self._states.get(head.id)
        if state is not None and (state.head.uid != head.uid or state.head.version > head.version):
            state = None  # Another topology, or a restored backup.
        standing_on = head.repaired_revision or head.revision
        if state and (state.head.version, state.graph.revision) == (head.version, standing_on):
            state.head = head
            return state

        version = state.head.version if state else -1
        rows = groups.written_since(connection, head.id, version)
        payloads = group_revisions.latest_payloads(connection, head.id, version)
        known = {row.id for row in rows}.union(state.records if state else ())
        gone = groups.gone(connection, head.id, known)
        now = plans.head(connection, head.id)
        if (now.uid, now.version) != (head.uid, head.version):
            return None
        graph = self._catalog.open(head.id, standing_on, connection)

        self._forget(head.id)  # Until it is whole again.
        if state is None:
            state = TopologyState(head, graph, Plan(graph.snapshot, policy_of(graph)))
        elif state.graph.revision != standing_on:
            state.plan.move_to(graph.snapshot, policy_of(graph))
        state.head, state.graph = head, graph
        for group_id in gone:
            state.plan.put(group_id, None)
            del state.records[group_id]
        for row in rows:
            revision = pb.GroupRevision.FromString(payloads[row.id])
            spec = decode_spec(pb.Group.FromString(row.payload))
            state.plan.put(row.id, Group(spec, decode_route(revision, graph.snapshot.cabling)))
            state.records[row.id] = StoredGroup(row, revision)
        state.plan.keep()
        with self._guard:
            self._states[head.id] = state
        return state

    def _forget(self, topology_id: str) -> None:
        with self._guard:
            self._states.pop(topology_id, None)

    def _announce(self, topology_id: str, pending: PendingCommit) -> None:
        names = [f"groups/{group_id}" for group_id in pending.rows]
        self._notifier.notify(f"topologies/{topology_id}", *names)
        metrics, now = self._metrics, time.time()
        for group_id, revision in pending.revisions.items():
            kind = pb.RevisionKind.Name(revision.kind).removeprefix("REVISION_KIND_").lower()
            fields = {"revision": revision.name, "kind": kind, "run": revision.run}
            logger.info("group revised", extra=fields)
            metrics.revisions.labels(kind).inc()
            metrics.links_changed.labels("added").inc(len(revision.added_links))
            metrics.links_changed.labels("removed").inc(len(revision.removed_links))
            if (since := pending.provenance.get(group_id, Provenance()).since) is not None:
                metrics.reconverge_seconds.observe(max(0.0, now - since))


def policy_of(graph: RunGraph) -> LinkPolicy:
    assert graph.stored is not None
    return decode_policy(Topology.FromString(graph.stored.payload))
