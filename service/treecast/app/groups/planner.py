"""One planner at a time for each topology, in whichever process needs it.

Commits use optimistic locking on the topology's version, so two planners cannot both reserve the
same free bandwidth. Planning is done with no transaction open, and every write waits for the repair
that is due.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from treecast.app.groups.commits import PendingCommit, Provenance
from treecast.app.groups.stored_plan import StoredPlans, TopologyState, policy_of
from treecast.app.locks import KeyedLocks
from treecast.app.notifications import Notifier
from treecast.app.telemetry.metrics import Metrics
from treecast.app.topologies.catalog import Catalog
from treecast.errors import TreecastError
from treecast.live.ledger import OutOfTimeError
from treecast.v1 import group_pb2 as pb
from treecast_storage import plans, topologies
from treecast_storage.database import Database
from treecast_storage.errors import ConflictError, NotFoundError, StorageError

logger = logging.getLogger(__name__)

Operation = Callable[[PendingCommit], None]

FIRST_REPAIR_COMMIT = 500
"""A repair commits this many groups first, and then twice as many each time, up to the next."""
LARGEST_REPAIR_COMMIT = 4000
HOLDING_SECONDS = 20.0
"""How long a write that has lost a race may plan with the topology's row held."""
TAKEOVER_SECONDS = 5.0
"""How long a repair that was left to another process may stand still before this one goes on."""
_POLL_SECONDS = 0.05
_MOST_ATTEMPTS = 5
_LONGEST_PAUSE_SECONDS = 1.0


