"""ChangeGroups: many changes to one topology's groups, made together or not at all.

The changes are first applied in order to the groups' messages. Only the outcome is planned, so it
does not matter whether what frees bandwidth or an address comes before what needs it.
"""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from treecast.app import resource_names
from treecast.app.capacity.limits import RequestLimits
from treecast.app.groups import fields, rows
from treecast.app.groups.commits import PendingCommit, Provenance
from treecast.app.groups.planner import Planner
from treecast.app.groups.writer import require_addresses
from treecast.app.idempotency import AddReceipt
from treecast.app.locks import Cancelled
from treecast.errors import CancelledError, InvalidInputError, LimitError, TreecastError
from treecast.live.plan import RefusedError, Write
from treecast.v1 import group_service_pb2 as pb
from treecast.v1.group_pb2 import Group
from treecast.wire.groups import decode_spec
from treecast_storage import groups
from treecast_storage.database import Database
from treecast_storage.errors import AlreadyExistsError, NotFoundError, StorageError
from treecast_storage.groups import GroupRow

MAX_CHANGES = 10_000


@dataclass
class _Outcome:
    """What the changes so far have made of one group."""

    row: GroupRow
    """As it is stored, or blank."""
    group: Group | None
    """`None` while it does not exist."""
    blamed: int
    """The last change that could have asked for more."""


