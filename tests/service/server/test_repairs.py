"""Who works when the topology changes, and in what order."""

import threading

import pytest

from tests.servers import eventually, pairs, running, sample, weighted
from treecast.app.runs import runner
from treecast.live import routes
from treecast.v1 import group_pb2


def link(tail, head):
    return {"tail": tail, "head": head}


@pytest.fixture
def client(client):
    """Two rings that share only the node a, with a group on each."""
    rings = [("a", "b", 1), ("b", "c", 1), ("c", "d", 1), ("d", "a", 5), ("b", "d", 50)]
    rings += [("a", "x", 1), ("x", "y", 1), ("y", "a", 9)]
    client.create_topology(weighted(*rings), "net")
    client.create_group("net", "239.1.1.1", "a", ["c"], group_id="left")
    client.create_group("net", "239.1.1.2", "a", ["y"], group_id="right")
    return client


def settle(client):
    return [client.get_group(name, wait=True).revision for name in ("left", "right")]


@pytest.mark.parametrize(
    ("change", "planned", "revisions"),
    [
        ({"link_down": link("b", "d")}, set(), [1, 1]),
        ({"set_cost": {"link": link("b", "d"), "cost": 40}}, set(), [1, 1]),
        ({"remove_link": link("b", "d")}, set(), [1, 1]),
        ({"node_down": "d"}, set(), [1, 1]),
        ({"link_down": link("x", "y")}, {"239.1.1.2"}, [1, 2]),
        ({"remove_node": "b"}, {"239.1.1.1"}, [2, 1]),
        ({"set_cost": {"link": link("y", "a"), "cost": 0.5}}, {"239.1.1.2"}, [1, 2]),
    ],
)
def test_only_the_groups_that_a_change_can_affect_do_any_work(
    client, monkeypatch, change, planned, revisions
):
    seen, start = set(), routes.RouteBuilder.__init__

    def noting(self, loads, spec, *rest):
        seen.add(spec.address)
        start(self, loads, spec, *rest)

    monkeypatch.setattr(routes.RouteBuilder, "__init__", noting)
    client.update_topology("net", [change])
    assert (settle(client), seen) == (revisions, planned)


def test_a_repair_is_published_before_its_run_and_while_another_is_running(client, monkeypatch):
    started, go_on, compute_tree = threading.Event(), threading.Event(), runner.compute_tree

    def held(*arguments):
        started.set()
        assert go_on.wait(60)
        return compute_tree(*arguments)

    monkeypatch.setattr(runner, "compute_tree", held)
    try:
        client.update_topology("net", [{"link_down": link("b", "c")}])
        assert started.wait(60)
        repair = client.get_group_revision("left")
        assert (repair.kind, repair.run) == (group_pb2.REVISION_KIND_PRUNE_AND_GRAFT, "")
        client.update_topology(
            "net", [{"link_down": link("x", "y")}, {"link_down": link("d", "a")}]
        )
        assert [next(client.watch_group(*at)).cost for at in (("left", 2), ("right", 1))] == [52, 9]
        assert client.get_group("left").reconciling
    finally:
        go_on.set()
    assert settle(client) == [3, 2]  # The held run's tree has a link that is down by now.


def test_a_link_that_comes_back_is_taken_up_in_the_background(server, client):
    client.update_topology("net", [{"link_down": link("b", "c")}])
    assert settle(client) == [2, 1]
    client.update_topology("net", [{"link_up": link("b", "c")}])
    revision = next(client.watch_group("left", 2))
    assert (revision.kind, revision.cost) == (group_pb2.REVISION_KIND_COMPUTED, 2)
    assert pairs(client.get_run(revision.run).tree.links) == pairs(revision.links)
    eventually(lambda: sample(server, "treecast_groups_reconciling") == 0)


@pytest.mark.postgres
def test_a_repair_needs_no_worker(database_url):
    with running(database_url, with_worker=False) as (_, client):
        client.create_topology(weighted(("a", "b", 1), ("b", "c", 1), ("a", "c", 1)), "net")
        client.create_group("net", "239.1.1.1", "a", ["b"], group_id="tv")
        client.update_topology("net", [{"link_down": link("a", "b")}])
        assert next(client.watch_group("tv", 1)).cost == 2
