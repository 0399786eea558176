"""The parts that a server and a worker have in common, put together over one database."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from treecast.app.capacity.limits import RequestLimits
from treecast.app.groups.planner import Planner
from treecast.app.groups.run_attempts import GroupAttempts
from treecast.app.groups.runs import GroupRuns
from treecast.app.notifications import Notifier
from treecast.app.runs.runner import Runner
from treecast.app.runs.submitted import LongRuns
from treecast.app.settings import ServerSettings
from treecast.app.telemetry.metrics import Metrics
from treecast.app.telemetry.monitor import Monitor
from treecast.app.topologies.catalog import Catalog
from treecast.errors import InvalidInputError
from treecast_storage.database import Database
from treecast_storage.errors import SetupError

logger = logging.getLogger(__name__)

GROUP_THREADS = 4


class Application:
    """One process's database, limits, metrics, catalog, planner and runner."""

    def __init__(self, settings: ServerSettings, metrics: Metrics | None = None) -> None:
        self.settings = settings
        self.metrics = metrics = metrics or Metrics()
        self.stopping = threading.Event()
        self.limits = RequestLimits(settings)
        budget = self.limits.budget
        metrics.budget_used.set_function(lambda: budget.used / budget.size)
        metrics.budget_waiting.set_function(lambda: budget.waiting)
        with naming_the_flag():
            self.database = database = Database(settings.database, settings.pool_size)
        self.notifier = notifier = Notifier(database)
        self.monitor = Monitor(database, notifier, metrics, settings.upgrade)
        self.catalog = catalog = Catalog(database, self.limits)
        self.runner = runner = Runner(settings, metrics, self.limits)
        self.planner = planner = Planner(database, catalog, notifier, metrics)
        self.group_attempts = GroupAttempts(database, metrics, settings.max_attempts)
        self.group_runs = GroupRuns(database, planner, runner, self.group_attempts)
        self.long_runs = LongRuns(
            database, catalog, runner, notifier, metrics, settings.max_attempts, self.stopping
        )

    def repeat(self, seconds: float, chore: Callable[[], object]) -> None:
        """Do a chore now, and so often until the process stops."""

        def run() -> None:
            while not self.stopping.is_set():
                try:
                    chore()
                except Exception:
                    logger.exception("a chore failed")
                self.stopping.wait(seconds)

        threading.Thread(target=run, name="treecast-chore", daemon=True).start()


@contextmanager
def naming_the_flag() -> Iterator[None]:
    """Reports a database that cannot be used as a fault in the `database` setting."""
    try:
        yield
    except SetupError as error:
        raise InvalidInputError(str(error), "database") from error
