import random
from decimal import Decimal

import networkx as nx
import numpy as np
import pytest

from tests.service.formats.support import arcs, links, noted
from treecast import InvalidInputError
from treecast.formats.graphs import from_networkx

KINDS = [nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph]


def random_graph(kind, seed):
    chance = random.Random(seed)
    graph = kind()
    graph.add_nodes_from(chance.sample(range(5), 5))
    for _ in range(chance.randrange(20)):
        graph.add_edge(chance.randrange(5), chance.randrange(5), weight=chance.randrange(4))
    return graph


@pytest.mark.parametrize("kind", KINDS)
def test_every_direction_keeps_its_cost_and_key(kind):
    for seed in range(150):
        graph = random_graph(kind, seed)
        topology = from_networkx(graph)
        expected = graph.to_directed().edges(data="weight")
        assert arcs(topology) == sorted((str(u), str(v), cost) for u, v, cost in expected)
        if not graph.is_multigraph():
            continue
        back = topology.costs if topology.reverse_costs is None else topology.reverse_costs
        for link, (tail, head) in enumerate(zip(topology.tails, topology.heads, strict=True)):
            for start, end, cost in ((tail, head, topology.costs[link]), (head, tail, back[link])):
                edge = topology.nodes[start], topology.nodes[end], topology.key_from(link, start)
                assert np.isnan(cost) or graph.edges[edge]["weight"] == cost


def test_directions_that_agree_are_undirected_in_any_order():
    for seed in range(100):
        graph = random_graph(nx.MultiGraph, seed)
        edges = list(graph.to_directed().edges(data=True))
        random.Random(seed).shuffle(edges)
        topology = from_networkx(nx.MultiDiGraph(edges))
        assert (topology.reverse_costs, len(topology.tails)) == (None, graph.number_of_edges())


def test_nodes_are_the_callers_own_objects():
    switch = object()
    graph = nx.Graph([(switch, (1, 2), {"weight": Decimal("0.5")})])
    graph.add_node((1, 2), label="core", pos=np.array([3, 4]))
    topology = from_networkx(graph)
    assert topology.nodes == [switch, (1, 2)]
    assert (topology.labels, topology.latitudes[1], topology.costs[0]) == (["", "core"], 4, 0.5)


def test_views_are_graphs_too():
    view = nx.path_graph(4).subgraph([1, 2])
    assert links(from_networkx(view)) == [("1", "2", 1)]
    assert arcs(from_networkx(nx.DiGraph([(1, 2)]).reverse(copy=False))) == [("2", "1", 1)]


def test_hops():
    assert noted(from_networkx(nx.path_graph(3)), "costs are hops")
    assert from_networkx(nx.Graph([(1, 2, {"weight": 9})]), None).costs.tolist() == [1]


def test_a_graph_without_links_takes_any_weight():
    assert len(from_networkx(nx.empty_graph(1), "dist").costs) == 0


def test_missing_and_misspelt_weights():
    graph = nx.Graph([(1, 2, {"weight": 9}), (2, 3)])
    with pytest.raises(InvalidInputError, match="no 'weight': 2 - 3"):
        from_networkx(graph)
    assert from_networkx(graph, default_cost=4).costs.tolist() == [9, 4]
    with pytest.raises(InvalidInputError, match="'wieght'; the choices here are weight, hops"):
        from_networkx(graph, "wieght")


@pytest.mark.parametrize("cost", [-1, float("nan"), float("inf"), "cheap", [1], 1j])
def test_a_bad_cost_is_named_even_with_a_default(cost):
    with pytest.raises(InvalidInputError, match="link 'a' - 'b' has the"):
        from_networkx(nx.Graph([("a", "b", {"weight": cost})]), default_cost=1)


def test_ports_as_a_ryu_application_keeps_them():
    topology = from_networkx(nx.DiGraph([(1, 2, {"port": 7}), (2, 1, {"port": 9})]))
    assert (topology.tail_ports.tolist(), topology.head_ports.tolist()) == ([7], [9])
    assert from_networkx(nx.Graph([(1, 2, {"src_port": 7})])).tail_ports is None


def test_what_is_no_graph_is_named():
    with pytest.raises(InvalidInputError, match="not str"):
        from_networkx("net.gml")
