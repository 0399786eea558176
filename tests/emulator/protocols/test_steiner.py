"""The four DST variants, against networkx, brute force and each other."""

import math

import networkx as nx
import pytest

import treecast
from tests.graphs import (
    as_network,
    assert_is_tree_of,
    distance_graph,
    mst_cost,
    random_group,
    random_multigraph,
    steiner_optimum,
    weighted,
)
from treecast_emulator.emulation import emulate
from treecast_emulator.fabric import Settings


def test_dst_costs_at_most_the_mst_of_the_members_distances():
    for seed in range(300):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        tree = treecast.solve(graph, source, receivers)
        assert_is_tree_of(tree, graph, [source, *receivers])
        assert tree.cost <= mst_cost(distance_graph(graph, [source, *receivers]))


@pytest.mark.parametrize("name", ["dst", "clique-mst"])
def test_the_guarantee_holds_against_brute_force(name):
    for seed in range(80):
        graph = random_multigraph(seed, largest=9)
        source, receivers = random_group(graph, seed)
        optimum, members = steiner_optimum(graph, [source, *receivers]), 1 + len(receivers)
        cost = treecast.solve(graph, source, receivers, name).cost
        assert optimum <= cost <= 2 * (members - 1) * optimum / members


def test_the_guarantee_is_tight_on_a_wheel():
    graph = nx.Graph()
    graph.add_weighted_edges_from((node, "hub", 100) for node in range(10))
    graph.add_weighted_edges_from((node, node + 1, 199) for node in range(9))
    assert treecast.solve(graph, 0, range(10)).cost == 9 * 199


def test_a_broadcast_costs_what_the_mst_does():
    for seed in range(200):
        graph = random_multigraph(seed)
        assert treecast.solve(graph, seed % len(graph)).cost == mst_cost(graph)


@pytest.mark.parametrize("name", ["dst-cells", "dst-elkin", "dst-ghs"])
def test_the_variants_give_the_links_that_dst_gives(name):
    merged = 0
    for seed in range(400):
        graph = random_multigraph(seed, largest=40 if seed % 8 else 400)
        source, receivers = random_group(graph, seed)
        tree = treecast.solve(graph, source, receivers, name, seed=seed)
        assert tree.links == treecast.solve(graph, source, receivers).links
        merged += any(phase.name in ("merge", "ghs") for phase in tree.phases)
    assert merged >= 10


@pytest.mark.parametrize("costs", [(0, 1), (1, 1000)])
def test_ghs_gives_one_tree_under_any_delays_within_its_message_bound(costs):
    graph = weighted(nx.connected_watts_strogatz_graph(40, 6, 0.3, seed=2), costs=costs)
    network, receivers = as_network(graph), range(0, 40, 2)
    expected = emulate("dst", network, 0, receivers).parent_links.tolist()
    counts = set()
    for seed in range(200):
        outcome = emulate("dst-ghs", network, 0, receivers, Settings(delays="random", seed=seed))
        assert outcome.parent_links.tolist() == expected
        counts |= {phase.messages for phase in outcome.phases if phase.name == "ghs"}
    assert len(counts) > 5
    assert max(counts) <= 5 * 40 * math.log2(40) + 2 * network.link_count


def test_ghs_uses_all_its_kinds_of_message():
    rows = []
    network = as_network(weighted(nx.grid_2d_graph(8, 8)))
    emulate("dst-ghs", network, 0, range(64), Settings(delays="random", trace=rows.extend))
    kinds = {row.payload.split()[0] for row in rows if row.phase == "ghs"}
    assert kinds >= {"connect", "initiate", "test", "accept", "reject", "report", "change_core"}


SHAPES = {
    "grid": nx.grid_2d_graph(45, 45),
    "ladder": nx.ladder_graph(500),
    "small world": nx.connected_watts_strogatz_graph(2000, 6, 0.2, seed=3),
    "scale-free": nx.barabasi_albert_graph(2000, 2, seed=4),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_cells_save_much_on_usual_groups_and_lose_little_on_any(shape):
    graph = weighted(SHAPES[shape])
    for gap in (100, 20, 5, 2, 1):
        dst, cells = (
            treecast.solve(graph, 0, range(0, len(graph), gap), name)
            for name in ("dst", "dst-cells")
        )
        assert cells.rounds <= 1.25 * dst.rounds
        assert cells.messages <= 1.25 * dst.messages
        if gap == 100:
            assert cells.messages < dst.messages / 2
            # On the ladder both spend most of their rounds in crossing it.
            assert cells.rounds < dst.rounds / (1 if shape == "ladder" else 4)


def test_spt_gives_each_receiver_its_cheapest_path():
    for seed in range(200):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        tree = treecast.solve(graph, source, receivers, "spt")
        assert_is_tree_of(tree, graph, [source, *receivers])
        along = nx.single_source_dijkstra_path_length(tree.to_networkx(), source)
        assert along.items() <= nx.single_source_dijkstra_path_length(graph, source).items()
        assert tree.cost == tree.shortest_path_tree_cost
