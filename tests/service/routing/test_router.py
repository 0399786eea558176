"""The baseline's shortest paths, and the order that breaks their ties."""

import networkx as nx
import numpy as np
import pytest

from treecast.routing.router import UNREACHED, Router
from treecast_emulator.network import BARRED, Network

NODES = 30


@pytest.mark.parametrize("costs", [(BARRED, 1, 1, 2, 3), (BARRED, 0, 0, 1, 2)], ids=str)
@pytest.mark.parametrize("seed", range(20))
def test_each_node_takes_the_cheapest_path_then_the_fewest_hops_then_the_first_link(seed, costs):
    rng = np.random.default_rng(seed)
    ends, both_ways = rng.integers(0, NODES, (2, 60)), rng.choice(costs, (2, 60))
    network = Network.from_links(NODES, *ends, *both_ways)
    graph = nx.MultiDiGraph()
    graph.add_node(0)
    for link, (tail, head) in enumerate(zip(network.tails, network.heads, strict=True)):
        for arc, cost in (((tail, head), network.costs), ((head, tail), network.reverse_costs)):
            if cost[link] != BARRED:
                graph.add_edge(*arc, link, weight=cost[link] * NODES + 1)  # Hops come second.
    best = nx.single_source_dijkstra_path_length(graph, 0)

    distances, links = Router(network).paths_from(0)
    for node in range(NODES):
        arcs = graph.in_edges(node, keys=True, data="weight") if node in best else ()
        tight = [link for tail, _, link, step in arcs if best.get(tail) == best[node] - step]
        assert distances[node] == (best[node] // NODES if node in best else UNREACHED)
        assert links[node] == min(tight, default=-1)
