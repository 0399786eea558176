"""One commit to a topology's groups in the making, and how it is stored."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from treecast.app.catalog import RunGraph
from treecast.app.run_records import run_row
from treecast.dataplane.rules import flow_priority
from treecast.errors import VerificationError
from treecast.live.groups import Route
from treecast.live.plan import Plan
from treecast.v1 import group_pb2 as pb
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.groups import add_members, encode_route
from treecast_storage import group_revisions, groups, plans, runs
from treecast_storage.groups import GroupRow

BUSIEST_LINKS = 20
"""How many of a topology's links each commit describes, for the metrics."""


class StoredGroup(NamedTuple):
    """A group as it is stored."""

    row: GroupRow
    revision: pb.GroupRevision


@dataclass
class TopologyState:
    """A topology's groups in memory, as of one head."""

    head: plans.Head
    graph: RunGraph
    plan: Plan
    records: dict[str, StoredGroup] = field(default_factory=dict)


class Provenance(NamedTuple):
    """What goes with a group's next revision, if it gets one."""

    run: Run | None = None
    digest: str = ""
    """Of the graph that the run was on."""
    notes: tuple[str, ...] = ()
    since: float | None = None
    """When the change that it follows was made."""


class PendingCommit:
    """An operation changes `plan`, and says here what else is to be stored."""

    def __init__(self, state: TopologyState, head: plans.Head) -> None:
        self.state, self.plan, self.graph = state, state.plan, state.graph
        self.head = head._replace(repaired_revision=head.revision, version=head.version + 1)
        self.rows: dict[str, GroupRow] = {}
        self.provenance: dict[str, Provenance] = {}
        self.announced: list[str] = []
        """These get a revision even if their routes stay, as they were written to."""
        self.statements: list[Callable[[Connection], None]] = []
        """Run first in the transaction. They may change `rows`, or raise."""
        self.revisions: dict[str, pb.GroupRevision] = {}

    def row(self, group_id: str) -> GroupRow | None:
        record = self.state.records.get(group_id)
        return self.rows.get(group_id) or (record and record.row)

    def store(self, connection: Connection) -> None:
        if len(overbooked := self.plan.overbooked()):
            link = self.plan.snapshot.cabling.describe_arc(overbooked[0])
            raise VerificationError(f"the plan is wrong: it overbooks the link from {link}")
        for statement in self.statements:
            statement(connection)
        added: list[group_revisions.RevisionRow] = []
        now = time.time_ns()
        for group_id in dict.fromkeys((*self.announced, *self.plan.revised)):
            added.append(self._add_revision(connection, group_id, now, len(added) + 1))
        group_revisions.add(connection, added)

        head = self.head = self.head._replace(sequence=self.head.sequence + len(added))
        changed = []
        for group_id, row in self.rows.items():
            row = self.rows[group_id] = row._replace(
                version=head.version,
                topology_revision=head.revision,
                repaired_revision=head.revision,
            )
            if group_id not in self.plan.groups:
                groups.delete(connection, group_id)
            elif group_id not in self.state.records:
                groups.create(connection, row)
            else:
                changed.append(row)
        groups.update(connection, changed)
        plans.set_head(connection, head, self._busiest_links())

    def keep(self) -> None:
        """Call this once it is committed."""
        state, records = self.state, self.state.records
        state.head, state.graph = self.head, self.graph
        for group_id, row in self.rows.items():
            if group_id in self.plan.groups:
                revision = self.revisions.get(group_id) or records[group_id].revision
                records[group_id] = StoredGroup(row, revision)
            else:
                del records[group_id]
        self.plan.keep()

    def _add_revision(
        self, connection: Connection, group_id: str, now: int, place: int
    ) -> group_revisions.RevisionRow:
        row, record, live = self.row(group_id), self.state.records.get(group_id), self.plan.groups
        assert row is not None
        group, route = pb.Group.FromString(row.payload), Route()
        if group_id in live:
            route = live[group_id].route
        previous = record.revision if record else pb.GroupRevision()
        revision = self.revisions[group_id] = encode_route(
            group, route, self.graph.snapshot, previous
        )
        if group_id not in live:
            revision.kind = pb.REVISION_KIND_DELETED
        revision.revision = row.revision + 1
        revision.name, revision.topology = f"{group.name}@{revision.revision}", self.graph.name
        revision.switch_group_id = row.switch_group_id
        revision.backup_switch_group_id = row.backup_switch_group_id
        if row.earlier_uses:
            revision.flow_priority = flow_priority(bool(row.source_address), row.earlier_uses)
        revision.create_time.FromNanoseconds(now)

        run, digest, notes, _ = self.provenance.get(group_id, Provenance())
        revision.notes.extend((*notes, *self._caveats(group, route), *group.warnings))
        if run is not None:
            revision.run, revision.run_cost = run.name, run.tree.cost
            runs.add(connection, run_row(run, digest))
        status = pb.Group()
        if route.unreachable or route.unprotected:
            own = set(live[group_id].spec.receivers).__contains__
            add_members(status.unreachable, filter(own, route.unreachable))
            add_members(status.unprotected, filter(own, route.unprotected))
        self.rows[group_id] = row._replace(
            revision=revision.revision,
            cost=revision.cost,
            unreachable_count=len(status.unreachable),
            unprotected_count=len(status.unprotected),
            waiting_count=len(route.waiting),
            status=status.SerializeToString(),
        )
        return group_revisions.RevisionRow(
            group_id,
            revision.revision,
            revision.run.removeprefix("runs/") or None,
            row.topology_id,
            self.graph.revision,
            now / 1e9,
            revision.SerializeToString(),
            self.head.sequence + place,
        )

    def _caveats(self, group: pb.Group, route: Route) -> list[str]:
        arcs = np.concatenate(route.usage()) if group.bandwidth_mbps else route.arcs[:0]
        if not len(arcs) or not len(unknown := arcs[self.plan.loads.limits[arcs] == np.inf]):
            return []
        example = self.plan.snapshot.cabling.describe_arc(unknown[0])
        return [f"nothing limits reservations on links that have no capacity, such as {example}"]

    def _busiest_links(self) -> list[Any]:
        """Tail, port, head, reserved and reservable kbit/s."""
        loads, cabling = self.plan.loads, self.plan.snapshot.cabling
        if not self.plan.has_reservations:
            return []
        arcs = np.flatnonzero((loads.reserved > 0) & (loads.limits < np.inf))
        shares = loads.reserved[arcs] / loads.limits[arcs]
        if len(arcs) > BUSIEST_LINKS:
            busiest = shares >= np.partition(shares, -BUSIEST_LINKS)[-BUSIEST_LINKS]
            arcs, shares = arcs[busiest], shares[busiest]
        return [
            [
                cabling.nodes[cabling.arcs.tails[arc]][:200],
                cabling.out_ports.item(arc),
                cabling.nodes[cabling.arcs.heads[arc]][:200],
                loads.reserved.item(arc),
                loads.limits.item(arc),
            ]
            for arc in arcs[(-shares).argsort(kind="stable")[:BUSIEST_LINKS]].tolist()
        ]
