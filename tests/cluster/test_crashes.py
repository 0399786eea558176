"""Real processes, killed at bad moments."""

import random
import signal
import time

import pytest

import treecast
from tests.cluster.forked import HELD_SOURCE
from tests.cluster.ledger import GRAPH, Ledger, audit_endings, endings
from tests.cluster.soak import BLOWS, cluster, faults_logged, strike
from tests.postgres import PASSWORD
from tests.servers import eventually, failing_with, places

pytestmark = pytest.mark.cluster

STALL = "--stall-seconds=3"


def has_logged(node, **fields):
    return any(fields.items() <= line.items() for line in node.records())


def computing(name, attempt, nodes):
    """The process that has begun this attempt."""

    def find():
        wanted = {"message": "run running", "run": name, "attempt": attempt}
        return [one for one in nodes if has_logged(one, **wanted)]

    eventually(find)
    return find()[0]


def cue(nodes, **cues):
    for one in nodes:
        for name, value in cues.items():
            setattr(one.cues, name, value)


def restart_the_dead(nodes):
    dead = [one for one in nodes if one.process.poll() is not None]
    for one in dead:
        one.start()
    return len(dead)


@pytest.fixture(params=["sqlite", "postgresql"])
def smallest(request, tmp_path):
    """The database and the roles of the least that serves."""
    if request.param == "sqlite":
        return str(tmp_path / "treecast.db"), ["serve"]
    return request.getfixturevalue("postgres").new_database(), ["serve", "worker"]


def test_a_write_whose_server_dies_between_commit_and_reply_is_done_once(smallest, tmp_path):
    with (
        cluster(tmp_path, *smallest) as (server, *_),
        Ledger([server.address], smallest[0]) as ledger,
    ):
        for writer in ("compute", "submit", "update", "join_odd", "reserve"):
            server.cues.die_before_reply = True
            ledger.write(writer)
            assert server.process.wait() == -signal.SIGKILL
            server.start()
            ledger.wait()
        ledger.close_the_books()


def test_a_cluster_loses_nothing_to_dead_processes_or_a_crashed_database(postgres, tmp_path):
    url, rng = postgres.new_database(), random.Random(0)
    with cluster(tmp_path, url, ["serve", "serve", "worker", "worker"], STALL) as nodes:
        servers, workers = nodes[:2], nodes[2:]
        with Ledger([server.address for server in servers], url) as ledger:
            cue(workers, hold_runs=True)
            orphan = ledger.submit(HELD_SOURCE, "9")
            ledger.write()
            (victim := computing(orphan, 1, workers)).kill()
            assert computing(orphan, 2, workers) is not victim
            victim.start()
            cue(workers, hold_runs=False)
            for blow in BLOWS:
                for one in nodes:
                    one.wait_until_ready()
                strike(blow, ledger, nodes, postgres, rng)
                ledger.audit()
            ledger.close_the_books()
        for one in nodes:
            one.wait_until_ready()
            assert one.stop() == 0
            assert PASSWORD not in one.log.read_text()
        assert not faults_logged(nodes)


def test_a_frozen_worker_that_wakes_before_its_successor_ends_writes_nothing(postgres, tmp_path):
    url = postgres.new_database()
    with (
        cluster(tmp_path, url, ["serve", "worker", "worker"], STALL) as (server, *workers),
        treecast.Client(server.address) as client,
    ):
        audit_endings(url)
        cue(workers, hold_runs=True)
        name = client.submit_run(GRAPH, HELD_SOURCE).name
        frozen = computing(name, 1, workers)
        frozen.process.send_signal(signal.SIGSTOP)
        computing(name, 2, workers)
        frozen.cues.hold_runs = False
        frozen.process.send_signal(signal.SIGCONT)
        eventually(lambda: has_logged(frozen, logger="treecast.app.runs.runner", run=name))
        assert frozen.stop() == 0  # By then it has tried to store what it came to.
        assert (client.get_run(name).attempts, endings(url)) == (2, {})
        cue(workers, hold_runs=False)
        assert client.wait_for_run(name).attempts == 2
        assert endings(url) == {name: 1}


def test_a_run_or_a_group_kills_only_so_many_processes(smallest, tmp_path):
    with cluster(tmp_path, *smallest, "--stall-seconds=2", "--max-attempts=2") as nodes:
        ledger = Ledger([nodes[0].address], smallest[0])
        ledger.call("create_topology", GRAPH, "net")
        ledger.call("create_group", "net", "239.1.1.1", HELD_SOURCE, ["1"], group_id="tv")

        def deaths_until(is_over):
            deaths, latest = 0, time.monotonic() + 120
            while True:
                deaths += restart_the_dead(nodes)
                assert deaths <= 2
                assert time.monotonic() < latest
                try:
                    with treecast.Client(nodes[0].address, timeout=1) as client:
                        if is_over(client):
                            return deaths
                except treecast.ServiceError as error:
                    if error.code.name not in ("UNAVAILABLE", "DEADLINE_EXCEEDED"):
                        raise
                time.sleep(0.05)

        cue(nodes, hold_runs=True)
        name = ledger.call("submit_run", "net", HELD_SOURCE).name
        computing(name, 1, nodes).kill()
        cue(nodes, die_in_runs=True)
        assert deaths_until(lambda client: client.get_run(name).HasField("end_time")) == 2
        with failing_with("ABORTED", "died 2 times"):
            ledger.call("wait_for_run", name)

        assert deaths_until(lambda client: client.join_group("tv", ["9"])) == 2
        revision = ledger.call("get_group_revision", "tv")
        assert places(revision.receivers) == {("1", 1), ("9", 1)}
        assert "--max-attempts" in " ".join(revision.notes)
        cue(nodes, hold_runs=False, die_in_runs=False)  # The next change gets its run again.
        ledger.call("join_group", "tv", ["12"])
        assert ledger.call("get_group_revision", "tv").run
