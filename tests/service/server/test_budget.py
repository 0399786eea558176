"""One memory budget, on every path that computes."""

import gzip
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import treecast
from tests.servers import eventually, mesh, places, ring, running, sample
from treecast.app.capacity import limits
from treecast.app.capacity.budget import Budget

pytestmark = pytest.mark.sqlite

LARGE = nx.relabel_nodes(mesh(40), {"39": "f"})
SIZE = len(LARGE) + LARGE.size()


@pytest.fixture
def tight(database_url, monkeypatch):
    """A server with room for two runs on LARGE, which is not light for it."""
    monkeypatch.setattr(limits, "_LIGHT_ELEMENTS", SIZE // 2)
    monkeypatch.setattr(limits, "_TINY_ELEMENTS", 15)
    with running(database_url, max_nodes=len(LARGE), max_links=LARGE.size()) as (server, client):
        client.create_topology(LARGE, "large")
        yield server, client


def until(server, in_flight, waiting):
    names = "treecast_runs_in_flight", "treecast_budget_waiting"
    eventually(lambda: [sample(server, name) for name in names] == [in_flight, waiting], 20)


def test_every_large_call_is_refused_while_the_budget_is_taken(tight, gate):
    server, client = tight
    client.create_group("large", "239.1.1.1", "0", ["1"], group_id="tv")
    with ThreadPoolExecutor(2) as pool:
        held = [
            pool.submit(client.create_group, "large", "239.1.1.2", "f", ["1"]),
            pool.submit(client.solve, "large", "f", ["1"]),
        ]
        try:
            until(server, 2, 0)
            assert sample(server, "treecast_budget_used_ratio") == 1
            for call, *arguments in (
                (client.create_group, "large", "239.1.1.3", "0", ["1"]),
                (lambda: client.update_group("tv", receivers=["2"]),),
                (client.solve, "large", "0", ["1"]),
                (client.submit_run, "large", "0", ["1"]),
                (client.emulate, "large", "0", ["1"], []),
                (client.create_topology, LARGE),
                (client.upload_topology, gzip.compress(b"a b 1\n" + b" " * 5000)),
                (lambda: list(client.simulate_failures("large")),),
            ):
                with pytest.raises(treecast.LimitError, match="nodes and links in flight"):
                    call(*arguments)
            assert client.solve(ring(), "a").cost == 5
        finally:
            gate.set()
    assert all(call.result() for call in held)
    assert sample(server, "treecast_budget_used_ratio") == 0


def test_background_runs_wait_for_room_and_a_repair_does_not(tight, gate):
    server, client = tight
    client.create_group("large", "239.1.1.1", "0", ["20"], group_id="tv")
    client.create_group("large", "239.1.1.2", "0", group_id="radio")
    link = client.get_group_revision("tv").links[0]
    with ThreadPoolExecutor(3) as pool:
        try:
            for _ in range(2):
                pool.submit(client.solve, "large", "f", ["1"])
            until(server, 2, 0)
            client.update_topology(
                "large", [{"link_down": {"tail": link.parent, "head": link.child}}]
            )
            eventually(lambda: client.get_group_revision("tv").topology.endswith("@2"), 20)
            assert not client.get_group_revision("tv").unreachable
            until(server, 2, 1)
            joined = pool.submit(client.join_group, "radio", ["7"])
            until(server, 2, 2)
        finally:
            gate.set()
    assert places(joined.result().receivers) == {("7", 1)}
    assert client.get_group_revision("radio").run
    assert not client.get_group("tv", wait=True).reconciling


def test_submitted_runs_take_the_budget_too(tight, gate):
    server, client = tight
    client.submit_run("large", "f")
    until(server, 1, 0)
    assert sample(server, "treecast_budget_used_ratio") == 0.5


def test_light_runs_take_turns_and_none_is_refused(database_url, gate, monkeypatch):
    monkeypatch.setattr(limits, "_LIGHT_ELEMENTS", 12)
    monkeypatch.setattr(limits, "_TINY_ELEMENTS", 0)
    with running(database_url) as (server, client), ThreadPoolExecutor(12) as pool:
        runs = [pool.submit(client.solve, ring(), "f") for _ in range(12)]
        try:
            eventually(lambda: server.limits._light_budget.waiting == 4, 20)
            until(server, 8, 0)
        finally:
            gate.set()
        assert {run.result().cost for run in runs} == {5}


def test_claims_never_pass_the_budget_and_all_who_wait_get_their_turn():
    budget, lock, held = Budget(10), threading.Lock(), []

    def work(seed):
        size = random.Random(seed).randint(1, 12)
        with budget.hold(size, lambda: False), budget.hold(size - 1):
            with lock:
                held.append(min(size, 10))
                assert sum(held) <= 10
            time.sleep(0.001)
            with lock:
                held.remove(min(size, 10))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(100)))
    assert (budget.used, budget.waiting) == (0, 0)


def test_one_who_stops_waiting_leaves_the_line():
    budget = Budget(10)
    with budget.hold(6), ThreadPoolExecutor(1) as pool:
        with pytest.raises(treecast.CancelledError):
            pool.submit(budget.hold(6, iter([False, True]).__next__).__enter__).result()
        assert (budget.used, budget.waiting) == (6, 0)
