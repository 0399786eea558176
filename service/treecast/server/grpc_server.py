"""Putting the gRPC server together."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from treecast.app.groups.route_stream import RouteStates
from treecast.app.groups.rule_stream import SwitchStates
from treecast.app.jobs import Jobs
from treecast.app.jobs.follower import Follower
from treecast.app.jobs.local import LocalJobs
from treecast.app.settings import ServerSettings
from treecast.app.telemetry.metrics import DatabaseCollector
from treecast.runtime.listening import EXCLUSIVE_PORT, ListenAddress
from treecast.server import security
from treecast.server.group_service import GroupService
from treecast.server.interceptor import Interceptor
from treecast.server.load_service import LoadService
from treecast.server.process import SERVICES, Process
from treecast.server.switch_service import SwitchService
from treecast.server.topology_service import TopologyService
from treecast.server.tree_service import TreeService
from treecast.server.watching import Watchers
from treecast.v1 import (
    group_service_pb2_grpc,
    load_service_pb2_grpc,
    switch_service_pb2_grpc,
    topology_service_pb2_grpc,
    tree_service_pb2_grpc,
)
from treecast_storage import retention
from treecast_storage.errors import UnavailableError

logger = logging.getLogger(__name__)

_SHORT_CALLS = 256
_PRUNE_SECONDS = 600.0
_RESERVE_SECONDS = 5.0
_CHANNEL_OPTIONS = (
    EXCLUSIVE_PORT,
    ("grpc.keepalive_time_ms", 60_000),  # Frees the slots of watchers whose host has vanished.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    # Clients then look up the name again, and find new replicas. Calls in flight go on.
    ("grpc.max_connection_age_ms", 300_000),
)


class Server(Process):
    role = "api"
    address: str
    """Where it listens, with the real port if port 0 was asked for."""

    def __init__(self, settings: ServerSettings) -> None:
        self._tls = security.tls_credentials(settings)
        self._tokens = security.Tokens(settings)
        self._listen = ListenAddress.parse(settings.listen)
        security.require_protection(self._listen, settings)
        super().__init__(settings)

    def _start(self, stack: ExitStack) -> None:
        settings, database, limits = self.settings, self.database, self.limits
        has_database = self.monitor.has_database
        collector = DatabaseCollector(database, has_database, settings)
        self.metrics.registry.register(collector)

        # Each admitted call has a thread, made on demand, so none queues behind a long run.
        calls = 2 * settings.max_runs + settings.max_watchers + _SHORT_CALLS
        pool = stack.enter_context(ThreadPoolExecutor(calls, "treecast-rpc"))
        interceptor = Interceptor(self.metrics, self._tokens, limits, self.monitor.require_database)
        options = (*_CHANNEL_OPTIONS, ("grpc.max_receive_message_length", limits.message_bytes))
        server = grpc.server(pool, None, [interceptor], options, calls)
        self.address = self._listen.bind(server, self._tls)

        nudged = threading.Event()
        jobs = self._jobs(nudged)
        stack.callback(jobs.close)
        watchers = Watchers(database, self.notifier, self.metrics, limits.watchers)
        topology_service_pb2_grpc.add_TopologyServiceServicer_to_server(
            TopologyService(database, self.catalog, limits, nudged.set), server
        )
        tree_service_pb2_grpc.add_TreeServiceServicer_to_server(
            TreeService(self, jobs, watchers, nudged.set), server
        )
        group_service_pb2_grpc.add_GroupServiceServicer_to_server(
            GroupService(self, jobs, watchers), server
        )
        step_seconds = self.settings.route_step_ms / 1000
        routes = RouteStates(self.catalog, self.planner, self.notifier, step_seconds)
        switch_service_pb2_grpc.add_SwitchServiceServicer_to_server(
            SwitchService(
                SwitchStates(database, self.catalog, self.planner), routes, watchers, limits
            ),
            server,
        )
        load_service_pb2_grpc.add_LoadServiceServicer_to_server(
            LoadService(self.planner, self.catalog, limits), server
        )
        health_pb2_grpc.add_HealthServicer_to_server(self.health.servicer, server)
        reflection.enable_server_reflection(
            (*SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME), server
        )

        follower = Follower(self, jobs, nudged)
        follower.start()
        stack.callback(follower.stop)
        self.repeat(1.0, self._tokens.reload)
        if database.file:
            self.repeat(_RESERVE_SECONDS, database.file.keep_reserve)
        if settings.keep_days:
            self.repeat(_PRUNE_SECONDS, self._prune)
        stack.callback(lambda: server.stop(settings.grace_seconds).wait())
        stack.callback(watchers.close)
        if self.monitor.awaits_older_processes():
            later = threading.Thread(target=self._answer, args=[server], name="treecast-standby")
            later.start()
            stack.callback(later.join)
            stack.callback(self.stopping.set)
        else:
            self._answer(server)

    def _answer(self, server: grpc.Server) -> None:
        """Take no connection until an upgrade is done, so that clients stay with older servers."""
        while self.monitor.awaits_older_processes() and not self.stopping.wait(0.05):
            pass
        server.start()
        logger.info("listening on %s", self.address)

    def _jobs(self, nudged: threading.Event) -> Jobs:
        if self.database.is_sqlite:
            return LocalJobs(self, nudged.set)
        from treecast.app.jobs.queued import QueuedJobs  # It needs the postgres extra.

        return QueuedJobs(self)

    def _prune(self) -> None:
        before = time.time() - self.settings.keep_days * 86_400
        with suppress(UnavailableError):
            if deleted := +retention.prune(self.database, before, self.stopping.is_set):
                logger.info("deleted old history", extra={"rows": dict(deleted)})
