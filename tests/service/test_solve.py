"""`treecast.solve` on ordinary networks and ordinary mistakes."""

import csv
import io
import math
import random
from dataclasses import replace

import networkx as nx
import pytest

import treecast
from tests.graphs import assert_is_tree_of, random_group, random_multigraph, weighted
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast_emulator.registry import PROTOCOLS

every_algorithm = pytest.mark.parametrize("algorithm", PROTOCOLS)


def graph_of(*links, kind=nx.Graph):
    graph = kind()
    graph.add_weighted_edges_from(links)
    return graph


def ends(tree):
    return [(link.parent, link.child) for link in tree.links]


@every_algorithm
def test_an_untidy_network_and_group(algorithm):
    graph = graph_of(("a", "a", 1), ("b", "c", 0), ("c", "d", 0.2), kind=nx.MultiGraph)
    graph.add_edge("a", "b", key="dear", weight=5)
    graph.add_edge("a", "b", key="cheap", weight=0.1)
    graph.add_edge("far", "away", weight=1)
    graph.add_node("alone")
    tree = treecast.solve(graph, "a", ["d", "a", "d"], algorithm)
    assert ends(tree) == [("a", "b"), ("b", "c"), ("c", "d")]
    assert (tree.cost, tree.links[0].key, tree.receivers) == (0.3, "cheap", ("d",))
    assert tree.deliveries[0].hops == 3
    assert treecast.solve(graph, "a", None, algorithm).links == tree.links


@every_algorithm
@pytest.mark.parametrize("source", [1, "alone"])
def test_no_receivers_make_an_empty_tree(algorithm, source):
    graph = nx.path_graph(4)
    graph.add_node("alone")
    tree = treecast.solve(graph, source, [], algorithm)
    assert (tree.links, tree.cost, list(tree.to_networkx())) == ((), 0, [source])


@every_algorithm
def test_all_costs_zero(algorithm):
    graph = weighted(nx.complete_graph(9), costs=(0, 0))
    assert_is_tree_of(treecast.solve(graph, 4, [0, 8], algorithm), graph, [0, 4, 8])


@every_algorithm
@pytest.mark.parametrize("unit", [1e-300, 1e-9, 1 / 3, 1e15, 1e300])
def test_costs_of_any_size_give_the_tree_that_whole_ones_do(algorithm, unit):
    graph = weighted(nx.grid_2d_graph(4, 4), costs=(1, 10**6))
    whole = treecast.solve(graph, 0, [5, 10, 15], algorithm)
    for _, _, link in graph.edges(data=True):
        link["weight"] *= unit
    tree = treecast.solve(graph, 0, [5, 10, 15], algorithm)
    assert ends(tree) == ends(whole)
    assert math.isclose(tree.cost, whole.cost * unit)


def test_rounded_costs_are_noted_and_reported_in_the_callers_numbers():
    tree = treecast.solve(graph_of((0, 1, 1e-30), (1, 2, 1e6)), 0, [2])
    assert [link.cost for link in tree.links] == [1e-30, 1e6]
    assert any("rounded" in note for note in tree.notes)


def test_any_hashable_is_a_node_name():
    names = [(0, 1), "7", "007", 7.5, frozenset("x"), -3]
    tree = treecast.solve(nx.path_graph(names), (0, 1), [-3])
    assert [link.child for link in tree.links] == names[1:]


def test_the_order_in_which_a_graph_was_built_breaks_no_tie():
    for seed in range(40):
        graph = nx.Graph(random_multigraph(seed))
        source, receivers = random_group(graph, seed)
        links = [(head, tail, cost) for tail, head, cost in graph.edges(data="weight")]
        random.Random(seed).shuffle(links)
        first, second = (treecast.solve(g, source, receivers) for g in (graph, graph_of(*links)))
        assert (ends(first), first.phases) == (ends(second), second.phases)


@every_algorithm
def test_unreachable_members_are_named(algorithm):
    with pytest.raises(treecast.UnreachableError, match="'a' cannot reach 'x', 'y'") as caught:
        treecast.solve(graph_of(("a", "b", 1), ("x", "y", 1)), "a", ["b", "x", "y"], algorithm)
    assert list(caught.value.receivers) == ["x", "y"]


