"""The writes to one group, each with a run of its protocol.

A write that may be refused is planned first, so that a refusal changes nothing. Other joins and
leaves are committed at once and planned for afterwards, so those that arrive during one run share
the next.
"""

import time
from collections.abc import Callable

from treecast.app.groups import fields, rows
from treecast.app.groups.commits import PendingCommit
from treecast.app.groups.planner import Planner
from treecast.app.groups.runs import GroupRun, GroupRuns, planned
from treecast.app.idempotency import AddReceipt
from treecast.app.locks import Cancelled
from treecast.errors import CancelledError
from treecast.live.access import Access
from treecast.live.groups import Group, Spec
from treecast.live.plan import Plan
from treecast.v1 import group_pb2 as pb
from treecast.wire.groups import decode_spec
from treecast_storage import groups
from treecast_storage.database import Database
from treecast_storage.errors import AlreadyExistsError, ConflictError, NotFoundError
from treecast_storage.groups import GroupRow

Edit = Callable[[pb.Group, Access], None]
"""Changes a group's message, checking what it is given against the topology."""


class _PlanAgainError(ConflictError):
    """A write has to be planned, or planned anew as the group was written to meanwhile."""


class GroupWriter:
    """Creates, updates, joins, leaves and deletes one group at a time."""

    def __init__(self, database: Database, planner: Planner, runs: GroupRuns) -> None:
        self._database = database
        self._planner = planner
        self._runs = runs

    def create(
        self,
        group_id: str,
        topology_id: str,
        given: pb.Group,
        add_receipt: AddReceipt,
        cancelled: Cancelled,
    ) -> GroupRow:
        """Store a new group with its first tree."""

        def fill(group: pb.Group, access: Access) -> None:
            fields.update(group, given, ["*"], access)

        row = rows.blank_row(group_id, topology_id, time.time_ns())
        return self._write(row, fill, add_receipt, cancelled)

    def update(
        self, group_id: str, edit: Edit, etag: str, add_receipt: AddReceipt, cancelled: Cancelled
    ) -> GroupRow:
        """Store an edit together with the tree that follows from it."""
        with self._runs.alone(group_id, cancelled):
            while not cancelled():
                rows.require_etag(old := self._runs.get(group_id), etag)
                try:
                    return self._write(old, edit, add_receipt, cancelled)
                except _PlanAgainError:
                    continue
        raise CancelledError("the caller has gone")

    def change_members(
        self, group_id: str, edit: Edit, add_receipt: AddReceipt, cancelled: Cancelled
    ) -> None:
        """Store a join or a leave. The tree follows later, unless bandwidth has to be found."""
        old = self._runs.get(group_id)

        def commit(pending: PendingCommit) -> None:
            row, plan = _same_group(pending, old), pending.plan
            before, group = _edited(row, edit, plan)
            spec, route = plan.groups[group_id]
            reserves = spec.kbps or any(plan.groups[key].spec.kbps for key in plan.heirs(spec))
            if reserves and len(group.receivers) > len(before.receivers):
                raise _PlanAgainError
            pending.statements.append(lambda connection: add_receipt(connection, group.name))
            if group != before:
                pending.rows[group_id] = rows.written(row, group)
                plan.put(group_id, Group(decode_spec(group), route))

        try:
            self._planner.commit(old.topology_id, commit)
        except _PlanAgainError:  # It may not fit.
            self.update(group_id, edit, "", add_receipt, cancelled)

    def delete(self, group_id: str, etag: str, add_receipt: AddReceipt) -> None:
        """Delete a group, with a last revision that takes its rules off the switches."""
        old = self._runs.get(group_id)

        def commit(pending: PendingCommit) -> None:
            rows.require_etag(_same_group(pending, old), etag)
            pending.statements.append(
                lambda connection: add_receipt(connection, f"groups/{group_id}")
            )
            pending.plan.write(group_id, None)
            pending.announced.append(group_id)

        self._planner.commit(old.topology_id, commit)

    def _write(
        self, old: GroupRow, edit: Edit, add_receipt: AddReceipt, cancelled: Cancelled
    ) -> GroupRow:
        """Run the protocol for an edited group, and commit both. Generation 0 is a new group."""
        started = time.time() if old.generation else None
        if not old.generation:  # Before the run, which may be long.
            with self._database.read() as connection:
                groups.require_unused(connection, [old.id])
        with self._planner.read_repaired(old.topology_id) as state:
            before, group = _edited(old, edit, state.plan)
            graph, topology_uid, request = state.graph, state.head.uid, None
            afresh = fields.needs_new_trees(before, group)
            if group != before:
                require_addresses(state.plan, old.id, spec := decode_spec(group))
                request = state.plan.run_request(old.id, spec, afresh, admit=True)
        if group == before:
            with self._database.write() as connection:
                add_receipt(connection, group.name)
            return old
        outcome = self._runs.run(group.name, graph, request, cancelled, must_succeed=afresh)

        def commit(pending: PendingCommit) -> None:
            if pending.head.uid != topology_uid:
                raise ConflictError(f"{group.topology} was replaced meanwhile; try again")
            pending.statements.append(lambda connection: add_receipt(connection, group.name))
            _commit_write(pending, old, edit, outcome, afresh, started)

        return self._planner.commit(old.topology_id, commit).rows[old.id]


def require_addresses(plan: Plan, group_id: str, spec: Spec) -> None:
    """Refuse addresses that another group of the topology has."""
    if clash := plan.addresses.clash(group_id, spec, plan.groups):
        raise AlreadyExistsError(clash)


def _commit_write(
    pending: PendingCommit,
    old: GroupRow,
    edit: Edit,
    outcome: GroupRun,
    afresh: bool,
    since: float | None,
) -> None:
    if not old.generation and pending.row(old.id):
        raise AlreadyExistsError(f"groups/{old.id} already exists")
    row = _same_group(pending, old) if old.generation else old
    if row.generation != old.generation:
        raise _PlanAgainError
    _, group = _edited(row, edit, pending.plan)  # The topology may have changed.
    require_addresses(pending.plan, old.id, spec := decode_spec(group))
    outcome.apply(pending, old.id, spec, since, afresh=afresh, admit=True)
    new = rows.written(row, group)
    if outcome.graph.revision != pending.graph.revision:
        new = new._replace(affected_revision=pending.graph.revision)
    pending.write(row, planned(new, new.generation, outcome.graph))


def _same_group(pending: PendingCommit, old: GroupRow) -> GroupRow:
    if (row := pending.row(old.id)) is None or row.uid != old.uid:
        raise NotFoundError(f"groups/{old.id} was deleted")
    return row


def _edited(row: GroupRow, edit: Edit, plan: Plan) -> tuple[pb.Group, pb.Group]:
    before, group = (pb.Group.FromString(row.payload) for _ in range(2))
    edit(group, plan.loads.access)
    return before, group
