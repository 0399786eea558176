"""Jobs handed to the workers through Procrastinate."""

from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from treecast.app.application import Application
from treecast.app.errors import NoWorkerError
from treecast.app.notifications import POLL_SECONDS
from treecast.errors import CancelledError
from treecast_storage import queue
from treecast_storage.errors import NotFoundError
from treecast_storage.groups import GroupRow


class QueuedJobs:
    """`Jobs` that workers do, for PostgreSQL."""

    def __init__(self, app: Application) -> None:
        self._app = app

    def add_run(self, connection: Connection, run_id: str) -> None:
        """Queue a submitted run, in the transaction that stores it."""
        queue.defer(connection, queue.RUNS, run_id)

    def dispatch(self, group_ids: Sequence[str], topology_ids: Sequence[str] = ()) -> None:
        # A topology's job is in the groups' queue under its full name, which no group's ID can be.
        """Queue a job for each of these groups and topologies that has none waiting."""
        if keys := [*group_ids, *(f"topologies/{one}" for one in topology_ids)]:
            with self._app.database.write() as connection:
                # In one order, or two replicas could each wait for the other's insert.
                for key in sorted(queue.not_waiting(connection, queue.GROUPS, keys)):
                    queue.defer(connection, queue.GROUPS, key, priority=-1 if "/" in key else 0)

    def settle(self, group_id: str, cancelled: Callable[[], bool]) -> GroupRow:
        """Wait until a worker has made the run that a group is owed, and return the group."""
        get = self._app.group_runs.get
        with self._app.notifier.subscribe(f"groups/{group_id}") as notified:
            row = wanted = get(group_id)
            if wanted.repaired_revision < wanted.topology_revision:
                self._app.planner.repair(wanted.topology_id)
                row = get(group_id)
            if not row.covers(wanted):
                self.dispatch([group_id])
            while row.uid == wanted.uid and not row.covers(wanted):
                if not notified.wait(POLL_SECONDS):
                    self._require_worker(group_id)
                notified.clear()
                if cancelled():
                    raise CancelledError("the caller has gone")
                row = get(group_id)
        if row.uid != wanted.uid:
            raise NotFoundError(f"groups/{group_id} was deleted")
        return row

    def close(self) -> None:
        """Do nothing: the jobs are the workers'."""

    def _require_worker(self, group_id: str) -> None:
        with self._app.database.read() as connection:
            if not queue.has_worker(connection, self._app.settings.stall_seconds):
                raise NoWorkerError(
                    f"groups/{group_id} is stored, but its tree cannot follow until a "
                    "`treecast worker` is running"
                )
