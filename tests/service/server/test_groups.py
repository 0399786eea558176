import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest

import treecast
from tests.servers import (
    eventually,
    failing_with,
    mesh,
    pairs,
    places,
    ring,
    running,
    sample,
    weighted,
)
from treecast.app.runs import runner
from treecast.v1.group_pb2 import RevisionKind

ADDRESS = "239.1.1.1"


@pytest.fixture
def client(client):
    client.create_topology(ring(), "ring")
    return client


def create(client, receivers, topology="ring", address=ADDRESS, group_id="tv", **rest):
    return client.create_group(topology, address, "a", receivers, group_id=group_id, **rest)


def latest(client, name="tv"):
    return client.get_group_revision(f"{name}@{client.get_group(name, wait=True).revision}")


def change(revision):
    kind = RevisionKind.Name(revision.kind).removeprefix("REVISION_KIND_")
    added, removed = revision.added_links, revision.removed_links
    return kind, {"".join(pair) for pair in pairs(added)}, {"".join(p) for p in pairs(removed)}


def link(tail, head):
    return {"tail": tail, "head": head}


def test_each_change_makes_a_revision_that_says_what_it_is(client):
    group = create(client, [("c", 5), "c"])
    assert (group.revision, group.cost, places(group.receivers)) == (1, 2, {("c", 5), ("c", 1)})
    first = latest(client)
    assert change(first) == ("COMPUTED", {"ab", "bc"}, set())
    run = client.get_run(first.run)
    assert (run.group, pairs(run.tree.links)) == ("groups/tv", pairs(first.links))

    assert client.join_group("tv", ["d"]).revision == 2
    assert change(latest(client)) == ("GRAFT", {"cd"}, set())
    assert client.join_group("tv", ["d"]).revision == 2
    client.leave_group("tv", [("c", 5)])
    assert change(latest(client)) == ("SAME_LINKS", set(), set())
    assert places(client.leave_group("tv", ["d", "e"]).receivers) == {("c", 1)}
    assert change(latest(client)) == ("PRUNE", set(), {"cd"})
    client.delete_group("tv")
    assert change(client.get_group_revision("tv")) == ("DELETED", set(), {"ab", "bc"})
    assert [one.revision for one in client.list_group_revisions("tv")] == [5, 4, 3, 2, 1]
    assert list(client.list_groups()) == []
    again = create(client, [])
    assert (again.revision, again.switch_group_id) == (6, group.switch_group_id + 1)


@pytest.mark.parametrize(
    ("threshold", "kind", "cost"), [(0.3, "SAME_LINKS", 4), (0.2, "COMPUTED", 3)]
)
def test_traffic_moves_only_to_save_more_than_the_threshold(client, threshold, kind, cost):
    create(client, ["d"], reroute_threshold=threshold)
    client.join_group("tv", ["e"])
    client.leave_group("tv", ["d"])  # The other way round to e saves a quarter.
    revision = latest(client)
    assert (change(revision)[0], revision.cost, revision.run_cost) == (kind, cost, 3)


def test_a_failure_moves_only_those_behind_it_and_the_cut_off_come_back(server, client):
    create(client, ["b", "d"])
    create(client, ["f"], address="239.1.1.2", group_id="other")
    client.update_topology("ring", [{"link_down": link("b", "c")}])
    assert change(latest(client)) == ("PRUNE_AND_GRAFT", {"af", "fe", "ed"}, {"bc", "cd"})

    client.update_topology("ring", [{"node_down": "e"}])
    revision = latest(client)
    assert (places(revision.receivers), places(revision.unreachable)) == ({("b", 1)}, {("d", 1)})
    assert "'d'" in revision.notes[0]
    assert sample(server, "treecast_group_unreachable_receivers") == 1

    client.update_topology("ring", [{"link_up": link("b", "c")}])
    eventually(lambda: not client.get_group("tv").reconciling)  # With nobody asking for it.
    assert client.get_group("tv").unreachable == []
    assert latest(client).topology == "topologies/ring@4"
    assert client.get_group("other", wait=True).revision == 1

    assert (sample(server, "treecast_groups"), sample(server, "treecast_group_receivers")) == (2, 3)
    assert sample(server, "treecast_group_cost", group="tv") == 3
    eventually(lambda: sample(server, "treecast_group_reconverge_seconds_count") == 3)
    assert sample(server, "treecast_group_links_changed_total", change="removed") == 2 + 3


def test_members_whose_nodes_are_removed_stay_members(client):
    create(client, ["b", "c"], avoid_nodes=["e"], avoid_links=[("d", "e")])
    client.update_topology("ring", [{"remove_node": "c"}, {"remove_node": "e"}])
    assert places(latest(client).unreachable) == {("c", 1)}
    assert client.update_group("tv", address="ff1e::0:1").address == "ff1e::1"
    assert latest(client).run
    assert client.leave_group("tv", ["c"]).unreachable == []
    client.update_topology("ring", [{"remove_node": "a"}])
    revision = latest(client)
    assert (revision.links, revision.run, len(revision.unreachable)) == ([], "", 1)
    assert client.update_group("tv", source="b", receivers=[("b", 2)]).unreachable == []


def test_receivers_are_still_served_when_the_protocol_refuses_the_new_costs(client):
    create(client, ["c"])
    costs = {"link": link("a", "b"), "cost": 1, "reverse_cost": 9}
    client.update_topology("ring", [{"set_cost": costs}])
    client.join_group("tv", ["d"])
    revision = latest(client)
    assert (revision.cost, revision.run) == (3, "")
    assert "the protocol run failed" in revision.notes[0]


