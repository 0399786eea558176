"""The life of the agent: one thread follows the server, one the links, and one writes routes."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from treecast.agent.daemons import DAEMONS
from treecast.agent.kernel import LinkStates
from treecast.agent.links import LinkReporter
from treecast.agent.metrics import AgentMetrics
from treecast.agent.record import Record
from treecast.agent.table import RouteTable
from treecast.client import Client
from treecast.errors import TreecastError
from treecast.runtime.monitoring import Health, serve_metrics
from treecast.v1.route_pb2 import RouteBatch, RouteProblem
from treecast.wire.routes import decode_route

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_RETRY_SECONDS = 1.0


@dataclass(frozen=True, kw_only=True)
class AgentSettings:
    """How the agent is configured. `treecast.cli.agent` says what each field means."""

    topology: str
    node: str
    daemon: str
    control: tuple[str, ...]
    routes_file: Path
    report_links: bool
    link_up_seconds: float
    metrics_listen: str
    health_listen: str


class Agent:
    """Until it hears from the server, and whenever that is away, it holds the routes it had."""

    def __init__(self, settings: AgentSettings, client: Client) -> None:
        self._settings, self._client = settings, client
        self._metrics = AgentMetrics()
        self._health = Health(self._metrics.ready)
        self._record = Record(settings.routes_file)
        daemon = DAEMONS[settings.daemon](settings.control)
        self._table = RouteTable(daemon, self._record, self._metrics)
        self._wanted = dict(self._record.routes)
        self._down_on_server: dict[str, bool] | None = None
        self._problems: list[RouteProblem] = []
        self._following = False
        self._failures: dict[str, str] = {}
        self._stop, self._news = threading.Event(), threading.Event()

    def run(self) -> None:
        """Work until `stop`. The daemon keeps the routes, and streams flow on."""
        settings = self._settings
        with ExitStack() as stack:
            stack.callback(self._record.close)
            serve_metrics(stack, settings.metrics_listen, self._metrics.registry)
            self._health.serve(stack, settings.health_listen)
            self._repeat("follow the routes", self._follow)
            if settings.report_links:
                self._repeat("report links", self._link_watcher())
            while not self._stop.is_set():
                self._news.clear()
                following = self._following  # Ready only once the first snapshot is written.
                self._table.reconcile(self._wanted)
                self._health.set_ready(
                    following and self._table.reaches_daemon and not self._failures
                )
                self._news.wait(_TICK_SECONDS)
            logger.info("stopping")

    def stop(self) -> None:
        """Safe in a signal's handler."""
        self._stop.set()

    def _repeat(self, job: str, action: Callable[[], None]) -> None:
        """Run an action again and again in a thread. Each new cause of failure is logged once."""

        def work() -> None:
            while not self._stop.is_set():
                try:
                    action()
                except Exception as error:
                    if self._stop.is_set():
                        return
                    if self._failures.get(job) != str(error):
                        unexpected = not isinstance(error, TreecastError)
                        logger.error("cannot %s: %s", job, error, exc_info=unexpected)
                    self._failures[job] = str(error)
                    self._stop.wait(_RETRY_SECONDS)

        threading.Thread(target=work, name=job, daemon=True).start()

    def _follow(self) -> None:
        try:
            settings = self._settings
            for batch in self._client.watch_routes(settings.topology, settings.node, resume=False):
                self._take(batch)
        finally:
            self._following = False

    def _take(self, batch: RouteBatch) -> None:
        wanted = {} if batch.snapshot else dict(self._wanted)
        for route in map(decode_route, batch.routes):
            wanted[route.addresses] = route
            if not route.out_interfaces:
                del wanted[route.addresses]
        self._wanted, self._following = wanted, True
        self._down_on_server = {link.interface: link.down for link in batch.links}
        self._failures.pop("follow the routes", None)
        self._news.set()
        for problem in batch.problems:
            if problem not in self._problems:
                logger.warning("%s: %s", problem.group, problem.message)
        self._problems = list(batch.problems)
        self._metrics.unroutable_groups.set(len({one.group for one in self._problems if one.error}))

    def _link_watcher(self) -> Callable[[], None]:
        states, seconds = LinkStates(), self._settings.link_up_seconds
        reporter = LinkReporter(states.is_up, self._report, self._record, self._metrics, seconds)

        def check() -> None:
            if self._down_on_server is not None:
                reporter.check(self._down_on_server)
                self._failures.pop("report links", None)
            states.wait(_TICK_SECONDS)

        return check

    def _report(self, links: Mapping[str, bool]) -> None:
        node = self._settings.node
        changes = [
            {"link_up" if up else "link_down": {"tail": node, "tail_interface": name}}
            for name, up in links.items()
        ]
        self._client.update_topology(self._settings.topology, changes)