@pytest.mark.parametrize("cost", [-1, math.nan, math.inf])
def test_a_bad_cost_names_its_link(cost):
    with pytest.raises(treecast.InvalidInputError, match="'b' - 'c'"):
        treecast.solve(graph_of(("a", "b", 1), ("b", "c", cost)), "a", ["b"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"source": "Berln"}, "no node is named 'Berln'; did you mean 'Berlin'"),
        ({"source": None}, "name a source"),
        ({"receivers": ["Paris"]}, "no node is named 'Paris'"),
        ({"receivers": "Bonn"}, r"such as \['Bonn'\]"),
        ({"algorithm": "dst_cell"}, "did you mean 'dst-cells'"),
        ({"max_rounds": -1}, "max_rounds is -1"),
        ({"symmetrize": "sum"}, "choose from max, mean, min"),
        ({"delays": "link"}, "needs the delay of every link"),
        ({"links_per_message": 2}, "for clique-mst alone"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    request = {"source": "Berlin", "receivers": ["Bonn"]} | arguments
    with pytest.raises(treecast.InvalidInputError, match=cause):
        treecast.solve(graph_of(("Berlin", "Bonn", 1)), **request)


def test_the_trace_file_speaks_the_callers_names_and_recounts(tmp_path):
    graph = nx.relabel_nodes(weighted(nx.cycle_graph(6)), {0: "=SUM(A1)", 1: "a,\r\nb", 2: "c\rd"})
    tree = treecast.solve(graph, 3, ["=SUM(A1)"], trace=tmp_path / "trace.csv")
    with (tmp_path / "trace.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == ["round", "phase", "sender", "receiver", "bits", "payload"]
    assert {row["sender"] for row in rows} == {"'=SUM(A1)", "a,\r\nb", "c\rd", "3", "4", "5"}
    assert (len(rows), sum(int(row["bits"]) for row in rows)) == (tree.messages, tree.bits)
    links = [row["link"] for row in rows]
    assert tree.busiest_link.messages == max(map(links.count, set(links)))


def test_an_interpreted_run_is_the_same_run():
    graph, traces = weighted(nx.petersen_graph()), (io.StringIO(), io.StringIO())
    assert treecast.solve(graph, 0, [7, 8], trace=traces[0]) == treecast.solve(
        graph, 0, [7, 8], trace=traces[1], interpreted=True
    )
    assert traces[0].getvalue() == traces[1].getvalue()


def test_link_delays_give_a_completion_time_that_scales_with_them():
    topology = treecast.load("topohub:sndlib/abilene")
    slower = replace(topology, delays_ms=topology.delays_ms * 10)
    fast, slow = (
        treecast.solve(t, 0, [3, 7], "dst-cells", delays="link") for t in (topology, slower)
    )
    assert fast.timing.completion_ms > fast.rounds * topology.delays_ms.min()
    assert slow.timing.completion_ms == pytest.approx(10 * fast.timing.completion_ms, rel=1e-4)
    assert fast.phases == treecast.solve(topology, 0, [3, 7], "dst-cells").phases


def test_budgets_deadlines_and_cancellation_stop_a_run():
    topology = treecast.load("topohub:sndlib/germany50")
    with pytest.raises(treecast.BudgetExceededError, match="10 rounds in phase bfs"):
        treecast.solve(topology, 0, max_rounds=10)
    with pytest.raises(treecast.CancelledError, match="deadline passed"):
        treecast.solve(topology, 0, timeout=-1)
    seen = []
    control = Control(progress=seen.append, cancelled=lambda: seen and seen[-1].phase == "merge")
    with pytest.raises(treecast.CancelledError, match="cancelled in phase merge"):
        compute_tree(topology, 0, [9], Options(), control)
    assert list(dict.fromkeys(p.phase for p in seen)) == ["bfs", "spf", "reweight", "merge"]
    assert [p.messages for p in seen] == sorted(p.messages for p in seen)
