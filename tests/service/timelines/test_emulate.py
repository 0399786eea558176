"""`treecast.emulate`, against figures worked out by hand and against networkx."""

import csv
import io
import math
import random
from collections import Counter

import networkx as nx
import pytest

import treecast
from tests.graphs import weighted
from treecast.timelines import script
from treecast.timelines.options import RANDOM_KINDS, STRATEGIES
from treecast_emulator.timelines.strategies.controller import SwitchNode
from treecast_emulator.timelines.strategies.dst_live import DstLive

GRID = weighted(nx.grid_2d_graph(5, 5))


def square():
    """s-a-r is cheap and s-b-r dear."""
    graph = nx.Graph()
    graph.add_weighted_edges_from([("s", "a", 1), ("a", "r", 1), ("s", "b", 2), ("b", "r", 2.5)])
    return graph


def link(kind, tail, head, **more):
    return {kind: {"tail": tail, "head": head}, **more}


def pairs(step):
    return [(one.parent, one.child) for one in step.links]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_failure_a_partition_and_a_recovery(strategy):
    events = [link("link_down", "r", "a"), {"node_down": "b"}, {"join": "a"}, {"node_up": "b"}]
    timeline = treecast.emulate(square(), "s", ["r"], events, strategy, detection_ms=50)
    failure, partition, join, recovery = timeline.steps
    assert (pairs(timeline.initial), timeline.initial.cost) == ([("s", "a"), ("a", "r")], 2)
    assert pairs(failure) == [("s", "b"), ("b", "r")]
    assert (failure.cost, failure.fresh_cost, failure.links_changed) == (4.5, 4.5, 4)
    assert 52 < failure.outages["r"] == failure.outage_ms <= failure.settle_ms
    assert (partition.links, partition.unreached) == ((), ("r",))
    assert partition.outages == {"r": math.inf}
    assert (list(join.outages), join.unreached, join.cost) == (["a"], ("r",), 1)
    assert 52 < recovery.outages["r"] < math.inf
    assert (recovery.unreached, recovery.cost) == ((), 5.5)


def test_outages_are_what_the_messages_take():
    def outage(strategy, **options):
        events = [link("link_down", "a", "r")]
        (step,) = treecast.emulate(square(), "s", ["r"], events, strategy, **options).steps
        return step.outage_ms

    # r has a second route at hand. Its join takes two hops, and the stream two back.
    assert outage("pim") == pytest.approx(14, abs=0.2)
    assert outage("pim", detection_ms=0, default_delay_ms=7) == pytest.approx(28, abs=0.2)
    # r's report takes two hops to s, and its rule and the stream two back. From b the report
    # takes one hop and s's rule one, and the stream still two.
    assert outage("controller") == pytest.approx(14, abs=0.2)
    assert outage("controller", controller="b") == pytest.approx(14, abs=0.2)
    # A probe and its echo, then the pick and the graft, over two hops each.
    assert outage("dst-live") == pytest.approx(10 + 4 + 4, abs=0.3)


