from collections import Counter
from functools import partial

import networkx as nx
import pytest

from tests.service.formats.support import links, read
from treecast import InvalidInputError, LimitError, generators
from treecast.formats.export import export_generated

FAMILIES = [
    partial(generators.fat_tree, 4, max_cost=9),
    partial(generators.leaf_spine, 5, 2, max_cost=9),
    partial(generators.grid, 3, 4, max_cost=9),
    partial(generators.ring, 7, max_cost=9),
    partial(generators.wheel, 7, max_cost=9),
    partial(generators.waxman, 40, degree=1.5),
    partial(generators.scale_free, 30, max_cost=9),
]


def graph_of(topology):
    graph = nx.MultiGraph([link[:2] for link in links(topology)])
    graph.add_nodes_from(map(str, topology.nodes))
    return graph


@pytest.mark.parametrize("family", FAMILIES)
def test_seeded_connected_and_read_back(family):
    assert links(family(seed=1)) == links(family(seed=1)) != links(family(seed=2))
    for seed in range(5):
        topology = generators.with_terminals(family(seed=seed), 3, seed=seed)
        assert nx.is_connected(graph_of(topology))
        for format in ("json", "graphml", "csv"):
            again = read(export_generated(topology, format))
            assert links(again) == links(topology)
            terminals = () if format == "csv" else topology.terminals
            assert list(map(str, again.terminals)) == list(map(str, terminals))


def test_fat_tree():
    graph = graph_of(generators.fat_tree(6))
    assert Counter(degree for _, degree in graph.degree) == {6: 9 + 18, 3: 18}
    assert len(list(nx.all_shortest_paths(graph, "edge0-0", "edge5-2"))) == 9


def test_leaf_spine_and_grid():
    assert nx.is_isomorphic(
        graph_of(generators.leaf_spine(4, 2)), nx.complete_bipartite_graph(4, 2)
    )
    assert nx.is_isomorphic(graph_of(generators.grid(3, 5)), nx.grid_2d_graph(3, 5))


def test_waxman_has_the_degree_asked_for_and_favours_short_links():
    near, far = (generators.waxman(400, degree=6, alpha=alpha) for alpha in (0.05, 5))
    assert 2 * len(near.tails) / 400 == pytest.approx(6, rel=0.1)
    assert 2 * near.costs.mean() < far.costs.mean()


def test_ring_and_wheel():
    assert nx.is_isomorphic(graph_of(generators.ring(9)), nx.cycle_graph(9, nx.MultiGraph))
    wheel = nx.Graph()
    wheel.add_weighted_edges_from(links(generators.wheel(21, max_cost=9)))
    assert nx.is_isomorphic(wheel, nx.wheel_graph(21))
    assert all("20" not in nx.shortest_path(wheel, "0", str(node), "weight") for node in range(20))


def test_scale_free_has_hubs():
    assert max(degree for _, degree in graph_of(generators.scale_free(1000)).degree) > 40


def test_bad_sizes():
    with pytest.raises(InvalidInputError, match="k must be even"):
        generators.fat_tree(3)
    with pytest.raises(InvalidInputError, match="terminals must be from 0 to 4"):
        generators.with_terminals(generators.grid(2, 2), 5)
    with pytest.raises(LimitError):
        generators.grid(10**6, 10**6)
