"""Who may ask the console, and that it only reads."""

import base64
import http.client
import re
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
import trustme

import treecast
from tests.servers import eventually, free_port, running
from tests.service.console.support import console_of, populate, request
from treecast.console import web
from treecast.console.access import Hosts
from treecast.console.process import Console
from treecast.console.settings import ConsoleSettings
from treecast.runtime.listening import ListenAddress

pytestmark = pytest.mark.sqlite

READER, WRITER = "a-token-that-only-reads", "a-token-that-also-writes"
PATHS = ["", "page.js", "page.css", "api/topologies", "replay?run=x"]


@pytest.fixture
def nowhere():
    """The address of a server that is away."""
    return f"127.0.0.1:{free_port()}"


def basic(login):
    return f"Basic {base64.b64encode(login.encode()).decode()}"


def test_it_needs_only_a_token_that_reads_which_no_answer_holds(database_url, tmp_path):
    (tmp_path / "rw").write_text(WRITER), (tmp_path / "ro").write_text(READER)
    tokens = {"read_write_tokens": f"{tmp_path}/rw", "read_only_tokens": f"{tmp_path}/ro"}
    with running(database_url, **tokens) as (server, _):
        with treecast.Client(server.address, token=WRITER) as writer:
            populate(writer)
            run = next(writer.list_runs()).name.removeprefix("runs/")
        with console_of(server.address, {"token": READER}) as url:
            script = request(url, "page.js").text
            asked = ["topologies", "network", "groups", "switches", "runs", "group", "place"]
            query = "topology=net&group=tv&node=a&peer=b"
            paths = [f"api/{path}?{query}" for path in [*asked, "users", "what-if"]]
            for path in ["", "page.css", f"replay?run={run}", *paths]:
                response = request(url, path)
                assert response.status == 200, path
                assert READER not in response.text + str(response.headers) + script
            for method in ("POST", "PUT", "PATCH", "DELETE"):
                assert request(url, paths[5], method).status == 501
        with console_of(server.address, {"token": "a-token-that-is-unknown"}) as url:
            refusal = request(url, "api/topologies").text
            assert ("UNAUTHENTICATED" in refusal, "a-token" in refusal) == (True, False)


def test_only_its_own_names_are_answered_on_every_path(nowhere):
    with console_of(nowhere, allowed_hosts="noc.example, Other.example") as url:
        for host in ("localhost:1", "[::1]", "127.0.0.1:80", "NOC.example.", "other.example:443"):
            assert request(url, Host=host).status == 200, host
        strangers = ["elsewhere.example", "localhost.elsewhere.example", "127.0.0.1.example"]
        for host in [*strangers, "", "192.0.2.1", "localhost@elsewhere.example"]:
            assert {request(url, path, Host=host).status for path in PATHS} == {403}, host


def test_beyond_loopback_it_answers_to_any_address_but_to_no_unlisted_name():
    hosts = Hosts(ListenAddress.parse("0.0.0.0:80"), ConsoleSettings())
    assert [hosts.allows(one) for one in ("192.0.2.1:80", "noc.example")] == [True, False]


def test_another_site_may_link_to_it_but_not_load_from_it(nowhere):
    with console_of(nowhere) as url:
        foreign = {"Sec_Fetch_Site": "cross-site"}
        assert request(url, "api/topologies", Sec_Fetch_Dest="image", **foreign).status == 403
        page = request(url, Sec_Fetch_Dest="document", **foreign)
        assert page.status == 200
        assert "default-src 'none'" in page.getheader("Content-Security-Policy")


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "noc.example"])
def test_beyond_loopback_it_needs_a_login_or_the_flag(host, tmp_path):
    (tmp_path / "logins").write_text("ada:twelve-or-more\n")

    def make(**settings):
        """It is not entered, and so opens no port."""
        return Console(ConsoleSettings(listen=f"{host}:0", **settings), treecast.Client)

    with pytest.raises(treecast.InvalidInputError, match="--logins, or else --allow-unauth"):
        make()
    make(allow_unauthenticated=True), make(logins=f"{tmp_path}/logins")


def test_logins_guard_every_path_and_may_be_replaced(nowhere, tmp_path):
    (file := tmp_path / "logins").write_text("# The NOC\r\nada:pass:wörd-of-ada\r\n")
    with console_of(nowhere, logins=str(file)) as url:

        def status(login):
            return request(url, Authorization=basic(login)).status

        assert {request(url, path).status for path in PATHS} == {401}
        assert request(url).getheader("WWW-Authenticate").startswith("Basic")
        assert request(url, Authorization="Basic é").status == 401
        logins = ("ada:pass:wörd-of-ada", "bob:pass:wörd-of-ada", "ada:", "# The NOC")
        assert list(map(status, logins)) == [200, 401, 401, 401]
        file.write_text("bob:another-password\n")
        eventually(lambda: status("bob:another-password") == 200)
        assert status(logins[0]) == 401


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "holds no line"), ("ada:short", "line 1"), ("ada:$apr1$salt$0123456789abcdef", "hash")],
)
def test_a_file_of_logins_that_would_not_guard_is_refused(tmp_path, content, cause):
    (tmp_path / "logins").write_text(content)
    with pytest.raises(treecast.InvalidInputError, match=cause):
        Console(ConsoleSettings(logins=f"{tmp_path}/logins"), treecast.Client)


def test_with_tls_a_silent_connection_holds_up_nobody(nowhere, tmp_path):
    authority, pem = trustme.CA(), tmp_path / "console.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.configure_trust(context := ssl.create_default_context())
    with (
        console_of(nowhere, tls_cert=str(pem), tls_key=str(pem)) as url,
        socket.create_connection(("127.0.0.1", urlsplit(url).port)),
    ):
        assert request(url, context=context).status == 200


def test_connections_are_limited_and_given_back(nowhere, monkeypatch):
    monkeypatch.setattr(web, "MAX_CONNECTIONS", 2)

    def is_answered():
        try:
            return request(url).status == 200
        except ConnectionError:
            return False

    with console_of(nowhere) as url:
        with ExitStack() as stack:
            for _ in range(2):
                stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
            assert not is_answered()
        eventually(is_answered)


def test_a_connection_that_is_kept_open_is_not_answered_after_the_stop(nowhere):
    with console_of(nowhere) as url:
        kept = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=60)
        kept.request("GET", "/")
        assert kept.getresponse().read()
    with closing(kept):
        kept.request("GET", "/api/topologies")
        with pytest.raises(ConnectionError):
            kept.getresponse()


def test_the_command_is_healthy_without_a_server_and_stops_on_sigterm(nowhere):
    command = [sys.executable, "-m", "treecast", "console", "--server", nowhere]
    command += ["--listen=127.0.0.1:0", "--health-listen=127.0.0.1:0", "--log-format=text"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            health, url = (re.search(r" at (\S+)", next(process.stderr))[1] for _ in range(2))
            with treecast.Client(health) as client:
                eventually(client.is_ready)
            assert "<title>Treecast</title>" in request(url).text
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
