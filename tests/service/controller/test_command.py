"""`treecast controller` as a process, with peers on loopback that are no sound switches."""

import re
import socket
import ssl
import struct
import sys
from contextlib import contextmanager, suppress

import pytest
from click.testing import CliRunner

from tests.certificates import issue
from tests.manual import DOCS
from tests.processes import Program, local
from tests.servers import eventually
from treecast.cli.controller import controller
from treecast.controller.metrics import DROP_REASONS, ControllerMetrics

TLS_FILES = {"cert": "tls.crt", "key": "tls.key", "ca": "ca.crt"}
HELLO = struct.pack("!BBHI", 4, 0, 8, 1)


@contextmanager
def started(tmp_path, *flags):
    """With no server: it still listens."""
    command = [sys.executable, "-m", "treecast", "controller", "--server", local(), *flags]
    command += ["--listen", "127.0.0.1:0", "--metrics-listen", "off"]
    with Program(command, tmp_path / "log") as program:
        eventually(lambda: "listening" in program.log.read_text() or program.process.poll())
        yield program, ("127.0.0.1", int(re.search(r":(\d+) for", program.log.read_text())[1]))
        assert program.stop() == 0
        assert "Traceback" not in program.log.read_text()


def test_what_is_no_openflow_1_3_switch_is_refused_with_the_cause(tmp_path):
    with started(tmp_path, "--probe-seconds", "0.2") as (program, address):
        for sent, cause in (
            (b"GET / HTTP/1.1\r\n\r\n", "does not speak OpenFlow"),
            (struct.pack("!BBHI", 1, 0, 8, 1), "speaks OpenFlow 1.0"),
            (struct.pack("!BBHIHHI", 5, 0, 16, 1, 1, 8, 0b100010), "1.0, 1.4, and not 1.3"),
            (HELLO + struct.pack("!BBHI", 4, 10, 8, 1), "malformed message of type 10"),
            (HELLO, "stopped answering"),
        ):
            with socket.create_connection(address, 60) as peer, suppress(ConnectionResetError):
                peer.sendall(sent)
                while peer.recv(4096):
                    pass
            eventually(lambda: cause in program.log.read_text(), 30)  # noqa: B023


def test_tls_lets_in_only_the_authoritys_switches_and_takes_up_a_new_certificate(tmp_path):
    authority = issue(tmp_path / "ours")
    issue(tmp_path / "theirs")
    flags = [f"--switch-tls-{flag}={tmp_path}/ours/{name}" for flag, name in TLS_FILES.items()]

    def greeting(folder):
        context = ssl.create_default_context(cafile=tmp_path / "ours/ca.crt")
        if folder:
            context.load_cert_chain(tmp_path / folder / "tls.crt", tmp_path / folder / "tls.key")
        with (
            socket.create_connection(address, 60) as plain,
            suppress(ssl.SSLError, ConnectionResetError),
            context.wrap_socket(plain, server_hostname="127.0.0.1") as peer,
        ):
            return peer.recv(2) == HELLO[:2] and peer.getpeercert()["serialNumber"]

    with started(tmp_path, *flags, "--audit-seconds", "1") as (program, address):
        serial = greeting("ours")
        assert serial
        assert not greeting("theirs")
        assert not greeting(None)
        for cause in ("certificate verify failed", "did not return a certificate"):
            eventually(lambda: cause in program.log.read_text(), 30)  # noqa: B023
        issue(tmp_path / "ours", authority)
        eventually(lambda: greeting("ours") != serial, 30)
        assert greeting("ours")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--listen 0.0.0.0:0", "--switch-tls-ca, or else --allow-unauthenticated"),
        ("--listen localhost", "HOST:PORT"),
        ("--switch-tls-cert x", "both --switch-tls-cert and --switch-tls-key"),
        ("--policy missing.toml", "cannot read missing.toml"),
        ("--topology a/b", "an ID has"),
        ("--querier-address ff02::1", "--querier-address"),
        ("--query-seconds nan", "a number"),
    ],
)
def test_bad_flags_are_refused(flags, cause, monkeypatch):
    monkeypatch.setattr("treecast.runtime.logs.configure", lambda _format: None)
    result = CliRunner().invoke(controller, ["--server", local(), *flags.split()])
    assert result.exit_code
    assert cause in f"{result.output}{result.exception}"


def test_the_manual_names_every_metric_and_reason():
    page = "".join((DOCS / p).read_text() for p in ("guides/controller.md", "reference/metrics.md"))
    names = list(DROP_REASONS)
    families = [family.name for family in ControllerMetrics().registry.collect()]
    names += [name[len("treecast_controller_") :] for name in families if "controller" in name]
    assert not [name for name in names if f"`{name}" not in page]
