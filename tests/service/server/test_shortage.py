"""The planner's guarantees when bandwidth is short, links are drained or much fails at once."""

import itertools
import threading
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

import treecast
from tests.servers import pairs, running
from treecast.app.groups import planner
from treecast.live import routes
from treecast.v1 import group_pb2 as pb
from treecast.v1.graph_pb2 import Graph
from treecast_storage import plans


def graph(*ends, capacity=10):
    return Graph(links=[{"tail": u, "head": v, "capacity_mbps": capacity} for u, v in ends])


def fields(number, source="a", receivers=("b",), **more):
    address = f"239.0.{number >> 8}.{number & 255}"
    members = {"source": source, "receivers": receivers}
    return {"address": address, "group_id": str(number)} | members | more


def create(client, *arguments, **more):
    return client.create_group("net", **fields(*arguments, **more))


def change(client, kind, tail, head):
    client.update_topology("net", [{kind: {"tail": tail, "head": head}}])


def served(client):
    names = [group.name for group in client.list_groups()]
    return {int(one[7:]) for one in names if not client.get_group(one, wait=True).unreachable}


@contextmanager
def planning(monkeypatch, on_each=lambda _spec: None):
    """Gives the addresses of the groups that are planned in the block, in order."""
    seen, start = [], routes.RouteBuilder.__init__

    def noting(self, loads, spec, *rest):
        seen.append(spec.address)
        on_each(spec)
        start(self, loads, spec, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(routes.RouteBuilder, "__init__", noting)
        yield seen


@pytest.mark.parametrize("in_a_batch", [False, True])
def test_a_join_is_refused_if_the_group_that_inherits_it_would_not_fit(client, in_a_batch):
    client.create_topology(graph("ab", "ac"), "net")
    create(client, 1, bandwidth_mbps=8)
    client.create_group("net", "239.9.9.9", "a", group_id="any")
    specific = {"source_address": "192.0.2.1", "bandwidth_mbps": 8, "priority": 9}
    client.create_group("net", "239.9.9.9", "a", ["c"], group_id="one", **specific)
    join = {"name": "any", "receivers": [("b", 2)]}
    with pytest.raises(treecast.InfeasibleError, match="groups/one inherits these receivers"):
        client.change_groups("net", [{"join": join}]) if in_a_batch else client.join_group(**join)
    assert not client.get_group("any").receivers
    assert not client.get_group("1", wait=True).unreachable


@pytest.mark.parametrize(("name", "priority"), [("1", 1), ("0", -1)])
def test_a_change_of_priority_takes_effect_at_once(client, name, priority):
    client.create_topology(graph("ab", "ac", "cb"), "net")
    create(client, 0, bandwidth_mbps=8), create(client, 1, bandwidth_mbps=8)
    change(client, "link_down", "a", "c")
    assert served(client) == {0}
    client.update_group(name, priority=priority)
    assert served(client) == {1}


def test_a_waiting_group_cannot_raise_its_bandwidth_past_admission(client):
    client.create_topology(graph("ab", "ac", "cb"), "net")
    create(client, 0, bandwidth_mbps=8), create(client, 1, bandwidth_mbps=8)
    change(client, "link_down", "a", "c")
    with pytest.raises(treecast.InfeasibleError):
        client.update_group("1", bandwidth_mbps=50)
    assert not client.update_group("1", bandwidth_mbps=2).unreachable


@pytest.mark.parametrize("down", ["a", "b", "c"])
def test_admission_counts_what_is_down_as_back(client, down):
    client.create_topology(graph("ac", "cb"), "net")
    client.update_topology("net", [{"node_down": down}])
    assert create(client, 0, bandwidth_mbps=6).unreachable
    with pytest.raises(treecast.InfeasibleError, match=r"once all that is down is back.*4 free"):
        create(client, 1, bandwidth_mbps=6, priority=9)
    create(client, 1, bandwidth_mbps=4)
    client.update_topology("net", [{"node_up": down}])
    assert served(client) == {0, 1}


def test_two_trees_on_one_spine_are_reported_and_parted_again(database_url):
    doubled = [(leaf, spine) for leaf in "ab" for spine in "xy" for _ in "12"]
    with running(database_url) as (_, client):
        client.create_topology(graph(*doubled), "net")
        create(client, 0, protection="disjoint")
        client.update_topology("net", [{"node_down": "x"}])
        assert client.get_group("0", wait=True).shared_nodes == ["y"]
        assert "would fail with, 'y'" in client.get_group_revision("0").notes[0]
    with running(database_url) as (_, client):
        client.update_topology("net", [{"node_up": "x"}])
        revision = next(client.watch_group("0", client.get_group("0", wait=True).revision - 1))
        assert {revision.links[0].child, revision.backup_links[0].child} == {"x", "y"}
        assert not revision.shared_nodes


@pytest.mark.parametrize("protection", ["disjoint", "fast-failover"])
@pytest.mark.parametrize("drained", ["ab", "cb"])
def test_a_drain_empties_a_link_that_protection_needs_and_says_so(client, protection, drained):
    client.create_topology(graph("ab", "ac", "cb"), "net")
    create(client, 0, protection=protection)
    change(client, "drain_link", *drained)
    group = client.get_group("0", wait=True)
    assert [one.reason for one in group.unprotected] == [pb.REASON_DRAINED]
    assert "over a drained link" in client.get_group_revision("0").notes[0]
    assert set(drained) not in [{use.tail, use.head} for use in client.list_link_loads("net")]
    change(client, "undrain_link", *drained)
    assert not client.get_group("0", wait=True).unprotected


def test_a_drain_that_cannot_empty_a_link_says_so(client):
    client.create_topology(graph("ab"), "net")
    create(client, 0)
    change(client, "drain_link", "a", "b")
    revision = client.get_group_revision(f"0@{client.get_group('0', wait=True).revision}")
    assert revision.notes == [
        "a receiver has no other way than the drained link on port 101 of 'a'"
    ]
    assert [use.drained for use in client.list_link_loads("net")] == [True]


@pytest.mark.parametrize("kind", ["link_down", "remove_link"])
def test_a_what_if_knows_that_a_detour_takes_over(client, kind):
    client.create_topology(graph("ab", "ac", "cb"), "net")
    create(client, 0, protection="fast-failover"), create(client, 1)
    (impact,) = client.simulate_failures("net", [{kind: {"tail": "a", "head": "b"}}])
    assert [len(group.interrupted) for group in impact.groups] == [0, 1]


def test_a_delete_plans_only_those_who_wait_for_what_it_frees(database_url, monkeypatch):
    with running(database_url) as (_, client):
        client.create_topology(graph("ab", "ac", "cb", "bd", "ae", "af", "fe"), "net")
        for number in range(10):  # Each has a receiver that no bandwidth would protect.
            create(client, number, receivers=["b", "d"], bandwidth_mbps=0.5, protection="disjoint")
        for number in (20, 21, 22, 23):
            create(client, number, receivers=["e"], bandwidth_mbps=5)
        change(client, "link_down", "a", "f")
        assert served(client) == {*range(10), 20, 21}
    with running(database_url) as (_, client), planning(monkeypatch) as planned:
        client.delete_group("20")
        assert planned == ["239.0.0.22"]
        client.delete_group("0")
        assert not {f"239.0.0.{number}" for number in range(10)} & set(planned)
        assert served(client) == {*range(1, 10), 21, 22}


def two_spines(client, count, capacity):
    """Flows of 1 Mbit/s whose priorities rise with their numbers, half on each spine."""
    client.create_topology(graph("ax", "xb", "ay", "yb", capacity=capacity), "net")
    changes = [{"create": fields(n, bandwidth_mbps=1, priority=n)} for n in range(count)]
    client.change_groups("net", changes)
    assert len(served(client)) == count


@pytest.fixture
def small_commits(monkeypatch):
    monkeypatch.setattr(planner, "FIRST_REPAIR_COMMIT", 3)
    monkeypatch.setattr(planner, "LARGEST_REPAIR_COMMIT", 6)


def test_a_large_repair_commits_the_highest_priorities_first(client, small_commits):
    two_spines(client, 40, capacity=40)
    hit = [n for n in range(40) if ("a", "x") in pairs(client.get_group_revision(str(n)).links)]
    token = client.read_switch_state("net").resume_token
    client.update_topology("net", [{"node_down": "x"}])
    revisions = []
    with closing(client.watch_switches("net", token)) as stream:
        while len(revisions) < len(hit):
            revisions += map(client.get_group_revision, next(stream).revisions)
    assert [int(one.name[7:].partition("@")[0]) for one in revisions] == hit[::-1]
    commits = itertools.groupby(one.create_time.ToNanoseconds() for one in revisions)
    assert [len(list(same)) for _, same in commits] == [3, 6, 6, 5]


def test_the_work_of_a_repair_under_shortage_is_in_proportion_to_the_flows(client, monkeypatch):
    two_spines(client, 200, capacity=100)
    monkeypatch.setattr("treecast.app.groups.runs.GroupRuns._follow", lambda *_: None)
    with planning(monkeypatch) as planned:
        client.update_topology("net", [{"node_down": "x"}])
        next(
            client.watch_group(
                "199" if ("a", "x") in pairs(client.get_group_revision("199@1").links) else "198", 1
            )
        )
    assert len(planned) <= 200
    dark = {int(group.name[7:]) for group in client.list_groups() if group.unreachable}
    assert dark == set(range(100))


def test_another_process_finishes_a_repair_that_was_left_half_done(
    database_url, small_commits, monkeypatch
):
    with running(database_url, coalesce_ms=60_000) as (server, client):
        two_spines(client, 40, capacity=24)
        client.update_topology(
            "net",
            [
                {"node_down": "x"},
                {"add_link": {"tail": "a", "head": "b", "cost": 9, "capacity_mbps": 2}},
            ],
        )
        with server.planner.read("net") as state:
            server.planner._repair_some(state, 5)
            assert state.plan.owed
        assert all(group.reconciling for group in client.list_groups())
        monkeypatch.setattr(server.planner, "_repair_some", None)
    with running(database_url) as (_, client):
        assert served(client) == set(range(14, 40))
        assert (
            max(use.reserved_mbps / use.reservable_mbps for use in client.list_link_loads("net"))
            == 1
        )


@pytest.mark.parametrize("other_dies", [False, True])
def test_a_process_that_loses_a_part_of_a_repair_leaves_the_rest_to_the_winner_while_it_lives(
    database_url, small_commits, monkeypatch, other_dies
):
    monkeypatch.setattr("treecast.app.groups.runs.GroupRuns.improve", lambda *_: False)
    with running(database_url, coalesce_ms=60_000) as (server, client):
        ours, clock, won = server.planner, [0], []
        other = planner.Planner(ours._database, ours._catalog, ours._notifier, ours._metrics)
        two_spines(client, 40, capacity=40)
        client.update_topology("net", [{"node_down": "x"}])

        def other_commits():
            with other.read("net") as state:
                assert other._repair_some(state, 3)

        def sleep(_seconds):
            clock[0] += planner.TAKEOVER_SECONDS / 2
            if not other_dies:
                other_commits()

        def overtaken_once(state, most, repair_some=ours._repair_some):
            if not won:
                other_commits()
            won.append(repair_some(state, most))
            return won[-1]

        watch = SimpleNamespace(sleep=sleep, monotonic=lambda: clock[0], time=time.time)
        monkeypatch.setattr(planner, "time", watch)
        monkeypatch.setattr(ours, "_repair_some", overtaken_once)
        ours.repair("net")
        assert won == ([False, True, True, True] if other_dies else [False])
        assert len(served(client)) == 40


def test_a_repair_is_planned_with_no_transaction_open(server, client, monkeypatch):
    two_spines(client, 4, capacity=4)
    took_the_row = []

    def take_the_row():
        with server.database.write() as connection:
            took_the_row.append(plans.head(connection, "net", lock=True))

    def on_each(_spec):
        if not took_the_row:
            other = threading.Thread(target=take_the_row)
            other.start(), other.join(20)
            assert took_the_row

    with planning(monkeypatch, on_each):
        client.update_topology("net", [{"node_down": "x"}])
        assert len(served(client)) == 4
    assert took_the_row[0].repaired_revision < took_the_row[0].revision


@pytest.mark.parametrize(("seconds", "outcome"), [(20, "made"), (-1, "aborted")])
def test_a_write_that_keeps_losing_races_holds_the_row_but_not_for_long(
    server, client, monkeypatch, seconds, outcome
):
    client.create_topology(graph("ab"), "net")
    monkeypatch.setattr(planner, "HOLDING_SECONDS", seconds)
    costs, attempt = itertools.count(2), server.planner._try

    def overtaken(state, operation, **how):
        if not how:
            link = {"tail": "a", "head": "b"}
            client.update_topology("net", [{"set_cost": {"link": link, "cost": next(costs)}}])
        return attempt(state, operation, **how)

    monkeypatch.setattr(server.planner, "_try", overtaken)
    try:
        client.change_groups("net", [{"create": fields(0)}])
    except treecast.ServiceError as error:
        assert (error.code.name, list(client.list_groups()), outcome) == ("ABORTED", [], "aborted")  # noqa: PT017
    else:
        assert (len(list(client.list_groups())), outcome) == (1, "made")
