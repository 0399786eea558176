"""Undirected protocols on links that cost differently each way."""

import networkx as nx
import pytest

import treecast
from tests.graphs import assert_is_tree_of, weighted
from treecast_emulator.registry import PROTOCOLS

UNDIRECTED = [name for name, protocol in PROTOCOLS.items() if not protocol.directed]


def three_ways():
    """From s to t. Each rule prefers another way."""
    graph = nx.DiGraph()
    for via, ahead, back in (("max", 6, 5), ("mean", 7, 2), ("min", 20, 1)):
        graph.add_weighted_edges_from([("s", via, ahead), (via, "s", back)])
        graph.add_weighted_edges_from([("t", via, 100), (via, "t", 100)])
    return graph


@pytest.mark.parametrize("algorithm", UNDIRECTED)
def test_they_refuse_naming_a_link_and_the_ways_out(algorithm):
    cause = "'s' - 'max' costs 6 one way and 5 back.*dmst or spt.*symmetrize"
    with pytest.raises(treecast.InvalidInputError, match=cause):
        treecast.solve(three_ways(), "s", ["t"], algorithm)


@pytest.mark.parametrize("algorithm", UNDIRECTED)
@pytest.mark.parametrize(("rule", "cost"), [("max", 106), ("mean", 107), ("min", 120)])
def test_symmetrized_trees_report_the_true_cost(algorithm, rule, cost):
    tree = treecast.solve(three_ways(), "s", ["t"], algorithm, symmetrize=rule)
    assert_is_tree_of(tree, three_ways(), ["s", "t"])
    assert (tree.links[0].child, tree.cost) == (rule, cost)


def test_a_digraph_whose_directions_agree_is_undirected():
    graph = weighted(nx.petersen_graph())
    both_ways, plain = (treecast.solve(g, 0, [6, 7]) for g in (graph.to_directed(), graph))
    assert (both_ways.cost, both_ways.phases) == (plain.cost, plain.phases)


def test_one_way_links_are_never_crossed_backward():
    graph = nx.DiGraph([("s", "a"), ("b", "s")])
    for algorithm in ("dmst", "spt"):
        with pytest.raises(treecast.UnreachableError, match="cannot reach 'b'"):
            treecast.solve(graph, "s", ["a", "b"], algorithm)
        assert treecast.solve(graph, "s", None, algorithm).receivers == ("a",)
    with pytest.raises(treecast.UnreachableError, match="without one-way links; choose dmst"):
        treecast.solve(graph, "s", ["a"], symmetrize="min")
