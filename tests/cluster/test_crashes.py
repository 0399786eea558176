"""Real processes, killed at bad moments."""

import signal
from contextlib import ExitStack

import pytest

import treecast
from tests.cluster.load import Load, audit_endings, create_grid, endings, insisting, submit_long_run
from tests.postgres import PASSWORD
from tests.processes import node
from tests.servers import eventually, failing_with, ring

pytestmark = pytest.mark.cluster


@pytest.fixture
def start(tmp_path):
    treecast.solve(ring(), "a")  # Compiles once, for all the processes.

    def start(url, roles, *flags):
        logs = (tmp_path / f"{role}{number}.log" for number, role in enumerate(roles))
        nodes = [
            stack.enter_context(node(role, log, url, "--stall-seconds=4", *flags))
            for role, log in zip(roles, logs, strict=True)
        ]
        for one in nodes:
            one.wait_until_ready()
        audit_endings(url)
        return nodes

    with ExitStack() as stack:
        yield start


def computing(name, attempt, nodes):
    """The process that has just begun this attempt."""
    wanted = {"message": "run running", "run": name, "attempt": attempt}.items()

    def find():
        return [one for one in nodes if any(wanted <= line.items() for line in one.records())]

    eventually(find)
    return find()[0]


def test_a_cluster_loses_nothing_to_dead_processes_or_a_crashed_database(postgres, start):
    url = postgres.new_database()
    nodes = start(url, ["serve", "serve", "worker", "worker"])
    servers, workers = nodes[:2], nodes[2:]
    with Load([server.address for server in servers]) as load:
        cost = create_grid(load.client)
        load.make_progress()

        orphan = submit_long_run(load.client)
        (victim := computing(orphan, 1, workers)).kill()
        load.make_progress()
        assert computing(orphan, 2, workers) is not victim
        victim.start()

        servers[0].kill()
        load.make_progress()
        servers[0].start().wait_until_ready()
        victim.wait_until_ready()

        interrupted = submit_long_run(load.client)
        computing(interrupted, 1, workers)
        postgres.stop()
        with treecast.Client(servers[1].address) as direct:
            eventually(lambda: not direct.is_ready())
            with failing_with("UNAVAILABLE"):
                direct.get_group("tv")
        postgres.start()
        for one in nodes:
            one.wait_until_ready()
        load.make_progress()
        load.check(url, {orphan: cost, interrupted: cost})
    for one in nodes:
        assert one.stop() == 0
        assert PASSWORD not in one.log.read_text()
        assert not [
            line
            for line in one.records()
            if line["level"] == "ERROR" and "treecast" in line["logger"]
        ]


def test_a_worker_that_freezes_is_replaced_and_one_run_kills_only_so_many(postgres, start):
    url = postgres.new_database()
    server, *workers = start(url, ["serve", "worker", "worker"], "--max-attempts=2")
    with treecast.Client(server.address) as client:
        cost = create_grid(client)
        name = submit_long_run(client)
        frozen = computing(name, 1, workers)
        frozen.process.send_signal(signal.SIGSTOP)
        run = client.wait_for_run(name)
        assert (run.tree.cost, run.attempts) == (cost, 2)
        frozen.process.send_signal(signal.SIGCONT)

        fatal = submit_long_run(client)  # Both attempts need the one that woke up to work again.
        for attempt in (1, 2):
            computing(fatal, attempt, workers).kill()
        workers[0].start()
        with failing_with("ABORTED", "died 2 times"):
            client.wait_for_run(fatal)
        assert client.get_run(name) == run
        assert endings(url) == {name: 1, fatal: 1}


def test_sqlite_loses_nothing_to_a_killed_server(start, tmp_path):
    url = str(tmp_path / "treecast.db")
    (server,) = start(url, ["serve"])
    with Load([server.address]) as load:
        cost, long_runs = create_grid(load.client), {}
        for _ in range(2):
            load.make_progress()
            long_runs[name := submit_long_run(load.client)] = cost
            computing(name, 1, [server]).kill()
            server.start()
            assert insisting(load.client.wait_for_run, name).attempts == 2
        load.make_progress()
        load.check(url, long_runs)
