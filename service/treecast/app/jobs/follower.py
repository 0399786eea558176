"""Repairing a topology once a burst of changes has ended, and finding the runs that are owed.

A server repairs by itself, also on PostgreSQL: it has the changed graph at hand, and a failure
then waits for no queue and no worker.
"""

import logging
import threading
import time
from collections.abc import Callable

from treecast.app.application import GROUP_THREADS, Application
from treecast.app.jobs import Jobs
from treecast.app.jobs.threads import JobThreads
from treecast_storage import groups, plans
from treecast_storage.errors import UnavailableError

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 1.0
_MOST_QUIET_PERIODS = 10


class Follower:
    """The thread that finds due repairs and runs.

    It looks after a nudge, and on a timer for what a crash or another replica left behind.
    """

    def __init__(self, app: Application, jobs: Jobs, nudged: threading.Event) -> None:
        self._app = app
        self._jobs = jobs
        self._nudged = nudged
        self._quiet_seconds = app.settings.coalesce_ms / 1000
        self._stopping = False
        self._repairs = JobThreads("topologies", GROUP_THREADS, self._repair, nudged.set)
        self._thread = threading.Thread(target=self._run, name="treecast-follower", daemon=True)

    def start(self) -> None:
        """Begin looking for work."""
        self._thread.start()

    def stop(self) -> None:
        """Stop looking, and wait for the repairs under way."""
        self._stopping = True
        self._nudged.set()
        self._thread.join(_SWEEP_SECONDS)
        self._repairs.close()

    def _run(self) -> None:
        while not self._stopping:
            pause = _SWEEP_SECONDS
            try:
                if self._app.monitor.has_database():
                    pause = self._sweep()
            except UnavailableError:
                pass
            except Exception:
                logger.exception("cannot look for work")
            self._nudged.wait(pause)
            self._nudged.clear()

    def _sweep(self) -> float:
        """Start what is due, and return how long to wait for the rest."""
        with self._app.database.read() as connection:
            due_times = {one.id: self._due_time(one) for one in plans.unrepaired(connection)}
            now = time.time()
            for topology_id in (key for key, due in due_times.items() if due <= now):
                self._repairs.start(topology_id)
            awaited = groups.awaited(connection)
            to_improve = groups.topologies_to_improve(connection)
        # A topology's other runs start at a later sweep, when its repair has been published.
        self._jobs.dispatch(awaited, sorted(to_improve - self._repairs.busy()))
        later = (due - time.time() for due in due_times.values() if due > now)
        return max(0, min([_SWEEP_SECONDS, *later]))

    def _due_time(self, topology: plans.Unrepaired) -> float:
        """Let a burst end, but do not wait for ever on a link that keeps flapping."""
        if topology.first_update_time is None:
            return 0
        return min(
            topology.last_update_time + self._quiet_seconds,
            topology.first_update_time + _MOST_QUIET_PERIODS * self._quiet_seconds,
        )

    def _repair(self, topology_id: str, _cancelled: Callable[[], bool]) -> None:
        self._app.planner.repair(topology_id)
