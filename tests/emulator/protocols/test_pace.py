"""Every instance of PACE 2018, against SciPy's distances and the published optima."""

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

import treecast
from tests.datasets import pace_bounds

pytestmark = pytest.mark.datasets
SHARDS = 8


def lightest(count, tails, heads, costs):
    """As a matrix, which holds only the cheapest of parallel links."""
    order = np.argsort(costs, kind="stable")
    pairs = np.sort(np.column_stack((tails, heads))[order], axis=1)
    pairs, first = np.unique(pairs, axis=0, return_index=True)
    return csr_array((costs[order][first], tuple(pairs.T.astype(np.int32))), shape=(count, count))


def mst_of_distances(topology, terminals):
    """By Mehlhorn's theorem, it is the MST of the shortest paths between adjacent Voronoi cells."""
    count, tails, heads = len(topology.nodes), topology.tails, topology.heads
    distances, _, cells = csgraph.dijkstra(
        lightest(count, tails, heads, topology.costs),
        directed=False,
        indices=terminals,
        min_only=True,
        return_predecessors=True,
    )
    cells[terminals] = terminals
    between = cells[tails] != cells[heads]
    # SciPy's MST takes a zero for no link, so add 1 to each.
    lengths = distances[tails] + topology.costs + distances[heads] + 1
    closure = lightest(count, cells[tails][between], cells[heads][between], lengths[between])
    return csgraph.minimum_spanning_tree(closure).sum() - (len(terminals) - 1)


@pytest.mark.parametrize("shard", range(SHARDS))
def test_all_variants_give_one_valid_tree_within_the_guarantee(shard):
    instances = sorted(pace_bounds().items())[shard::SHARDS]
    assert instances
    for path, (lower, best) in instances:
        topology = treecast.load(path)
        tree = treecast.solve(topology)
        terminals = topology.terminals
        shape = tree.to_networkx()
        assert len(shape) == len(tree.links) + 1
        assert {n for n, degree in shape.degree if degree == 1} <= set(terminals) <= set(shape)
        assert tree.cost == topology.costs[[link.index for link in tree.links]].sum()

        positions = {node: position for position, node in enumerate(topology.nodes)}
        assert tree.cost <= mst_of_distances(topology, [positions[t] for t in terminals]), path
        assert lower <= tree.cost <= 2 * (1 - 1 / len(terminals)) * best, path
        heuristic, most = (
            treecast.solve(topology, algorithm="sph"),
            mst_of_distances(topology, [positions[t] for t in terminals]),
        )
        assert lower <= heuristic.cost <= most * (9 / 8 if len(terminals) > 65 else 1), path
        for variant in ("dst-cells", "dst-elkin", "dst-ghs"):
            assert treecast.solve(topology, algorithm=variant).links == tree.links, path


def test_the_heuristic_is_within_three_percent_of_the_small_instances_optima():
    optima = {
        path: best for path, (_, best) in pace_bounds().items() if path.parent.name == "Track1"
    }
    costs = (treecast.solve(treecast.load(path), algorithm="sph").cost for path in optima)
    assert np.mean([cost / best for cost, best in zip(costs, optima.values(), strict=True)]) <= 1.03
