"""Controlled merging meets the bounds that the sqrt(n) rounds rest on."""

import math

import networkx as nx
import numpy as np
import pytest

from tests.graphs import as_network, random_multigraph, weighted
from treecast_emulator.emulation import emulate
from treecast_emulator.fabric import Fabric
from treecast_emulator.primitives.merging import (
    merge_fragments,
    phases_for,
    start_from_single_nodes,
)
from treecast_emulator.primitives.voronoi import grow_cells


def rising_path(count):
    """Every node's lightest link points the same way, so Boruvka makes one long fragment."""
    graph = nx.Graph()
    graph.add_weighted_edges_from((node, node + 1, node + 1) for node in range(count - 1))
    return graph


def hub_and_rim(count):
    """Its diameter is 2, and its MST a path."""
    graph = rising_path(count - 1)
    graph.add_weighted_edges_from((count - 1, node, 2 * count) for node in range(count - 1))
    return graph


def fragments_after(graph, phases):
    network = as_network(graph)
    fabric = Fabric(network, 0, list(graph))
    grow_cells(fabric)
    start_from_single_nodes(fabric)
    bound = merge_fragments(fabric, phases)
    ends, names = fabric.read_ends("in_tree"), fabric.read("fragment")
    assert set(ends.tolist()) <= {0, 2}
    forest = nx.empty_graph(len(graph))
    forest.add_edges_from(np.column_stack((network.tails, network.heads))[ends == 2].tolist())
    fragments = [forest.subgraph(nodes).copy() for nodes in nx.connected_components(forest)]
    assert len(set(names.tolist())) == len(fragments)
    assert all(len({names[node] for node in fragment}) == 1 for fragment in fragments)
    return forest, fragments, bound


GRAPHS = [
    rising_path(300),
    hub_and_rim(300),
    weighted(nx.grid_2d_graph(18, 18)),
    weighted(nx.grid_2d_graph(18, 18), costs=(1, 1)),
    weighted(nx.star_graph(100)),
    *(random_multigraph(seed, 200) for seed in range(15)),
]


@pytest.mark.parametrize("graph", GRAPHS)
def test_fragments_are_few_shallow_and_part_of_the_mst(graph):
    ordered = nx.Graph()
    for tail, head, cost in sorted(graph.edges(data="weight"), key=lambda link: -link[2]):
        ordered.add_edge(
            tail, head, weight=(cost * 1000 + min(tail, head)) * 1000 + max(tail, head)
        )
    mst = nx.minimum_spanning_tree(ordered)
    for phases in range(1, phases_for(math.ceil(math.sqrt(len(graph)))) + 1):
        forest, fragments, bound = fragments_after(graph, phases)
        assert all(mst.has_edge(*link) for link in forest.edges)
        assert min(map(len, fragments)) >= min(2**phases, len(graph))
        assert max(nx.diameter(f, usebounds=True) for f in fragments) <= bound <= 6 * 2**phases
    assert len(fragments) <= math.sqrt(len(graph))


def shallow_random(count):
    return weighted(nx.connected_watts_strogatz_graph(count, 6, 0.5, seed=1))


@pytest.mark.parametrize("family", [hub_and_rim, shallow_random])
@pytest.mark.parametrize("name", ["dst", "dst-elkin", "dst-cells"])
def test_on_low_diameter_graphs_rounds_grow_as_the_root_of_n(name, family):
    sizes, rounds = [256, 1024, 4096, 16384], []
    for count in sizes:
        outcome = emulate(name, as_network(family(count)), 0, range(count))
        rounds.append(sum(phase.rounds for phase in outcome.phases))
    exponent = np.polyfit(np.log(sizes), np.log(rounds), 1)[0]
    assert 0.3 < exponent < 0.65
    assert rounds[-1] < sizes[-1]
