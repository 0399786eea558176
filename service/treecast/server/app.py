"""Putting the server together, starting it and stopping it."""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

import grpc
import prometheus_client
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from treecast.errors import InvalidInputError
from treecast.planning.compute import warm_up
from treecast.server.catalog import Catalog
from treecast.server.follower import Follower
from treecast.server.group_keeper import GroupKeeper
from treecast.server.group_service import GroupService
from treecast.server.interceptor import Interceptor
from treecast.server.metrics import GroupCollector, Metrics
from treecast.server.settings import Settings
from treecast.server.topology_service import TopologyService
from treecast.server.tree_service import TreeService
from treecast.server.watching import Watchers
from treecast.v1 import group_service_pb2_grpc, topology_service_pb2_grpc, tree_service_pb2_grpc
from treecast_storage.database import Database
from treecast_storage.errors import SetupError

logger = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 64 << 20
_SERVICES = ("treecast.v1.TopologyService", "treecast.v1.TreeService", "treecast.v1.GroupService")
_SHORT_CALLS = 256
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_REQUEST_BYTES),
    ("grpc.so_reuseport", 0),  # A second server on the same port is a mistake, not a replica.
    ("grpc.keepalive_time_ms", 60_000),  # Frees the slots of watchers whose host has vanished.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)


class Server:
    """Serves from `__enter__` until `__exit__`, which lets calls in flight finish."""

    address: str
    """Where it listens, with the real port if port 0 was asked for."""
    metrics_address: str = ""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._health = health.HealthServicer()
        self.metrics = Metrics()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            database = self._open_database(stack)
            self._serve_metrics(database, stack)
            self._serve_grpc(database, stack)
            self._stack = stack.pop_all()
        threading.Thread(target=self._warm_up, name="treecast-warm-up", daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._health.enter_graceful_shutdown()
        self._stack.close()

    def _open_database(self, stack: ExitStack) -> Database:
        try:
            database = Database(self._settings.database)
            stack.callback(database.close)
            database.upgrade()
        except SetupError as error:
            raise InvalidInputError(str(error), "database") from error
        logger.info("storing in %s", database.display_url)
        return database

    def _serve_metrics(self, database: Database, stack: ExitStack) -> None:
        registry, listen = self.metrics.registry, self._settings.metrics_listen
        registry.register(GroupCollector(database, self._settings.max_group_series))
        if not listen:
            return
        host, port = _host_and_port(listen, "metrics_listen")
        try:
            http, _ = prometheus_client.start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            message = f"cannot serve metrics on {listen}: {error.strerror}"
            raise InvalidInputError(message, "metrics_listen") from error
        stack.callback(http.server_close)
        stack.callback(http.shutdown)
        self.metrics_address = f"{host}:{http.server_port}"

    def _serve_grpc(self, database: Database, stack: ExitStack) -> None:
        settings, metrics = self._settings, self.metrics
        catalog = Catalog(database)
        watchers = Watchers(database, metrics, settings.max_watchers)
        keeper = GroupKeeper(database, catalog, metrics, watchers.wake)
        follower = Follower(database, keeper, settings.coalesce_ms / 1000)

        # Each admitted call has a thread, made on demand, so none queues behind a long run.
        calls = settings.max_runs + settings.max_watchers + _SHORT_CALLS
        pool = stack.enter_context(ThreadPoolExecutor(calls, "treecast-rpc"))
        server = grpc.server(pool, None, [Interceptor(metrics)], _CHANNEL_OPTIONS, calls)
        topology_service_pb2_grpc.add_TopologyServiceServicer_to_server(
            TopologyService(database, catalog, follower.nudge), server
        )
        tree_service_pb2_grpc.add_TreeServiceServicer_to_server(
            TreeService(database, catalog, metrics, settings.max_runs), server
        )
        group_service_pb2_grpc.add_GroupServiceServicer_to_server(
            GroupService(database, keeper, watchers), server
        )
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection(
            (*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )
        self._set_health(serving=False)

        host, port = _host_and_port(settings.listen, "listen")
        try:
            self.address = f"{host}:{server.add_insecure_port(f'{host}:{port}')}"
        except RuntimeError as error:
            message = f"cannot listen on {settings.listen}: it is in use, or not this machine's"
            raise InvalidInputError(message, "listen") from error
        follower.start()
        stack.callback(follower.stop)
        server.start()
        stack.callback(lambda: server.stop(settings.grace_seconds).wait())
        stack.callback(watchers.close)

    def _warm_up(self) -> None:
        try:
            names = self._settings.warm_up
            warm_up(name for name in names if name != "refine")
            if "refine" in names:
                warm_up(["spt"], refine=True)
        except Exception:
            logger.exception("cannot load the kernels")
        else:
            self._set_health(serving=True)
            logger.info("ready")

    def _set_health(self, serving: bool) -> None:
        response = health_pb2.HealthCheckResponse
        status = response.SERVING if serving else response.NOT_SERVING
        for service in (health.OVERALL_HEALTH, *_SERVICES):
            self._health.set(service, status)


def _host_and_port(address: str, field: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) <= 0xFFFF):
        raise InvalidInputError(f"{address!r} is not an address of the form HOST:PORT", field)
    return host or "127.0.0.1", int(port)
