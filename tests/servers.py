"""Starting servers for tests, and the small networks that they are given."""

import random
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx
import pytest

import treecast


@cache
def _empty_database():
    """A migrated SQLite file. Migrating would take most of the time of a server's start."""
    from treecast_storage import versions
    from treecast_storage.database import Database

    with TemporaryDirectory() as directory:
        file = Path(directory, "empty.db")
        with closing(Database(f"sqlite:///{file}")) as database:
            versions.upgrade(database)
        return file.read_bytes()


@contextmanager
def running(database_url, *, with_worker=True, **settings):
    """A server in this process, and a client of it.

    On PostgreSQL it comes with a worker, which counts into the same metrics.
    """
    from treecast.app.settings import ServerSettings
    from treecast.server.grpc_server import Server

    defaults = {"listen": "127.0.0.1:0", "metrics_listen": "", "warm_up": (), "grace_seconds": 0}
    settings = ServerSettings(database=database_url, **defaults | settings)
    file = Path(database_url.removeprefix("sqlite:///"))
    if settings.upgrade and file.is_absolute() and file.parent.is_dir() and not file.exists():
        file.write_bytes(_empty_database())
    with ExitStack() as stack:
        server = Server(settings)
        if with_worker and not server.database.is_sqlite:
            from treecast.server.worker import Worker

            alone = replace(settings, metrics_listen="", health_listen="")
            stack.enter_context(Worker(alone, server.metrics))
        stack.enter_context(server)
        yield server, stack.enter_context(treecast.Client(server.address, timeout=600))


@contextmanager
def serving(*flags, env=None, python=sys.executable):
    """`treecast serve` as a process of its own, and the address that it logs."""
    command = [python, "-m", "treecast", "serve", "--metrics-listen", "off", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=env) as process:
        try:
            matches = (re.search(r"listening on ([\w.:]+)", line) for line in process.stderr)
            address = next(filter(None, matches))[1]
            threading.Thread(target=process.stderr.read, daemon=True).start()  # Or it would block.
            yield process, address
        finally:
            process.kill()


@contextmanager
def failing_with(code, match=None):
    with pytest.raises(treecast.ServiceError, match=match) as caught:
        yield
    assert caught.value.code.name == code


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def sample(server, name, **labels):
    return server.metrics.registry.get_sample_value(name, labels)


def weighted(*links):
    """A graph from (tail, head, cost) triples."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(links)
    return graph


def ring():
    """a-b-c-d-e-f at cost 1 each, closed by f-a at cost 2."""
    return weighted(*((u, v, 1) for u, v in zip("abcde", "bcdef", strict=True)), ("f", "a", 2))


def mesh(nodes, seed=0):
    """A connected graph with cycles, its nodes named by text."""
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=seed)
    return weighted(*((str(u), str(v), rng.randint(1, 9)) for u, v in graph.edges))


def pairs(links):
    return {(link.parent, link.child) for link in links}


def places(endpoints):
    return {(endpoint.node, endpoint.port) for endpoint in endpoints}


_taken_ports = set()


def free_port():
    """For a server that has to come back on the same one.

    It is below the range that outgoing connections draw from, so none takes it meanwhile.
    """
    for port in random.SystemRandom().sample(range(10_000, 32_000), 100):
        if port not in _taken_ports:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                _taken_ports.add(port)
                return port
    raise AssertionError("no port is free")
