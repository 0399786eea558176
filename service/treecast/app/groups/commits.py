"""One commit to a topology's groups in the making, and how it is stored."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from treecast.app.groups.rows import with_identifiers
from treecast.app.groups.stored_plan import StoredGroup, TopologyState
from treecast.app.runs.records import run_row
from treecast.dataplane.rules import flow_priority
from treecast.errors import VerificationError
from treecast.live.groups import Route
from treecast.live.notes import notes_on
from treecast.v1 import group_pb2 as pb
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.groups import encode_route, encode_status, encode_use, reattach_members
from treecast_storage import group_revisions, groups, plans, runs
from treecast_storage.groups import GroupRow

BUSIEST_LINKS = 20
"""How many of a topology's links each commit describes, for the metrics."""


class Provenance(NamedTuple):
    """What goes with a group's next revision, if it gets one."""

    run: Run | None = None
    digest: str = ""
    """Of the graph that the run was on."""
    notes: tuple[str, ...] = ()
    since: float | None = None
    """When the change that it follows was made."""


class PendingCommit:
    """A commit that is not stored yet. An operation changes `plan`, and says here what else."""

    def __init__(self, state: TopologyState) -> None:
        self.state, self.plan, self.graph = state, state.plan, state.graph
        self.head = state.head.following()
        self.rows: dict[str, GroupRow] = {}
        self.provenance: dict[str, Provenance] = {}
        self.announced: list[str] = []
        """These get a revision even if their routes stay, as they were written to."""
        self.statements: list[Callable[[Connection], None]] = []
        """Run first in the transaction. They may raise."""
        self.revisions: dict[str, pb.GroupRevision] = {}
        self._written_over: dict[str, GroupRow] = {}

    def row(self, group_id: str) -> GroupRow | None:
        """A group's row with the changes so far. `None` if the topology has no such group."""
        record = self.state.records.get(group_id)
        return self.rows.get(group_id) or (record and record.row)

    def write(self, old: GroupRow, new: GroupRow) -> None:
        """Note a write to a group's settings, for which the plan has made a route."""
        self.rows[new.id], self._written_over[new.id] = new, old
        self.announced.append(new.id)

    def row_with_status(self, group_id: str) -> GroupRow:
        """A group's row, with the cost and the flaws of the route that the plan has for it."""
        row, group = self.row(group_id), self.plan.groups.get(group_id)
        assert row is not None
        if group is None:
            return row
        status = encode_status(group, self.plan.loads.access)
        return row._replace(
            cost=group.route.cost,
            unreachable_count=len(status.unreachable),
            unprotected_count=len(status.unprotected),
            waiting_count=len(group.route.waiting),
            status=status.SerializeToString(),
        )

    def store(self, connection: Connection, latest_revision: int) -> None:
        """Write it all, in a transaction that holds the topology's row."""
        if overbooked := self.plan.overbooked():
            link = self.plan.loads.access.describe(overbooked[0])
            raise VerificationError(f"the plan is wrong: it overbooks the link from {link}")
        for statement in self.statements:
            statement(connection)
        written = {group_id: self.rows[group_id] for group_id in self._written_over}
        self.rows |= with_identifiers(connection, written, self._written_over)
        revised, now = dict.fromkeys((*self.announced, *self.plan.revised)), time.time_ns()
        added = [
            self._add_revision(connection, group_id, now, place)
            for place, group_id in enumerate(revised, 1)
        ]
        group_revisions.add(connection, added)

        head = self.head = self.head._replace(
            revision=latest_revision,
            repaired_revision=self.state.head.repaired_revision
            if self.plan.owed
            else self.graph.revision,
            sequence=self.head.sequence + len(added),
        )
        self._store_rows(connection, head)
        plans.set_head(connection, head, self._busiest_links())

    def keep(self) -> None:
        """Bring the state in memory up to this commit, once it is committed."""
        state, records = self.state, self.state.records
        state.head, state.graph = self.head, self.graph
        for group_id, row in self.rows.items():
            if group_id in self.plan.groups:
                revision = self.revisions.get(group_id) or records[group_id].revision
                records[group_id] = StoredGroup(row, revision)
            else:
                del records[group_id]
        self.plan.keep()

    def _store_rows(self, connection: Connection, head: plans.Head) -> None:
        created, changed, readdressed, deleted = [], [], [], []
        for group_id, row in self.rows.items():
            row = self.rows[group_id] = row._replace(
                version=head.version,
                topology_revision=head.revision,
                repaired_revision=head.repaired_revision,
            )
            if group_id not in self.plan.groups:
                deleted.append(group_id)
            elif (record := self.state.records.get(group_id)) is None:
                created.append(row)
            else:
                changed.append(row)
                if (row.address, row.source_address) != (
                    record.row.address,
                    record.row.source_address,
                ):
                    readdressed.append(group_id)
        groups.delete(connection, deleted)
        groups.release_addresses(connection, readdressed)
        groups.update(connection, changed)
        groups.create(connection, created)

    def _add_revision(
        self, connection: Connection, group_id: str, now: int, place: int
    ) -> group_revisions.RevisionRow:
        row, record = self.row_with_status(group_id), self.state.records.get(group_id)
        planned, access = self.plan.groups.get(group_id), self.plan.loads.access
        group = pb.Group.FromString(row.payload)
        if reattach_members(group, access):
            row = row._replace(payload=group.SerializeToString())
        previous = record.revision if record else pb.GroupRevision()
        revision = encode_route(group, planned.route if planned else Route(), access, previous)
        self.revisions[group_id] = revision
        if planned is None:
            revision.kind = pb.REVISION_KIND_DELETED
        else:
            revision.notes.extend(notes_on(planned, self.plan.loads))
        revision.revision = row.revision + 1
        revision.name, revision.topology = f"{group.name}@{revision.revision}", self.graph.name
        revision.switch_group_id = row.switch_group_id
        revision.backup_switch_group_id = row.backup_switch_group_id
        if row.earlier_uses:
            revision.flow_priority = flow_priority(bool(row.source_address), row.earlier_uses)
        revision.create_time.FromNanoseconds(now)

        run, digest, notes, _ = self.provenance.get(group_id, Provenance())
        revision.notes.extend((*notes, *group.warnings))
        if run is not None:
            revision.run, revision.run_cost = run.name, run.tree.cost
            runs.add(connection, run_row(run, digest))
        self.rows[group_id] = row._replace(revision=revision.revision)
        return group_revisions.RevisionRow(
            group_id=group_id,
            revision=revision.revision,
            run_id=revision.run.removeprefix("runs/") or None,
            topology_id=row.topology_id,
            topology_revision=self.graph.revision,
            create_time=now / 1e9,
            payload=revision.SerializeToString(),
            sequence=self.head.sequence + place,
        )

    def _busiest_links(self) -> list[Any]:
        """Tail, port, head, reserved and reservable kbit/s."""
        loads = self.plan.loads
        if not self.plan.holdings.holders:
            return []
        lanes = np.flatnonzero((loads.reserved > 0) & (loads.limits < np.inf))
        shares = loads.reserved[lanes] / np.maximum(loads.limits[lanes], 1)
        if len(lanes) > BUSIEST_LINKS:
            busiest = shares >= np.partition(shares, -BUSIEST_LINKS)[-BUSIEST_LINKS]
            lanes, shares = lanes[busiest], shares[busiest]
        links = []
        for lane in lanes[(-shares).argsort(kind="stable")[:BUSIEST_LINKS]].tolist():
            use = encode_use(loads, lane)
            port = use.tail_port if use.tail else use.head_port
            kbps = loads.reserved.item(lane), loads.limits.item(lane)
            links.append([use.tail[:200], port, use.head[:200], *kbps])
        return links
