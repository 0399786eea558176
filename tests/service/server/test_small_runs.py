"""The second process, in which a server under load computes its small runs."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import treecast
from tests.processes import node
from tests.servers import eventually, mesh, ring, running, sample
from treecast.app import runner, small_runs
from treecast.wire.trees import encode_tree

ANSWERED = "treecast_runs_in_second_process_total"


@pytest.fixture
def second_process(database_url, monkeypatch, caplog):
    """Starts a server whose first call starts the process; gives it, a client and that ID."""
    monkeypatch.setattr(small_runs, "OVERLAPS_TO_START", 0)
    monkeypatch.setattr(small_runs, "OTHERS_TO_SEND", 0)
    monkeypatch.setattr(runner, "core_count", lambda: 2)
    caplog.set_level("INFO", "treecast")

    @contextmanager
    def start(**settings):
        with running(database_url, warm_up=("spt",), **settings) as (server, client):
            eventually(lambda: server.warm, 600)
            client.create_topology(ring(), "ring")
            assert ring_cost(client) == 3
            eventually(lambda: started(caplog.text), 600)
            yield server, client, started(caplog.text)[0]

    return start


def started(log):
    return list(map(int, re.findall(r"small runs go to process (\d+)", log)))


def is_alive(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def ring_cost(client):
    return client.compute_tree("ring", "a", ["d"], algorithm="spt").tree.cost


def test_each_call_gets_the_tree_of_its_own_topology_and_group(second_process, monkeypatch):
    monkeypatch.setattr(small_runs, "_TOPOLOGY_SLOTS", 2)  # So that they replace each other.
    graphs = [mesh(40, seed) for seed in range(5)]
    asked = [(n % 5, str(n % 19), [str(39 - n % 17), "20"]) for n in range(60)]
    with second_process() as (server, client, process):
        for number, graph in enumerate(graphs):
            client.create_topology(graph, f"net{number}")
        with ThreadPoolExecutor(12) as pool:
            calls = [
                pool.submit(client.compute_tree, f"net{number}", *group, algorithm="spt")
                for number, *group in asked
            ]
        for call, (number, *group) in zip(calls, asked, strict=True):
            run, alone = call.result(), treecast.solve(graphs[number], *group, "spt")
            assert run.tree == encode_tree(alone)
            assert run.link_count == len(alone.links)
            assert client.get_run(run.name) == run
        assert sample(server, ANSWERED) == 60
        assert sample(server, "treecast_tree_cost_count", algorithm="spt") == 61
        assert sample(server, "treecast_tree_lower_bound_count", algorithm="spt") is None
    assert not is_alive(process)


def test_a_call_that_is_alone_stays_in_the_server(second_process, monkeypatch):
    with second_process() as (server, client, _), ThreadPoolExecutor(8) as pool:
        monkeypatch.setattr(small_runs, "OTHERS_TO_SEND", 1)
        assert (ring_cost(client), sample(server, ANSWERED)) == (3, 0)
        eventually(lambda: list(pool.map(ring_cost, [client] * 16)) and sample(server, ANSWERED))


def test_it_follows_a_change_to_the_topology(second_process):
    with second_process() as (server, client, _):
        assert ring_cost(client) == 3
        client.update_topology("ring", [{"link_down": {"tail": "b", "head": "c"}}])
        assert (ring_cost(client), sample(server, ANSWERED)) == (4, 2)


def test_a_run_that_fails_there_is_reported_as_any_other(second_process):
    with second_process(max_run_messages=1000) as (server, client, _):
        with pytest.raises(treecast.UnknownNodeError, match="nowhere"):
            client.compute_tree("ring", "a", ["nowhere"], algorithm="spt")
        with pytest.raises(treecast.BudgetExceededError, match="this server allows 1,000"):
            client.compute_tree(mesh(150), "0", ["1"], algorithm="spt")
        assert sample(server, "treecast_runs_total", algorithm="spt", outcome="invalid") == 1
        assert (ring_cost(client), sample(server, ANSWERED)) == (3, 1)


def test_the_limit_on_runs_holds_and_refusals_do_not_block_it(second_process, gate, caplog):
    with ThreadPoolExecutor(1) as pool, second_process(max_runs=1) as (server, client, _):
        client.create_topology(mesh(160), "net")
        held = pool.submit(client.compute_tree, "ring", "f", ["c"])
        eventually(lambda: sample(server, "treecast_runs_in_flight") == 1)
        for _ in range(400):  # Their answers are far more than the socket holds.
            with pytest.raises(treecast.LimitError, match="max-runs"):
                client.compute_tree("net", "0", None, algorithm="spt")
        gate.set()
        held.result()
        assert (ring_cost(client), sample(server, ANSWERED)) == (3, 1)
    assert "lost the process" not in caplog.text


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_calls_succeed_when_it_dies_or_hangs_and_it_comes_back(
    second_process, monkeypatch, caplog, fault
):
    monkeypatch.setattr(small_runs, "SILENT_SECONDS", 2)
    monkeypatch.setattr(small_runs, "RESTART_SECONDS", 0)
    with second_process() as (server, client, process), ThreadPoolExecutor(6) as pool:
        os.kill(process, fault)
        assert list(pool.map(ring_cost, [client] * 6)) == [3] * 6
        assert "lost the process for small runs" in caplog.text
        assert not is_alive(process)
        eventually(lambda: ring_cost(client) == 3 and sample(server, ANSWERED), 600)


@pytest.mark.parametrize(("allowed", "cores"), [(False, 2), (True, 1)])
def test_it_is_not_started_if_turned_off_or_on_one_core(database_url, monkeypatch, allowed, cores):
    children = []
    monkeypatch.setattr(small_runs, "OVERLAPS_TO_START", 0)
    monkeypatch.setattr(small_runs, "_Child", children.append)
    monkeypatch.setattr(runner, "core_count", lambda: cores)
    with running(database_url, warm_up=("spt",), small_run_process=allowed) as (server, client):
        eventually(lambda: server.warm, 600)
        client.create_topology(ring(), "ring")
        assert (ring_cost(client), children) == (3, [])


@pytest.mark.skipif(runner.core_count() < 2, reason="one core gets no second process")
def test_load_starts_it_and_it_ends_with_a_killed_server(tmp_path):
    with node("serve", tmp_path / "log", f"{tmp_path}/db", "--warm-up=spt") as server:
        server.wait_until_ready()
        with treecast.Client(server.address) as client, ThreadPoolExecutor(8) as pool:
            client.create_topology(ring(), "ring")

            def has_started_under_load():
                assert set(pool.map(ring_cost, [client] * 16)) == {3}
                return started(server.log.read_text())

            eventually(has_started_under_load, 600)
        (process,) = started(server.log.read_text())
        assert is_alive(process)
    eventually(lambda: not is_alive(process))
