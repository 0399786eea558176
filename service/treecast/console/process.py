"""The life of the console: its ports, its housekeeping and its stop."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Self

from prometheus_client import Gauge

from treecast.client import Client
from treecast.console.access import Hosts, Logins
from treecast.console.answers import Answers
from treecast.console.settings import ConsoleSettings
from treecast.console.web import WebServer
from treecast.runtime.certificates import Certificates
from treecast.runtime.listening import ListenAddress
from treecast.runtime.monitoring import Health

logger = logging.getLogger(__name__)

_HOUSEKEEPING_SECONDS = 1.0


class Console:
    """Serves the page while it is entered. `connect` makes a client of the server.

    It is ready even while the server is away, since the page then has that to say.
    """

    url: str

    def __init__(self, settings: ConsoleSettings, connect: Callable[[], Client]) -> None:
        self._settings, self._connect = settings, connect
        self._listen = ListenAddress.parse(settings.listen)
        if not (settings.logins or settings.allow_unauthenticated):
            self._listen.require_loopback("see the whole network", "--logins")
        self._hosts = Hosts(self._listen, settings)
        self._logins = Logins(settings.logins) if settings.logins else None
        files = settings.tls_cert, settings.tls_key
        self._tls = Certificates(*files, ca="") if any(files) else None
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            answers = stack.enter_context(closing(Answers(self._connect)))
            web = WebServer(self._listen, answers, self._hosts, self._logins, self._tls)
            stack.enter_context(web)
            health = Health(Gauge("ready", "", registry=None))
            health.serve(stack, self._settings.health_listen)
            threading.Thread(target=web.serve_forever, args=(0.1,), daemon=True).start()
            stack.callback(web.shutdown)
            threading.Thread(target=self._keep_house, args=(answers,), daemon=True).start()
            stack.callback(self._stopping.set)
            self._stack = stack.pop_all()
        where = self._listen.with_port(web.server_address[1])
        self.url = f"{'https' if self._tls else 'http'}://{where}/"
        if self._logins and not (self._tls or self._listen.is_loopback):
            logger.warning("without --tls-cert or a proxy that has TLS, logins travel in the clear")
        logger.info("the console is at %s", self.url)
        health.set_ready(True)
        return self

    def __exit__(self, *_error: object) -> None:
        self._stack.close()

    def _keep_house(self, answers: Answers) -> None:
        while not self._stopping.wait(_HOUSEKEEPING_SECONDS):
            answers.close_idle_mirrors()
            if self._logins:
                self._logins.reload()
            if self._tls:
                self._tls.renew()