def test_a_graft_keeps_to_the_delay_bound_and_the_bandwidth(client):
    graph = weighted(("a", "b", 1), ("b", "c", 1), ("a", "c", 9), ("c", "d", 1), ("a", "e", 1))
    nx.set_edge_attributes(graph, 2, "delay_ms")
    nx.set_edge_attributes(graph, 100, "capacity_mbps")
    graph.edges["a", "e"]["capacity_mbps"] = 10
    client.create_topology(graph, "wan")
    create(client, ["b"], "wan", max_delay_ms=3, min_capacity_mbps=50)
    group = client.join_group("tv", ["c", "d", "e"])
    assert places(group.unreachable) == {("d", 1), ("e", 1)}
    assert change(latest(client)) == ("GRAFT", {"ac"}, set())
    assert latest(client).run


def test_an_update_changes_what_it_names_or_nothing(client):
    group = create(client, ["c"], seed=4, source_address="192.0.2.1")
    with pytest.raises(treecast.BudgetExceededError):
        client.update_group("tv", max_rounds=1, receivers=["e"])
    assert client.get_group("tv") == group
    updated = client.update_group("tv", avoid_nodes=["b"], etag=group.etag)
    assert (updated.cost, updated.options.seed, updated.source_address) == (5, 4, "192.0.2.1")
    assert change(latest(client))[0] == "COMPUTED"
    assert client.update_group("tv", seed=4) == updated
    for write in (client.update_group, client.delete_group):
        with failing_with("ABORTED"):
            write("tv", etag=group.etag)


@pytest.mark.sqlite
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"address": "192.0.2.1"}, "not a multicast address"),
        ({"address": "ff02::1%x,actions=flood"}, "not an IP address"),
        ({"source_address": "2001:db8::1"}, "not a unicast IPv4 address"),
        ({"receivers": ["zz"]}, "no node is named 'zz'"),
        ({"receivers": [("b", 101)]}, "belongs to a link"),
        ({"receivers": [("b", 0xFFFFFFFB)]}, "reserved"),
        ({"receivers": ["a"]}, "needs another port"),
        ({"reroute_threshold": float("nan")}, "from 0 to 1"),
        ({"algorithm": "magic"}, "magic"),
        ({"avoid_links": [("a", "d")]}, "no link 'a' - 'd'"),
        ({"max_delay_ms": 5}, "needs the delay"),
    ],
)
def test_a_bad_group_is_refused(client, fields, message):
    with pytest.raises(treecast.InvalidInputError, match=message):
        create(client, **{"receivers": ["c"]} | fields)
    assert list(client.list_groups()) == []


def test_names_addresses_and_topologies_in_use_are_guarded(client):
    create(client, ["c"])
    with failing_with("ALREADY_EXISTS", "groups/tv already exists"):
        create(client, [], address="239.1.1.2")
    with failing_with("ALREADY_EXISTS", "groups/tv already has the address"):
        create(client, [], group_id="radio")
    with failing_with("FAILED_PRECONDITION", "groups/tv"):
        client.delete_topology("ring")


def test_a_late_retry_does_not_undo_what_came_after(client):
    first = create(client, [], group_id="", request_id="create")
    assert create(client, [], group_id="", request_id="create") == first
    client.join_group(first.name, ["c"], request_id="join")
    client.leave_group(first.name, ["c"])
    retried = client.join_group(first.name, ["c"], request_id="join")
    assert (retried.revision, retried.receivers) == (3, [])


@pytest.mark.postgres
def test_concurrent_joins_through_two_replicas_lose_none(database_url):
    with running(database_url) as (_, one), running(database_url) as (_, two):
        one.create_topology(mesh(41), "mesh")
        one.create_group("mesh", ADDRESS, "0", group_id="tv")

        def join(node):
            group = (one, two)[node % 2].join_group("tv", [node])
            return (str(node), 1) in places(
                one.get_group_revision(f"tv@{group.revision}").receivers
            )

        with ThreadPoolExecutor(16) as pool:
            assert all(pool.map(join, range(1, 41)))
        assert len(latest(one).receivers) == len(latest(two).links) == 40
        numbers = [revision.revision for revision in two.list_group_revisions("tv")]
        assert numbers == list(range(len(numbers), 0, -1))


def test_joins_that_arrive_during_a_run_share_the_next(server, client, monkeypatch):
    create(client, [])
    started, go_on, compute_tree = threading.Event(), threading.Event(), runner.compute_tree

    def held(*arguments):
        started.set()
        assert go_on.wait(120)
        return compute_tree(*arguments)

    monkeypatch.setattr(runner, "compute_tree", held)
    with ThreadPoolExecutor(5) as pool:
        joins = [pool.submit(client.join_group, "tv", ["b"])]
        assert started.wait(120)
        joins += [pool.submit(client.join_group, "tv", [node]) for node in "cdef"]
        eventually(lambda: len(client.get_group("tv").receivers) == 5)
        go_on.set()
    assert {join.result().revision for join in joins[1:]} == {3}


def test_a_burst_of_events_is_one_revision_even_across_a_restart(database_url):
    with running(database_url, coalesce_ms=60_000) as (_, client):
        client.create_topology(ring(), "ring")
        create(client, ["c"])
        for event in ("link_down", "link_up", "link_down", "link_up", "link_down"):
            client.update_topology("ring", [{event: link("a", "b")}])
        assert client.get_group("tv").reconciling
    with running(database_url) as (_, client):
        revision = next(client.watch_group("tv", after_revision=1))
        assert (revision.topology, revision.cost) == ("topologies/ring@6", 5)


def test_cost_series_have_a_cap(database_url):
    with running(database_url, max_group_series=2) as (server, client):
        client.create_topology(ring(), "ring")
        for number in "123":
            create(client, ["b"], address=f"239.0.0.{number}", group_id=number)
        assert [sample(server, "treecast_group_cost", group=n) for n in "123"] == [1, 1, None]
