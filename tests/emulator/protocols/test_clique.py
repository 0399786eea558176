import math
from itertools import pairwise

import networkx as nx
import pytest

import treecast
from tests.graphs import (
    COST_RANGES,
    as_network,
    assert_is_tree_of,
    distance_graph,
    mst_cost,
    random_group,
    random_multigraph,
    weighted,
)
from treecast_emulator.emulation import emulate
from treecast_emulator.fabric import Settings
from treecast_emulator.protocols.clique_mst import ROUNDS_PER_PHASE


def hierarchy(count):
    """Pairs, then pairs of pairs: Boruvka needs log2 n phases."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (a, b, (a ^ b).bit_length()) for a in range(count) for b in range(a)
    )
    return graph


def phases_to_span(graph, links_per_message=1):
    network = as_network(graph)
    settings = Settings(parts_per_message=links_per_message)
    outcome = emulate("clique-mst", network, 0, list(graph), settings)
    kruskal = nx.minimum_spanning_tree(graph, algorithm="kruskal")
    assert network.costs[outcome.parent_links[1:]].sum() == kruskal.size("weight")
    return outcome.phases[-1].rounds // ROUNDS_PER_PHASE


def test_it_equals_kruskal_within_log_log_n_phases():
    graphs = [
        weighted(nx.complete_graph(2 + seed % 40), seed, COST_RANGES[seed % 3 * 2])
        for seed in range(160)
    ]
    for graph in [*graphs, *map(hierarchy, (4, 15, 16, 17, 100, 256))]:
        assert phases_to_span(graph) <= math.ceil(math.log2(math.log2(len(graph)))) + 1


def test_larger_messages_take_fewer_phases():
    graph = hierarchy(128)
    phases = [phases_to_span(graph, links) for links in (1, 4, 16, 128)]
    assert phases == sorted(phases, reverse=True)
    assert phases[0] > phases[1] > phases[-1] == 1


def test_the_overlay_is_mapped_back_to_paths_with_both_costs():
    for seed in range(100):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        members = [source, *receivers]
        tree = treecast.solve(graph, source, receivers, "clique-mst")
        assert_is_tree_of(tree, graph, members)
        assert tree.cost <= tree.overlay.cost == mst_cost(distance_graph(graph, members))
        assert sorted(tunnel.child for tunnel in tree.overlay.links) == sorted(receivers)
        for tunnel in tree.overlay.links:
            assert (tunnel.path[0], tunnel.path[-1]) == (tunnel.parent, tunnel.child)
            assert all(graph.has_edge(*hop) for hop in pairwise(tunnel.path))
            assert tunnel.cost == nx.path_weight(graph, tunnel.path, "weight")


def test_a_group_past_the_limit_is_refused():
    with pytest.raises(treecast.LimitError, match="at most 1,000; this group has 1,001"):
        treecast.solve(nx.path_graph(1001), 0, algorithm="clique-mst")
