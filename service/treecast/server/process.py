"""The life of a server or a worker: its start and stop, health checks and metrics port."""

import logging
import threading
from contextlib import ExitStack
from typing import ClassVar, Self

from treecast.app.application import Application, naming_the_flag
from treecast.app.runs.warming import warm_up
from treecast.app.settings import ServerSettings
from treecast.app.telemetry.metrics import Metrics
from treecast.runtime.monitoring import Health, serve_metrics

logger = logging.getLogger(__name__)

SERVICES = tuple(
    f"treecast.v1.{name}Service" for name in ("Topology", "Tree", "Group", "Switch", "Load")
)
READS = "reads"
"""The health service that stays SERVING while only writes fail, for watchers and deletions."""
ROLLOUT = "rollout"
"""As `READS`, and also SERVING while the process waits only for the older ones to be stopped."""


class Process(Application):
    """Works from `__enter__` until `__exit__`, which lets work in flight finish."""

    role: ClassVar[str]
    metrics_address = ""
    health_address = ""

    def __init__(self, settings: ServerSettings, metrics: Metrics | None = None) -> None:
        super().__init__(settings, metrics)
        self.health = Health(self.metrics.ready, SERVICES)
        self.warm = not settings.warm_up

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if file := self.database.file:
                with naming_the_flag():
                    stack.enter_context(file.served_alone())
                stack.callback(file.release_reserve)
            stack.callback(self.database.close)
            stack.callback(self.monitor.stop)
            stack.callback(self.stopping.set)
            with naming_the_flag():
                self.monitor.start()
            logger.info("storing in %s", self.database.display_url)
            self.metrics.describe(self.role, "sqlite" if self.database.is_sqlite else "postgresql")
            self._set_ready(False)
            listen = self.settings.metrics_listen
            self.metrics_address = serve_metrics(stack, listen, self.metrics.registry)
            self.health_address = self.health.serve(stack, self.settings.health_listen)
            self._start(stack)
            self._stack = stack.pop_all()
        threading.Thread(target=self._warm_up, name="treecast-warm-up", daemon=True).start()
        self.repeat(0.1, lambda: self._set_ready(self.warm and self.monitor.has_database()))
        self.repeat(1.0, self.monitor.retry)
        return self

    def __exit__(self, *_error: object) -> None:
        self.stopping.set()
        self._set_ready(False)
        self._stack.close()

    def _start(self, stack: ExitStack) -> None:
        raise NotImplementedError

    def _warm_up(self) -> None:
        try:
            warm_up(self.settings.warm_up)
        except Exception:
            logger.exception("cannot load the kernels")
        else:
            self.warm = True

    def _set_ready(self, reading: bool) -> None:
        reading = reading and not self.stopping.is_set()
        self.health.set(READS, reading)
        self.health.set(ROLLOUT, reading or self._stands_by())
        self.health.set_ready(reading and self.monitor.takes_writes())

    def _stands_by(self) -> bool:
        """Servers let workers go first, so that a rollout that is stuck leaves old ones serving."""
        monitor = self.monitor
        its_turn = self.role == "worker" or not monitor.awaits_older_workers
        return self.warm and monitor.awaits_older_processes() and its_turn