def test_a_controller_that_is_cut_off_mends_nothing_until_it_is_back():
    graph = square()
    graph.add_edge("s", "c", weight=1)
    events = [{"node_down": "c"}, link("link_down", "a", "r"), {"node_up": "c"}]
    steps = treecast.emulate(graph, "s", ["r"], events, "controller", controller="c").steps
    assert [step.unreached for step in steps] == [(), ("r",), ()]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_settled_step_is_a_tree_over_the_members_in_reach(strategy):
    for seed in range(4):
        group = 0, [4, 12, 20, 24]
        gap_ms = 15 if seed % 2 else None
        events = treecast.random_events(
            GRID, *group, 20, seed=seed, kinds=RANDOM_KINDS, gap_ms=gap_ms
        )
        timeline = treecast.emulate(GRID, *group, events, strategy, loss=0.1 * (seed // 2))
        graph, members, down = GRID.copy(), set(group[1]), set()
        assert timeline.steps[-1].settled
        for event, step in zip(events, timeline.steps, strict=True):
            kind, what = next(iter(event.items()))
            if kind in ("join", "leave"):
                members ^= {what}
            elif kind == "set_cost":
                graph.edges[tuple(what["link"].values())]["weight"] = what["cost"]
            else:
                down ^= {what if "node" in kind else tuple(what.values())}
            now = nx.restricted_view(graph, down, [one for one in down if isinstance(one, tuple)])
            wanted = members & nx.node_connected_component(now, 0)
            assert step.fresh_cost == treecast.solve(nx.Graph(now), 0, wanted, "dst-cells").cost
            assert step.cost == sum(now.edges[ends]["weight"] for ends in pairs(step))
            if step.settled:
                tree = nx.DiGraph(pairs(step))
                assert not wanted or nx.is_arborescence(tree)
                assert {node for node in tree if not tree.out_degree(node)} <= wanted <= set(tree)
                assert set(step.unreached) == members - wanted - down


def test_events_that_overlap_keep_their_own_messages_and_outages():
    graph, together = nx.path_graph(9), [{"join": 0, "at_ms": 5}, {"join": 6, "at_ms": 5}]
    far, near = treecast.emulate(graph, 4, [], together).steps
    assert (far.at_ms, near.at_ms, far.settled, near.settled) == (5, 5, False, True)
    for step, event in ((far, together[0]), (near, together[1])):
        (alone,) = treecast.emulate(graph, 4, [], [event]).steps
        assert (step.messages, step.outages) == (alone.messages, alone.outages)


def test_the_trace_recounts_and_the_order_of_links_changes_nothing():
    events = treecast.random_events(GRID, 0, [12, 24], 15, gap_ms=20)
    timeline = treecast.emulate(GRID, 0, [12, 24], events, trace=(trace := io.StringIO()))
    rows = list(csv.DictReader(io.StringIO(trace.getvalue())))
    counts = Counter({str(at): step.messages for at, step in enumerate(timeline.steps)})
    assert Counter(row["step"] for row in rows) == +counts

    links = list(GRID.edges(data=True))
    random.Random(0).shuffle(links)
    again = treecast.emulate(nx.Graph(links), 0, [12, 24], events)
    for one, other in zip(timeline.steps, again.steps, strict=True):
        assert (one.messages, one.outages) == (other.messages, other.outages)
        assert set(pairs(one)) == set(pairs(other))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_nodes_and_links_can_be_added_and_removed(strategy):
    events = [
        {"add_node": {"id": "x"}},
        {"join": "x"},
        {"add_link": {"tail": "r", "head": "x", "cost": 0.25, "key": "new"}},
        {"remove_node": "a"},
        {"set_cost": {"link": {"tail": "x", "key": "new"}, "cost": 3}},
        link("remove_link", "x", "r"),
    ]
    steps = treecast.emulate(square(), "s", ["r"], events, strategy).steps
    assert [step.cost for step in steps] == [2, 2, 2.25, 4.75, 7.5, 4.5]
    assert (steps[2].links[-1].key, steps[2].links[-1].index) == ("new", 4)


def test_parallel_links_fail_one_at_a_time():
    graph = nx.MultiGraph([("s", "r", "thin", {"weight": 1}), ("s", "r", "wide", {"weight": 2})])
    with pytest.raises(treecast.InvalidInputError, match=r"2 links between .* index: 0, 1"):
        treecast.emulate(graph, "s", ["r"], [link("link_down", "s", "r")])
    events = [{"link_down": {"tail": "r", "key": "thin"}}, {"link_up": {"index": 0}}]
    steps = treecast.emulate(graph, "s", ["r"], events).steps
    assert [step.links[0].key for step in steps] == ["wide", "thin"]


def test_two_costs_for_a_link_need_a_rule():
    graph = square().to_directed()
    graph.edges["a", "s"]["weight"] = 9
    with pytest.raises(treecast.InvalidInputError, match="costs 1 one way and 9 back"):
        treecast.emulate(graph, "s", [], [{"join": "r"}])
    costs = [
        treecast.emulate(graph, "s", [], [{"join": "r"}], symmetrize=rule).steps[0].cost
        for rule in ("min", "max")
    ]
    assert costs == [2, 4.5]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"join": "nowhere"}, "no node is named 'nowhere'"),
        ({"jion": "a"}, "did you mean 'join'"),
        ({"join": ["a", "b"]}, "takes one name"),
        ({"join": "a", "leave": "b"}, "has join and leave"),
        ({"leave": "s"}, "names the source"),
        ({"join": "b"}, "an earlier event removed 'b'"),
        ({"join": "a", "at_ms": 4}, "an earlier event is at 5"),
        ({"join": "a", "at_ms": math.nan}, "at_ms is nan"),
        ({"link_down": ("s", "a")}, "takes a mapping"),
        (link("link_down", "s", "r"), "no link between 's' and 'r'"),
        (link("drain_link", "s", "a"), "concerns bandwidth"),
        ({"set_cost": {"link": {"index": 0}}}, "lacks 'cost'"),
        ({"set_cost": {"link": {"index": 0}, "cost": -1}}, "cost is -1"),
        ({"set_cost": {"link": {"index": 0}, "cost": 1, "reverse_cost": 2}}, "symmetrize"),
        ({"link_up": {"index": 9}}, "no link with the index 9"),
        ("join a", "an event is a mapping"),
    ],
)
def test_a_bad_event_is_named_before_anything_runs(event, message):
    trace, events = io.StringIO(), [{"remove_node": "b", "at_ms": 5}, event]
    with pytest.raises(treecast.InvalidInputError, match=rf"^events\[1\]: .*{message}") as caught:
        treecast.emulate(square(), "s", ["r"], events, trace=trace)
    assert (caught.value.field, trace.getvalue()) == ("events[1]", "")


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "ospf"},
        {"algorithm": "spt"},
        {"algorithm": "clique-mst", "strategy": "rerun"},
        {"controller": "nowhere", "strategy": "controller"},
        {"detection_ms": -1},
        {"compute_ms": 1},
        {"reroute_threshold": 2, "strategy": "controller"},
        {"loss": 1},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(treecast.InvalidInputError) as caught:
        treecast.emulate(square(), "s", ["r"], [], **options)
    assert caught.value.field == next(iter(options))