class Planner:
    """Reads, repairs and commits the plans of all topologies."""

    def __init__(
        self, database: Database, catalog: Catalog, notifier: Notifier, metrics: Metrics
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._notifier = notifier
        self._metrics = metrics
        self._locks = KeyedLocks()
        self._plans = StoredPlans(catalog)
        self._urgency = threading.Condition()
        self._urgent = 0

    @contextmanager
    def read(self, topology_id: str) -> Iterator[TopologyState]:
        """Gives the plan as it is committed. It may not be left changed, or used afterwards."""
        with self._locks.hold(topology_id):
            yield self._caught_up(topology_id)

    @contextmanager
    def read_repaired(self, topology_id: str) -> Iterator[TopologyState]:
        """As `read`, once every group has followed the changes that the topology has had so far."""
        wanted, most, overtaken = math.inf, FIRST_REPAIR_COMMIT, False
        while True:
            with self.read(topology_id) as state:  # Readers get a turn between a repair's commits.
                wanted, repaired = min(wanted, state.head.revision), state.head.repaired_revision
                if wanted <= repaired == state.graph.revision:
                    yield state
                    return
                if not overtaken or state.graph.revision == repaired:
                    with self.urgently():
                        overtaken = not self._repair_some(state, most)
                    most = min(2 * most, LARGEST_REPAIR_COMMIT)
                    continue
                head, overtaken = state.head, False
            self._leave_repair_to_another(head)

    def repair(self, topology_id: str) -> None:
        """Have every tree stand on the latest revision."""
        with self._database.read() as connection:
            head = plans.head(connection, topology_id)
        if head.repaired_revision < head.revision:
            with self.urgently(), self.read_repaired(topology_id):
                pass

    @contextmanager
    def urgently(self) -> Iterator[None]:
        """Marks work that streams wait for, to which protocol runs give way."""
        with self._urgency:
            self._urgent += 1
        try:
            yield
        finally:
            with self._urgency:
                self._urgent -= 1
                self._urgency.notify_all()

    def give_way(self) -> None:
        """Pause work that can wait while this process has urgent work, as they share one GIL."""
        if self._urgent:
            with self._urgency:
                self._urgency.wait_for(lambda: not self._urgent, _LONGEST_PAUSE_SECONDS)

    def commit(self, topology_id: str, operation: Operation) -> PendingCommit:
        """Plan an operation and store it. It is called again if another process commits first.

        It then plans with the topology's row held, or a stream of small commits could starve it.
        """
        hold, may_hold = False, True
        for _ in range(_MOST_ATTEMPTS):
            with self.read_repaired(topology_id) as state:
                try:
                    pending = (
                        self._holding(topology_id, operation)
                        if hold
                        else self._try(state, operation)
                    )
                except OutOfTimeError:
                    pending, may_hold = None, False
            if pending is not None:
                return pending
            hold = may_hold
        raise ConflictError(
            f"topologies/{topology_id} changed each time that this was planned; "
            "try again, or with fewer changes"
        )

    def _try(
        self, state: TopologyState, operation: Operation, *, same_revision: bool = True
    ) -> PendingCommit | None:
        """Plan with nothing held. `None` if another commit came first, or another revision."""
        with self._changing(state):
            operation(pending := PendingCommit(state))
            with self._database.write() as connection:
                now = plans.head(connection, state.head.id, lock=True)
                if state.head != (
                    now if same_revision else now._replace(revision=state.head.revision)
                ):
                    return None
                pending.store(connection, now.revision)
            pending.keep()
        self._announce(pending)
        return pending

    def _holding(self, topology_id: str, operation: Operation) -> PendingCommit | None:
        """Plan with the topology's row held, for a bounded time. `None` if a repair has begun."""
        with ExitStack() as undoing:
            with self._database.write() as connection:
                head = plans.head(connection, topology_id, lock=True)
                state = self._plans.catch_up(connection, head)
                if state is None or state.graph.revision != head.repaired_revision:
                    return None
                undoing.enter_context(self._changing(state, time.monotonic() + HOLDING_SECONDS))
                operation(pending := PendingCommit(state))
                pending.store(connection, head.revision)
            pending.keep()
        self._announce(pending)
        return pending

    @contextmanager
    def _changing(self, state: TopologyState, deadline: float = math.inf) -> Iterator[None]:
        """Undoes whatever has not been kept by the end."""
        state.plan.deadline = deadline
        try:
            yield
        except (TreecastError, StorageError, OutOfTimeError):
            state.plan.undo()
            raise
        except BaseException:
            self._plans.forget(state.head.id)  # It may be half changed.
            raise
        else:
            state.plan.undo()
        finally:
            state.plan.deadline = math.inf

    def _repair_some(self, state: TopologyState, most: int) -> bool:
        """Commit the next part of a repair. `False` if another process committed first."""
        head, plan, since = state.head, state.plan, None
        with suppress(NotFoundError), self._database.read() as connection:
            since = topologies.get(connection, head.id, head.repaired_revision + 1).create_time

        def operation(pending: PendingCommit) -> None:
            gaining = set[str]()
            if plan.owed or state.graph.revision > head.repaired_revision > 0:
                plan.repair(most)
            else:
                pending.graph = graph = self._catalog.open(head.id, head.revision)
                if not head.repaired_revision:  # Its groups are from before plans, if it has any.
                    plan.owe(plan.groups)
                differences = plan.follow(graph.snapshot, policy_of(graph), most)
                gaining = differences.might_gain(plan.groups)
            pending.provenance = dict.fromkeys(plan.revised, Provenance(since=since))
            for group_id in {*plan.revised, *gaining}:
                row = state.records[group_id].row
                pending.rows[group_id] = row._replace(affected_revision=pending.graph.revision)

        return self._try(state, operation, same_revision=False) is not None

    def _leave_repair_to_another(self, head: plans.Head) -> None:
        """Wait while its parts keep coming: two processes would make each other plan in vain."""
        deadline = time.monotonic() + TAKEOVER_SECONDS
        while time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            with self._database.read() as connection:
                now = plans.head(connection, head.id)
            if now.repaired_revision != head.repaired_revision:
                return
            if now.version != head.version:
                head, deadline = now, time.monotonic() + TAKEOVER_SECONDS

    def _caught_up(self, topology_id: str) -> TopologyState:
        with self._database.read() as connection:
            state = self._plans.catch_up(connection, plans.head(connection, topology_id))
        if state is None:
            with self._database.write() as connection:
                head = plans.head(connection, topology_id, lock=True)
                state = self._plans.catch_up(connection, head)
        assert state is not None
        return state

    def _announce(self, pending: PendingCommit) -> None:
        names = [f"groups/{group_id}" for group_id in pending.rows]
        self._notifier.notify(f"topologies/{pending.head.id}", *names)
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