class GroupBatch:
    """One request of ChangeGroups."""

    def __init__(
        self,
        request: pb.ChangeGroupsRequest,
        database: Database,
        planner: Planner,
        limits: RequestLimits,
    ) -> None:
        if len(request.changes) > MAX_CHANGES:
            raise LimitError(f"the call has more than {MAX_CHANGES:,} changes, which is the limit")
        self.topology_id = resource_names.parse(request.topology, "topologies", "topology")
        self._request, self._database = request, database
        self._planner, self._limits = planner, limits
        self._group_ids: list[str] = []
        for index in range(len(request.changes)):
            with self._naming(index):
                self._group_ids.append(self._group_id(index))

    def commit(self, add_receipt: AddReceipt, cancelled: Cancelled) -> list[GroupRow]:
        """Make the changes, and return the groups that they name and leave in being."""
        self._require_unused_ids()

        def operation(pending: PendingCommit) -> None:
            pending.statements.append(lambda db: add_receipt(db, self._request.topology))
            self._plan(pending)
            if cancelled():
                raise CancelledError("the caller has gone")

        with self._planner.urgently():
            self._planner.commit(self.topology_id, operation)
        return self.stored()

    def rehearse(self) -> list[GroupRow]:
        """Return the groups as `commit` would, or raise as it would, and change nothing."""
        self._require_unused_ids()
        with self._planner.read_repaired(self.topology_id) as state:
            pending = PendingCommit(state)
            try:
                self._plan(pending)
                named = dict.fromkeys(self._group_ids)
                return [pending.row_with_status(key) for key in named if key in state.plan.groups]
            finally:
                state.plan.undo()

    def stored(self) -> list[GroupRow]:
        """The groups that the changes name, as they are now."""
        with self._planner.read(self.topology_id) as state:
            found = filter(None, map(state.records.get, dict.fromkeys(self._group_ids)))
            head = state.head
            return [
                one.row._replace(
                    topology_revision=head.revision, repaired_revision=head.repaired_revision
                )
                for one in found
            ]

    def _plan(self, pending: PendingCommit) -> None:
        outcomes, plan, now = self._edit(pending), pending.plan, time.time()
        writes: dict[str, Write] = {}
        # What ends goes first on the switches' stream, so that no link carries both for a while.
        for group_id, outcome in sorted(
            outcomes.items(), key=lambda item: item[1].group is not None
        ):
            row, group = outcome.row, outcome.group
            if group is None:
                if row.generation:
                    writes[group_id] = Write(None)
                    pending.announced.append(group_id)
            elif group != (before := Group.FromString(row.payload)):
                writes[group_id] = Write(
                    decode_spec(group), None, fields.needs_new_trees(before, group)
                )
                pending.write(row, _owed_a_run(rows.written(row, group), pending.graph.revision))
                pending.provenance[group_id] = Provenance(since=now if row.generation else None)
        try:
            plan.change(writes, admit=True)
        except RefusedError as error:
            with self._naming(outcomes[error.group_id].blamed):
                raise
        for group_id, write in reversed(writes.items()):  # Of two that clash, the later is wrong.
            if write.spec is not None:
                with self._naming(outcomes[group_id].blamed):
                    require_addresses(plan, group_id, write.spec)

    def _edit(self, pending: PendingCommit) -> dict[str, _Outcome]:
        outcomes: dict[str, _Outcome] = {}
        now = time.time_ns()
        for index, group_id in enumerate(self._group_ids):
            if group_id not in outcomes:
                # Among equal priorities the older is served first, so each has a time of its own.
                row = pending.row(group_id) or rows.blank_row(
                    group_id, self.topology_id, now + 1000 * index
                )
                group = Group.FromString(row.payload) if row.generation else None
                outcomes[group_id] = _Outcome(row, group, index)
            with self._naming(index):
                self._apply(index, outcomes[group_id], pending)
        return outcomes

    def _apply(self, index: int, outcome: _Outcome, pending: PendingCommit) -> None:
        change, access = self._request.changes[index], pending.plan.loads.access
        kind, name = change.WhichOneof("change"), f"groups/{outcome.row.id}"
        if kind == "create":
            if outcome.group is not None:
                raise AlreadyExistsError(f"{name} already exists")
            outcome.group = Group.FromString(outcome.row.payload)
            fields.update(outcome.group, change.create.group, ["*"], access)
            self._limits.check_members(len(outcome.group.receivers))
        elif (group := outcome.group) is None:
            raise NotFoundError(f"{name} does not exist on {self._request.topology}")
        elif kind == "delete":
            rows.require_etag(outcome.row, change.delete.etag)
            outcome.group = None
        elif kind == "leave":
            fields.leave(group, change.leave.receivers, access)
            return
        else:
            count = len(group.receivers)
            if kind == "join":
                fields.join(group, change.join.receivers, access)
            else:
                rows.require_etag(outcome.row, change.update.group.etag)
                fields.update(group, change.update.group, change.update.update_mask.paths, access)
            if len(group.receivers) > count:  # One past a lowered limit may still shrink.
                self._limits.check_members(len(group.receivers))
        outcome.blamed = index

    def _group_id(self, index: int) -> str:
        change = self._request.changes[index]
        if (kind := change.WhichOneof("change")) is None:
            raise InvalidInputError("set one of create, update, join, leave and delete")
        if getattr(change, kind).request_id:
            raise InvalidInputError("only the whole call has a request_id", "request_id")
        if kind != "create":
            name = change.update.group.name if kind == "update" else getattr(change, kind).name
            return resource_names.parse(name, "groups")
        if change.create.group.topology not in ("", self._request.topology):
            raise InvalidInputError(f"its topology is not {self._request.topology}", "topology")
        if change.create.group_id or not self._request.request_id:
            return resource_names.chosen_id(change.create.group_id, "group_id")
        # A retry has to find the same groups.
        return hashlib.sha256(f"{index} {self._request.request_id}".encode()).hexdigest()[:21]

    def _require_unused_ids(self) -> None:
        """Refuse early, and by its change, an ID that a group of another topology has."""
        changes = zip(self._group_ids, self._request.changes, strict=True)
        created = {key: n for n, (key, change) in enumerate(changes) if change.HasField("create")}
        with self._database.read() as connection:
            taken = groups.topologies_of(connection, list(created))
        for group_id, topology_id in taken.items():
            if topology_id != self.topology_id:
                with self._naming(created[group_id]):
                    raise AlreadyExistsError(
                        f"groups/{group_id} already exists, on another topology"
                    )

    @contextmanager
    def _naming(self, index: int) -> Iterator[None]:
        """Have a refusal say which change is to blame."""
        try:
            yield
        except (TreecastError, StorageError) as error:
            kind = self._request.changes[index].WhichOneof("change") or "empty"
            name = f" groups/{self._group_ids[index]}" if index < len(self._group_ids) else ""
            error.args = (f"change {index + 1} ({kind}{name}): {error}",)
            inner = getattr(error, "field", "")
            error.field = f"changes[{index}]{'.' if inner else ''}{inner}"  # type: ignore[union-attr]
            raise


def _owed_a_run(row: GroupRow, topology_revision: int) -> GroupRow:
    """The row of a group whose tree the planner has made, and whose protocol is yet to run."""
    return row._replace(
        pending_since=None,
        planned_generation=row.generation,
        planned_topology_revision=topology_revision - 1,
        affected_revision=topology_revision,
    )
