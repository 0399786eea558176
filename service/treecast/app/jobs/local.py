"""Jobs done by the server's own threads. What is open in the database is all the queue there is."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from sqlalchemy import Connection

from treecast.app.application import GROUP_THREADS, Application
from treecast.app.jobs.threads import JobThreads
from treecast.app.locks import Cancelled
from treecast_storage import open_runs
from treecast_storage.errors import UnavailableError
from treecast_storage.groups import GroupRow


class LocalJobs:
    """`Jobs` on the server's own threads, for SQLite."""

    def __init__(self, app: Application, nudge: Callable[[], None]) -> None:
        self._app = app
        self._runs = JobThreads("runs", app.settings.concurrency, app.long_runs.attempt, nudge)
        self._groups = JobThreads("groups", GROUP_THREADS, self._follow, nudge)
        self._topologies = JobThreads("topologies", 1, self._improve, nudge)
        with suppress(UnavailableError):
            app.group_attempts.lose()  # The server before this one may have died of any of them.

    def add_run(self, connection: Connection, run_id: str) -> None:
        """Do nothing: the run's row is its place in the queue."""

    def dispatch(self, group_ids: Sequence[str], topology_ids: Sequence[str] = ()) -> None:
        """Start a thread for each job that has none."""
        for group_id in group_ids:
            self._groups.start(group_id)
        for topology_id in topology_ids:
            self._topologies.start(topology_id)
        self._start_runs()

    def settle(self, group_id: str, cancelled: Cancelled) -> GroupRow:
        """Make the run that a group is owed on this thread, and return the group."""
        return self._app.group_runs.settle(group_id, cancelled)

    def close(self) -> None:
        """Cancel the jobs under way, and wait for them to stop."""
        for threads in (self._runs, self._groups, self._topologies):
            threads.close()

    def _start_runs(self) -> None:
        """No other server has this file, so a run that is running and not here has been lost."""
        busy = self._runs.busy()
        with self._app.database.read() as connection:
            lost = [one for one in open_runs.ids(connection, running=True) if one not in busy]
            for run_id in (*lost, *open_runs.ids(connection, running=False)):
                self._runs.start(run_id)

    def _improve(self, topology_id: str, cancelled: Cancelled) -> bool:
        with self._app.group_attempts.counting_faults(f"topologies/{topology_id}"):
            return self._app.group_runs.improve(topology_id, cancelled)

    def _follow(self, group_id: str, cancelled: Cancelled) -> bool:
        with self._app.group_attempts.counting_faults(f"groups/{group_id}"):
            row = self.settle(group_id, cancelled)
        return row.planned_generation < row.generation  # More came while it was being planned.
