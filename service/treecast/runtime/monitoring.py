"""A process's health check and its metrics port."""

import logging
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from treecast.runtime.first_scrapes import FirstScrapes
from treecast.runtime.listening import EXCLUSIVE_PORT, ListenAddress

logger = logging.getLogger(__name__)

LIVENESS = "liveness"
"""The health service that stays SERVING through an outage, which a restart would not mend."""


class Health:
    """The gRPC health check of a process, which starts as alive and not ready.

    Readiness also shows in the log, in the gauge `ready` and under the names of `services`.
    """

    def __init__(self, ready: prometheus_client.Gauge, services: Iterable[str] = ()) -> None:
        self.servicer = health.HealthServicer()
        self._gauge, self._services = ready, (health.OVERALL_HEALTH, *services)
        self._serving: dict[str, bool] = {}
        self.set(LIVENESS, True)
        self._show(False)

    def set_ready(self, ready: bool) -> None:
        """Say whether the process can do its work. Only a change is logged."""
        if ready != self._serving[health.OVERALL_HEALTH]:
            self._show(ready)
            logger.info("ready" if ready else "not ready")

    def set(self, service: str, serving: bool) -> None:
        """Set one health service. Its watchers hear only of a change."""
        if serving != self._serving.get(service):
            self._serving[service] = serving
            status = health_pb2.HealthCheckResponse
            self.servicer.set(service, status.SERVING if serving else status.NOT_SERVING)

    def serve(self, stack: ExitStack, listen: str) -> str:
        """Serve on `--health-listen` until the stack closes, and return the address; "" is off.

        The port has no TLS, which Kubernetes' probes cannot speak, and threads of its own.
        """
        if not listen:
            return ""
        pool = stack.enter_context(ThreadPoolExecutor(2, "treecast-health"))
        server = grpc.server(pool, options=[EXCLUSIVE_PORT])
        health_pb2_grpc.add_HealthServicer_to_server(self.servicer, server)
        address = ListenAddress.parse(listen, "health_listen").bind(server)
        server.start()
        stack.callback(lambda: server.stop(0).wait())
        logger.info("health at %s", address)
        return address

    def _show(self, ready: bool) -> None:
        for service in self._services:
            self.set(service, ready)
        self._gauge.set(ready)


def serve_metrics(
    stack: ExitStack, listen: str, registry: prometheus_client.CollectorRegistry
) -> str:
    """Serve on `--metrics-listen` until the stack closes, and return the address; "" is off."""
    if not listen:
        return ""
    wanted = ListenAddress.parse(listen, "metrics_listen")
    try:
        http, _ = prometheus_client.start_http_server(wanted.port, wanted.host, registry)
    except OSError as error:
        raise wanted.refusal(error.strerror) from error
    http.set_app(FirstScrapes(registry))
    stack.callback(http.server_close)
    stack.callback(http.shutdown)
    address = wanted.with_port(http.server_port)
    logger.info("metrics at http://%s/metrics", address)
    return address
