"""The life of the controller: its tasks, its sessions, and its stop."""

import asyncio
import logging
import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from treecast.client import Client
from treecast.controller.coordinator import Coordinator
from treecast.controller.discovery.wiring import ROUNDS_PER_HOST_PROBE
from treecast.controller.hosts.groups import WRITERS
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.session import Session, SessionError
from treecast.controller.policy import Policy
from treecast.controller.settings import ControllerSettings
from treecast.runtime.certificates import Certificates
from treecast.runtime.listening import ListenAddress
from treecast.runtime.monitoring import Health, serve_metrics

logger = logging.getLogger(__name__)

_MEASURE_SECONDS = 0.25


class Controller:
    """The process: it listens for switches, and runs the coordinator's tasks."""

    def __init__(self, settings: ControllerSettings, policy: Policy, client: Client) -> None:
        self._settings, self._client = settings, client
        self._metrics = ControllerMetrics()
        self._health = Health(self._metrics.ready)
        self._listen = ListenAddress.parse(settings.listen)
        if not (settings.switch_tls_ca or settings.allow_unauthenticated):
            self._listen.require_loopback("pose as a switch", "--switch-tls-ca")
        files = settings.switch_tls_cert, settings.switch_tls_key, settings.switch_tls_ca
        self._tls = Certificates(*files, prefix="switch_tls") if any(files) else None
        self._coordinator = Coordinator(settings, policy, client, self._metrics)

    async def run(self) -> None:
        """Work until SIGINT or SIGTERM. The switches keep their rules, and streams flow on."""
        loop = asyncio.get_running_loop()
        # The stream of rules, the topology and the audit of groups never wait for a thread.
        loop.set_default_executor(ThreadPoolExecutor(WRITERS + 3, "treecast-client"))
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
        with ExitStack() as stack:
            stack.callback(self._client.close)  # Which ends the calls that threads are in.
            await self._open_ports(stack)
            async with asyncio.TaskGroup() as tasks:
                work = tasks.create_task(self._work())
                await stop.wait()
                logger.info("stopping")
                work.cancel()

    async def _open_ports(self, stack: ExitStack) -> None:
        listen = self._listen
        try:
            server = await asyncio.start_server(self._serve, listen.host, listen.port, backlog=1024)
        except OSError as error:
            raise listen.refusal(error.strerror) from None
        stack.callback(server.close)
        serve_metrics(stack, self._settings.metrics_listen, self._metrics.registry)
        self._health.serve(stack, self._settings.health_listen)
        where = listen.with_port(server.sockets[0].getsockname()[1])
        logger.info("listening on %s for switches%s", where, ", with TLS" if self._tls else "")

    async def _work(self) -> None:
        coordinator, settings = self._coordinator, self._settings
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_repeat(_MEASURE_SECONDS, self._measure))
            if self._tls:
                tasks.create_task(_repeat(settings.audit_seconds, self._tls.renew))
            await coordinator.rebuild()
            tasks.create_task(coordinator.topology.run())
            tasks.create_task(coordinator.groups.run())
            tasks.create_task(_repeat(settings.probe_seconds, coordinator.wiring.probe_all))
            host_seconds = ROUNDS_PER_HOST_PROBE * settings.probe_seconds
            tasks.create_task(_repeat(host_seconds, coordinator.edge.querier.prompt_silent))
            tasks.create_task(coordinator.edge.senders.watch_contests())
            tasks.create_task(self._follow())
            tasks.create_task(coordinator.installer.resume())
            while True:
                await asyncio.sleep(settings.audit_seconds)
                coordinator.forget_absent_senders()
                await coordinator.groups.audit()

    async def _follow(self) -> None:
        await self._coordinator.topology.exists.wait()
        await self._coordinator.installer.follow(self._client, self._settings.topology)

    def _measure(self) -> None:
        self._coordinator.measure()
        topology = self._coordinator.topology
        following = self._coordinator.installer.following or not topology.exists.is_set()
        self._health.set_ready(topology.reaches_server and following)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        session = Session(reader, writer)
        try:
            if self._tls:
                await session.secure(self._tls.context)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(session.receive())
                tasks.create_task(session.keep_alive(self._settings.probe_seconds))
                await session.handshake(self._settings.bundles)
                await self._coordinator.serve(session)
        except* SessionError as errors:
            self._metrics.sessions.labels("lost" if session.accepted else "refused").inc()
            extra = {"datapath_id": f"{session.datapath_id:016x}", "peer": session.peer}
            outcome = "a switch is lost" if session.accepted else "a connection is refused"
            logger.warning("%s: %s", outcome, errors.exceptions[0], extra=extra)
        except* asyncio.CancelledError:
            pass  # At the stop. asyncio would log a handler that ends so as a fault.
        except* Exception:
            logger.exception("a session has failed", extra={"peer": session.peer})
        finally:
            session.close("it is over")


async def _repeat(seconds: float, action: Callable[[], object]) -> None:
    while True:
        await asyncio.sleep(seconds)
        action()
