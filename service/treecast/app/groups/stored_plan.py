"""A topology's plan in memory, and how it catches up with what other processes have committed."""

import logging
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import cachetools
import numpy as np
from sqlalchemy import Connection

from treecast.app import resource_names
from treecast.app.topologies.catalog import Catalog, RunGraph
from treecast.live.groups import Group
from treecast.live.loads import LinkPolicy
from treecast.live.plan import Plan
from treecast.v1 import group_pb2 as pb
from treecast.v1.topology_service_pb2 import Topology
from treecast.wire.groups import decode_policy, decode_route, decode_spec
from treecast_storage import group_revisions, groups, plans
from treecast_storage.groups import GroupRow

logger = logging.getLogger(__name__)


class StoredGroup(NamedTuple):
    """A group as it is stored: its row and its latest revision."""

    row: GroupRow
    revision: pb.GroupRevision


@dataclass
class TopologyState:
    """A topology's groups in memory, as of one head."""

    head: plans.Head
    graph: RunGraph
    """What the plan stands on. It is past the repaired revision while a repair is under way."""
    plan: Plan
    records: dict[str, StoredGroup] = field(default_factory=dict)


class StoredPlans:
    """The plans that this process has used lately."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._lock = threading.Lock()
        self._states = cachetools.LRUCache[str, TopologyState](
            2 * catalog.room, lambda state: catalog.weight(state.plan.snapshot)
        )

    def forget(self, topology_id: str) -> None:
        """Drop a plan that may be half changed."""
        with self._lock:
            self._states.pop(topology_id, None)

    def catch_up(self, connection: Connection, head: plans.Head) -> TopologyState | None:
        """The plan as of a head. `None` if the head moved while its groups were being read."""
        with self._lock:
            state = self._states.get(head.id)
        if state is not None and not plans.descends(connection, head, state.head):
            state = None  # Another topology, or a database that has gone back.
        repaired = head.repaired_revision or head.revision
        if state and state.head.version == head.version and state.graph.revision >= repaired:
            state.head = head
            return state

        version = state.head.version if state else -1
        rows = groups.written_since(connection, head.id, version)
        payloads = group_revisions.latest_payloads(connection, head.id, version)
        known = {row.id for row in rows}.union(state.records if state else ())
        gone = groups.gone(connection, head.id, known)
        now = plans.head(connection, head.id)
        if (now.uid, now.mark) != (head.uid, head.mark):
            return None

        self.forget(head.id)  # Until it is whole again.
        is_new = state is None
        if state is None or state.graph.revision <= repaired:
            state = self._standing_on(connection, head, repaired, state)
        state.head = head
        for group_id in gone:
            state.plan.put(group_id, None)
            del state.records[group_id]
        records = [StoredGroup(row, pb.GroupRevision.FromString(payloads[row.id])) for row in rows]
        self._add(connection, state, records, repaired)
        state.plan.keep()
        if is_new:
            _warn_if_overbooked(state)
        with self._lock:
            self._states[head.id] = state
        return state

    def _standing_on(
        self, connection: Connection, head: plans.Head, revision: int, state: TopologyState | None
    ) -> TopologyState:
        """A state on a revision that is wholly repaired."""
        graph = self._catalog.open(head.id, revision, connection)
        if state is None:
            return TopologyState(head, graph, Plan(graph.snapshot, policy_of(graph)))
        if state.graph.revision != revision:
            state.plan.move_to(graph.snapshot, policy_of(graph))
        state.graph, state.plan.owed = graph, {}
        state.plan.freed.clear()
        return state

    def _add(
        self,
        connection: Connection,
        state: TopologyState,
        records: list[StoredGroup],
        repaired: int,
    ) -> None:
        """Groups that stand on a later revision show a repair under way, which this one joins."""
        revisions = [_topology_revision(one.revision) for one in records]
        ahead = [one for one, number in zip(records, revisions, strict=True) if number > repaired]
        _put(
            state,
            (one for one, number in zip(records, revisions, strict=True) if number <= repaired),
        )
        plan = state.plan
        if ahead and max(revisions) > state.graph.revision:
            state.graph = graph = self._catalog.open(state.head.id, max(revisions), connection)
            plan.owe(plan.hit_by(plan.move_to(graph.snapshot, policy_of(graph))))
        _put(state, ahead)
        if state.graph.revision > repaired:
            # What the other process has freed is not known here, so all who wait are tried.
            owed = plan.owed.keys() - {one.row.id for one in ahead}
            short = {key for key in plan.flawed if plan.groups[key].route.short_of_bandwidth}
            plan.owed = {}
            plan.owe(owed | short)


def policy_of(graph: RunGraph) -> LinkPolicy:
    """The settings that a stored topology has at this revision."""
    assert graph.stored is not None
    return decode_policy(Topology.FromString(graph.stored.payload))


def _put(state: TopologyState, records: Iterable[StoredGroup]) -> None:
    for row, revision in records:
        spec = decode_spec(pb.Group.FromString(row.payload))
        state.plan.put(row.id, Group(spec, decode_route(revision, state.plan.loads.access)))
        state.records[row.id] = StoredGroup(row, revision)


def _topology_revision(revision: pb.GroupRevision) -> int:
    return resource_names.parse_revision(revision.topology, "topologies")[1] or 0


def _warn_if_overbooked(state: TopologyState) -> None:
    loads = state.plan.loads
    if len(over := np.flatnonzero(loads.free() < 0)):
        logger.warning(
            "%d access links were overbooked before they were counted, such as %s",
            len(over),
            loads.access.describe(over.item(0)),
            extra={"topology": f"topologies/{state.head.id}"},
        )
