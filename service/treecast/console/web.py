"""The console's HTTP: it checks each request, and serves the page, JSON answers and replays."""

import gzip
import json
import logging
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from treecast.client.connection import ServiceError
from treecast.console.access import Hosts, Logins
from treecast.console.answers import Answers
from treecast.errors import InvalidInputError, TreecastError, UnknownNodeError
from treecast.runtime.certificates import Certificates
from treecast.runtime.listening import ListenAddress

logger = logging.getLogger(__name__)

MAX_CONNECTIONS = 256
_IDLE_SECONDS = 30
_WORTH_COMPRESSING = 20_000
_HTML, _JSON, _TEXT = "text/html", "application/json", "text/plain"
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_REPLAY_POLICY = "frame-ancestors 'none'"  # The replay states the rest itself.
_FILES = {
    "/": (_HTML, "console/page.html"),
    "/page.css": ("text/css", "report/page.css console/page.css"),
    "/page.js": (
        "text/javascript",
        "report/helpers.js console/scene.js report/view.js report/marks.js report/labels.js "
        "console/markup.js console/map.js console/lists.js console/panels.js console/main.js",
    ),
}
"""Each is made of these assets, in order. A script may use what those before it declare."""


class _Reply(NamedTuple):
    status: HTTPStatus
    kind: str
    body: str
    policy: str = _PAGE_POLICY


class WebServer(socketserver.ThreadingTCPServer):
    """Listens once it is made, and answers from `serve_forever` on, with a thread a connection."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = 128

    def __init__(
        self,
        listen: ListenAddress,
        answers: Answers,
        hosts: Hosts,
        logins: Logins | None,
        tls: Certificates | None,
    ) -> None:
        self.answers, self.hosts, self.logins, self._tls = answers, hosts, logins, tls
        self.files = {path: (kind, _joined(parts)) for path, (kind, parts) in _FILES.items()}
        self.stopped = False
        self._free = threading.BoundedSemaphore(MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        try:
            super().__init__((listen.host, listen.port), _Handler)
        except OSError as error:
            raise listen.refusal(error.strerror) from None

    def server_close(self) -> None:
        """Connections that browsers keep open get no further answer either."""
        self.stopped = True
        super().server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Past the limit, a connection is closed at once."""
        return self._free.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        """Runs in the connection's own thread, so that a slow handshake holds up nobody."""
        try:
            request.settimeout(_IDLE_SECONDS)
            if self._tls:
                request = self._tls.context.wrap_socket(request, server_side=True)
            with request:
                super().finish_request(request, client_address)
        finally:
            self._free.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Browsers drop connections all the time."""
        level = logging.DEBUG if isinstance(sys.exception(), OSError) else logging.ERROR
        logger.log(level, "a connection failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    """It has no method that writes: the base class refuses all but GET and HEAD."""

    server: WebServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        if self.server.stopped:
            self.close_connection = True
        else:
            self._send(self._refusal() or self._reply())

    def do_HEAD(self) -> None:
        self.do_GET()

    def version_string(self) -> str:
        return "treecast"

    def log_message(self, format: str, *args: Any) -> None:
        logger.debug(format, *args)

    def _refusal(self) -> _Reply | None:
        headers, logins = self.headers, self.server.logins
        hosts = headers.get_all("Host", [])
        if len(hosts) != 1 or not self.server.hosts.allows(hosts[0]):
            logger.warning("a request for another host is refused", extra={"host": str(hosts)[:99]})
            advice = "This console does not answer under that name. List it in --allowed-hosts."
            return _Reply(HTTPStatus.FORBIDDEN, _TEXT, advice)
        from_elsewhere = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if from_elsewhere and headers.get("Sec-Fetch-Dest") != "document":
            return _Reply(HTTPStatus.FORBIDDEN, _TEXT, "Other sites may only link to this console.")
        if logins and not logins.allows(headers.get("Authorization", "")):
            if "Authorization" in headers:
                logger.warning("a login is refused", extra={"peer": self.client_address[0]})
            return _Reply(HTTPStatus.UNAUTHORIZED, _TEXT, "This console needs a login.")
        return None

    def _reply(self) -> _Reply:
        answers, path = self.server.answers, self.path.partition("?")[0]
        if path in self.server.files:
            return _Reply(HTTPStatus.OK, *self.server.files[path])
        answer = answers.by_path.get(path)
        if answer is None and path != "/replay":
            return _Reply(HTTPStatus.NOT_FOUND, _TEXT, "There is no such page.")
        try:
            query = dict(parse_qsl(urlsplit(self.path).query))
            if answer is None:
                return _Reply(HTTPStatus.OK, _HTML, answers.replay(query), _REPLAY_POLICY)
            return _Reply(HTTPStatus.OK, _JSON, json.dumps(answer(query), allow_nan=False))
        except TreecastError as error:
            (status, code), message = _status_of(error), str(error)
        except Exception:
            logger.exception("a request failed", extra={"path": path})
            status, code = HTTPStatus.INTERNAL_SERVER_ERROR, "INTERNAL"
            message = "the console failed; its log has the cause"
        if answer is None:
            return _Reply(status, _TEXT, f"There is no replay: {message}.")
        return _Reply(status, _JSON, json.dumps({"error": {"code": code, "message": message}}))

    def _send(self, reply: _Reply) -> None:
        body = reply.body.encode(errors="replace")
        headers = {
            "Content-Type": f"{reply.kind}; charset=utf-8",
            "Content-Security-Policy": reply.policy,
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
        }
        if len(body) > _WORTH_COMPRESSING and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        if reply.status is HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = 'Basic realm="Treecast", charset="UTF-8"'
        if "Content-Length" in self.headers or "Transfer-Encoding" in self.headers:
            headers["Connection"] = "close"  # Its body is not read, and is no next request.
        self.send_response(reply.status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _status_of(error: TreecastError) -> tuple[HTTPStatus, str]:
    """The HTTP status, and the code by which the page words it."""
    code = error.code.name if isinstance(error, ServiceError) else ""
    if code in ("NOT_FOUND", "OUT_OF_RANGE") or isinstance(error, UnknownNodeError):
        return HTTPStatus.NOT_FOUND, "NOT_FOUND"
    if isinstance(error, InvalidInputError):
        return HTTPStatus.BAD_REQUEST, "INVALID_ARGUMENT"
    return HTTPStatus.BAD_GATEWAY, code or "RESOURCE_EXHAUSTED"


def _joined(parts: str) -> str:
    files = (part.split("/") for part in parts.split())
    assets = (resources.files(f"treecast.{package}") / "assets" / name for package, name in files)
    return "\n".join(asset.read_text(encoding="utf-8") for asset in assets)
