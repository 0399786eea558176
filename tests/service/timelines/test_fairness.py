"""All strategies are scored alike, and `controller` does what a real server does."""

import math
import statistics

import networkx as nx
import pytest

import treecast
from tests.graphs import weighted
from tests.service.timelines.test_emulate import GRID, link, square
from treecast.timelines.events import renamed
from treecast.timelines.options import RANDOM_KINDS, STRATEGIES
from treecast.timelines.result import summarize


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_bridge_that_is_down_for_a_time_is_one_outage_under_every_strategy(strategy):
    for down_ms in (30, 5000):
        events = [link("link_down", 1, 2, at_ms=0), link("link_up", 1, 2, at_ms=down_ms)]
        timeline = treecast.emulate(nx.path_graph(4), 0, [1, 3], events, strategy)
        failure, recovery = timeline.steps
        assert down_ms + 10 < failure.outages[3] < math.inf
        assert (recovery.outages, summarize(timeline)["stranded"]) == ({}, 0)
        assert timeline.dark_ms == {1: 0, 3: failure.outages[3]}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_outage_that_never_ends_is_dark_until_the_last_event(strategy):
    events = [link("link_down", 1, 2, at_ms=5), {"leave": 1, "at_ms": 105}]
    timeline = treecast.emulate(nx.path_graph(4), 0, [1, 3], events, strategy)
    # The last packet was one hop from the receiver.
    assert (timeline.dark_ms[3], summarize(timeline)["stranded"]) == (99, 1)


def test_dark_receivers_do_not_make_a_tree_look_cheap():
    graph = square()
    graph.add_edge("s", "c", weight=1)
    events = [{"node_down": "c"}, link("link_down", "a", "r")]
    step = treecast.emulate(graph, "s", ["a", "r"], events, "controller", controller="c").steps[1]
    assert (step.unreached, step.cost, step.missing_cost, step.cost_ratio) == (("r",), 1, 4.5, 1)


def test_every_strategys_mean_cost_rests_on_the_same_steps():
    events = treecast.random_events(GRID, 0, [12, 24], 20, gap_ms=5)
    for strategy in STRATEGIES:
        steps = treecast.emulate(GRID, 0, [12, 24], events, strategy).steps
        assert not all(step.settled for step in steps)
        assert [step.cost_ratio is None for step in steps] == [not s.fresh_cost for s in steps]


def test_a_step_counts_for_as_long_as_it_lasts():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("s", "a", 4), ("s", "b", 4), ("a", "b", 1)])
    events = [{"join": "b", "at_ms": 0}, {"leave": "b", "at_ms": 300}, {"leave": "a", "at_ms": 400}]
    timeline = treecast.emulate(graph, "s", ["a"], events, "pim")
    assert timeline.cost_ratio == pytest.approx((300 * 8 / 5 + 100 * 1) / 400)


def test_the_controllers_own_times_add_to_an_outage():
    def outage(**times):
        events = [link("link_down", "a", "r")]
        return treecast.emulate(square(), "s", ["r"], events, "controller", **times).steps[0]

    # a's report takes one hop, r's rule two, and r's own report arrives during the computing.
    assert outage(compute_ms=30, install_ms=7).outage_ms == pytest.approx(10 + 1 + 37 + 2, abs=0.2)


def test_the_controller_moves_only_for_a_saving_past_its_threshold():
    def cost(threshold):
        events = [{"set_cost": {"link": {"tail": "s", "head": "a"}, "cost": 5}}]
        request = square(), "s", ["r"], events, "controller"
        return treecast.emulate(*request, reroute_threshold=threshold).steps[0].cost

    assert [cost(threshold) for threshold in (None, 0.24, 0.25)] == [4.5, 4.5, 6]


def test_the_controller_moves_a_tree_without_an_outage():
    graph, group = weighted(nx.grid_2d_graph(7, 7)), (24, [0, 6, 30, 45])
    events = treecast.random_events(graph, *group, 30, kinds=["join", "leave", "set_cost"])
    steps = treecast.emulate(graph, *group, events, "controller", reroute_threshold=0).steps
    assert max(step.links_changed for step in steps if "set_cost" in step.event) > 8
    assert all(set(step.outages) <= {step.event.get("join")} for step in steps)


def costs_on_a_server(client, graph, source, receivers, events, name):
    """The cost of a real group's tree after each event."""
    client.create_topology(graph, name)
    group = client.create_group(name, "239.1.1.1", str(source), list(map(str, receivers))).name
    for event in events:
        ((kind, what),) = renamed(event, str).items()
        if kind in ("join", "leave"):
            (client.join_group if kind == "join" else client.leave_group)(group, [what])
        else:
            client.update_topology(name, [{kind: what}])
        client.get_group(group, wait=True)
        yield client.get_group_revision(group).cost


@pytest.mark.sqlite
@pytest.mark.parametrize("kinds", [RANDOM_KINDS[:4], RANDOM_KINDS])
def test_the_controllers_trees_cost_what_a_real_servers_do(client, kinds):
    if "node_down" in kinds:
        graph = nx.relabel_nodes(weighted(nx.grid_2d_graph(7, 7)), str)
        group = "24", ["0", "6", "30", "45"]
    else:
        graph, group = (
            treecast.load("topohub:sndlib/germany50"),
            ("Berlin", ["Kiel", "Ulm", "Trier"]),
        )
    events = treecast.random_events(graph, *group, 30, kinds=kinds)
    real = statistics.fmean(costs_on_a_server(client, graph, *group, events, "net"))

    def emulated(**options):
        steps = treecast.emulate(graph, *group, events, "controller", **options).steps
        return statistics.fmean(step.cost for step in steps)

    assert emulated() == pytest.approx(real, rel=0.03)
    if "node_down" not in kinds:
        assert emulated(reroute_threshold=1) > 1.2 * real
