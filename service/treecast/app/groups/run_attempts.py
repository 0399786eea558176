"""The limit on attempts at a group's run, so that one group cannot keep killing processes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from sqlalchemy import Connection

from treecast.app.telemetry.metrics import Metrics
from treecast.errors import CancelledError
from treecast_storage import groups, lost_group_runs
from treecast_storage.database import Database
from treecast_storage.errors import NotFoundError, UnavailableError

logger = logging.getLogger(__name__)


class GroupAttempts:
    """Counts the attempts at groups' runs that failed or lost their process.

    A job's name is that of a group, or of a topology for all the runs owed on it.
    """

    def __init__(self, database: Database, metrics: Metrics, max_attempts: int) -> None:
        self._database = database
        self._metrics = metrics
        self._max_attempts = max_attempts

    def lose(self, job: str = "", connection: Connection | None = None) -> None:
        """Count against each run that a job may have been at; with no name, against all owed."""
        collection, _, resource_id = job.partition("/")
        with nullcontext(connection) if connection else self._database.write() as writer:
            due = groups.due(writer, resource_id if collection == "topologies" else "")
            lost = [one for one in due if collection != "groups" or one == resource_id]
            lost_group_runs.add(writer, lost)

    @contextmanager
    def counting_faults(self, job: str) -> Iterator[None]:
        """Counts an unexpected error in the block as a lost attempt."""
        try:
            yield
        except (NotFoundError, CancelledError, UnavailableError):
            raise
        except Exception:
            self.lose(job)
            raise

    def reason_to_skip(self, group: groups.GroupRow) -> str:
        """Why a group's run is given up, leaving it to grafting. Empty while it may be tried."""
        with self._database.read() as connection:
            lost = lost_group_runs.count(connection, group)
        if lost < self._max_attempts:
            return ""
        reason = (
            f"the protocol run was given up: it failed or lost its process {lost} "
            f"{'time' if lost == 1 else 'times'}, which is the limit (--max-attempts)"
        )
        logger.warning("%s", reason, extra={"group": f"groups/{group.id}"})
        self._metrics.group_runs_given_up.inc()
        return reason