def test_an_event_that_changes_nothing_or_comes_late_is_noted():
    events = [link("link_down", "a", "r"), {"join": "r"}, {"join": "a", "at_ms": 1}]
    notes = "\n".join(treecast.emulate(square(), "s", ["r"], events).notes)
    assert "change nothing: 1, the first at events[1]" in notes
    assert "after their at_ms, behind one without: 1" in notes


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_budget_and_a_timeout_stop_it(strategy):
    request = GRID, 0, [24], [{"node_down": 0}, {"node_up": 0}], strategy
    with pytest.raises(treecast.BudgetExceededError, match="budget of 150 messages"):
        treecast.emulate(*request, max_messages=150)
    with pytest.raises(treecast.CancelledError):
        treecast.emulate(*request, timeout=0)


@pytest.mark.parametrize("limit", ["MAX_EVENTS", "MAX_SIZE", "MAX_NODE_EVENTS"])
def test_input_past_a_limit_is_refused(limit, monkeypatch):
    monkeypatch.setattr(script, limit, 7)
    with pytest.raises(treecast.LimitError, match=" 7"):
        treecast.emulate(square(), "s", ["r"], [{"join": "a"}] * 8)


@pytest.mark.parametrize(
    ("strategy", "program"), [("dst-live", DstLive), ("controller", SwitchNode)]
)
def test_a_wrong_tree_is_never_returned(strategy, program, monkeypatch):
    monkeypatch.setattr(program, "membership_changed", lambda self: None)
    for event in ({"join": "b"}, {"leave": "r"}):
        with pytest.raises(treecast.VerificationError):
            treecast.emulate(square(), "s", ["r"], [event], strategy)


def test_exchanges_keep_the_tree_near_a_fresh_one(monkeypatch):
    graph, group = weighted(nx.grid_2d_graph(20, 20)), (210, range(0, 400, 37))
    events = treecast.random_events(graph, *group, 100, kinds=["join", "leave", "link_down"])
    exchanging = treecast.emulate(graph, *group, events).cost_ratio
    monkeypatch.setattr(DstLive, "_ask_for_trial", lambda *_: None)
    assert exchanging < 1.06 < treecast.emulate(graph, *group, events).cost_ratio


@pytest.mark.parametrize("removed", ["a", "b"])
def test_a_removed_nodes_link_cannot_be_named_by_its_index(removed):
    events = [{"remove_node": removed}, {"link_up": {"index": 1}}]
    with pytest.raises(treecast.InvalidInputError, match=r"no link .* with the index 1"):
        treecast.emulate(nx.path_graph("sab"), "s", [], events)
