"""The protocol runs that follow a group's joins, leaves and repairs.

A run holds no lock on its topology, so it never keeps a repair waiting. Its tree is checked against
the plan as it is when the run ends.
"""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple

from treecast.app.groups.commits import PendingCommit, Provenance
from treecast.app.groups.planner import Planner
from treecast.app.groups.run_attempts import GroupAttempts
from treecast.app.locks import Cancelled, KeyedLocks
from treecast.app.runs.records import new_run
from treecast.app.runs.runner import Runner
from treecast.app.topologies.catalog import RunGraph
from treecast.errors import CancelledError, InvalidInputError, LimitError
from treecast.live.groups import Group, Origin, Protection, Spec
from treecast.live.routes import RunRequest
from treecast.options import Control
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.groups import arcs_of_run
from treecast_storage import groups, plans
from treecast_storage.database import Database
from treecast_storage.errors import NotFoundError
from treecast_storage.groups import GroupRow

logger = logging.getLogger(__name__)

_TURN_SECONDS = 1.0
"""How long one topology's background runs may keep a thread."""


class GroupRun(NamedTuple):
    """A run for a group, or why there is none."""

    graph: RunGraph
    run: Run | None = None
    notes: tuple[str, ...] = ()

    def apply(
        self,
        pending: PendingCommit,
        group_id: str,
        spec: Spec,
        since: float | None,
        *,
        afresh: bool = False,
        admit: bool = False,
    ) -> None:
        """Give the group its next route, with this run's tree if that is the better."""
        computed, notes = None, self.notes
        if self.run is not None:
            cablings = self.graph.snapshot.cabling, pending.plan.snapshot.cabling
            computed = arcs_of_run(self.run.tree.links, *cablings)
        pending.plan.write(group_id, spec, computed, afresh=afresh, admit=admit)
        passed_over = self.run and pending.plan.groups[group_id].route.origin is not Origin.COMPUTED
        if passed_over and afresh and spec.protection is not Protection.DISJOINT:
            notes += ("the planner made the tree: the protocol's had links busy or unusable",)
        pending.provenance[group_id] = Provenance(self.run, self.graph.digest, notes, since)


class GroupRuns:
    """Runs groups' protocols, and commits the trees that are worth taking."""

    def __init__(
        self, database: Database, planner: Planner, runner: Runner, attempts: GroupAttempts
    ) -> None:
        self._attempts = attempts
        self._database = database
        self._planner = planner
        self._runner = runner
        self._locks = KeyedLocks()

    def get(self, group_id: str) -> GroupRow:
        """A group's row as it is stored now."""
        with self._database.read() as connection:
            return groups.get(connection, group_id)

    def alone(self, group_id: str, cancelled: Cancelled) -> AbstractContextManager[None]:
        """A lock that allows one run at a time for a group, in this process."""
        return self._locks.hold(group_id, cancelled)

    def run(
        self,
        name: str,
        graph: RunGraph,
        request: RunRequest | None,
        cancelled: Cancelled,
        must_succeed: bool = False,
    ) -> GroupRun:
        """Run a group's protocol. Unless it `must_succeed`, a failure only gives a note."""
        if request is None:
            return GroupRun(graph)

        def should_stop() -> bool:
            self._planner.give_way()
            return cancelled()

        source, receivers, options, surcharges = request
        run, control = new_run(graph, options, receivers), Control(cancelled=should_stop)
        run.group = name
        try:
            self._runner.compute(
                run, graph.snapshot, source, receivers, options, control, surcharges
            )
        except (InvalidInputError, LimitError) as error:
            if must_succeed:
                raise
            return GroupRun(graph, None, (f"the protocol run failed: {error}",))
        if cancelled():
            raise CancelledError("the caller has gone")
        return GroupRun(graph, run)

    def settle(self, group_id: str, cancelled: Cancelled) -> GroupRow:
        """Return the group once its tree has followed all that has happened up to now."""
        row = wanted = self.get(group_id)
        while not row.covers(wanted):
            self._planner.repair(wanted.topology_id)
            with self.alone(group_id, cancelled):
                self._follow(wanted, cancelled, lambda now: not now.covers(wanted))
            if (row := self.get(group_id)).uid != wanted.uid:
                raise NotFoundError(f"groups/{group_id} was deleted")
        return row

    def improve(self, topology_id: str, cancelled: Cancelled) -> bool:
        """Make some of the runs that a topology's groups are owed. Return whether more are left."""
        with self._database.read() as connection:
            due = groups.due(connection, topology_id)
        latest = time.monotonic() + _TURN_SECONDS
        for count, group_id in enumerate(due, 1):
            with suppress(NotFoundError):
                self.settle(group_id, cancelled)
            with self._database.read() as connection:
                head = plans.head(connection, topology_id)
            if head.repaired_revision < head.revision:
                return False  # Its repair comes first, and the next sweep finds the rest.
            if time.monotonic() > latest:
                return count < len(due)
        return False

    def _follow(
        self, wanted: GroupRow, cancelled: Cancelled, is_due: Callable[[GroupRow], bool]
    ) -> None:
        group_id = wanted.id
        with self._planner.read(wanted.topology_id) as state:
            record, graph = state.records.get(group_id), state.graph
            if record is None or record.row.uid != wanted.uid:
                return
            old, spec = record.row, state.plan.groups[group_id].spec
            if not is_due(old._replace(repaired_revision=state.head.repaired_revision)):
                return
            request = state.plan.run_request(group_id, spec, afresh=False, admit=False)
        if request is not None and (reason := self._attempts.reason_to_skip(old)):
            outcome = GroupRun(graph, None, (reason,))
        else:
            outcome = self.run(f"groups/{group_id}", graph, request, cancelled)

        def commit(pending: PendingCommit) -> None:
            row = pending.row(group_id)
            if row is None or _progress(row) != _progress(old):
                return
            latest = pending.plan.groups[group_id].spec
            written_to = old.planned_generation < old.generation
            # Later members wait for the next run, unless a repair has served them already.
            repaired = row.revision != old.revision or group_id in pending.plan.revised
            outcome.apply(pending, group_id, latest if repaired else spec, old.pending_since)
            pending.plan.put(group_id, Group(latest, pending.plan.groups[group_id].route))
            pending.announced += [group_id] if written_to else []
            pending.rows[group_id] = planned(row, old.generation, graph)

        self._planner.commit(wanted.topology_id, commit)


def planned(row: GroupRow, generation: int, graph: RunGraph) -> GroupRow:
    """The row once a run for this generation, on this graph, has been taken into account."""
    return row._replace(
        pending_since=None if generation == row.generation else time.time(),
        planned_generation=generation,
        planned_topology_revision=graph.revision,
    )


def _progress(row: GroupRow) -> tuple[str, int, int]:
    return row.uid, row.planned_generation, row.planned_topology_revision
