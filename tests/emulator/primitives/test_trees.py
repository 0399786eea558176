"""The BFS tree and the shortest-path forest, against networkx."""

import networkx as nx
import pytest

from tests.graphs import as_network, random_group, random_multigraph
from treecast_emulator.fabric import Fabric
from treecast_emulator.primitives.bfs import build_bfs_tree
from treecast_emulator.primitives.voronoi import grow_cells


def test_the_bfs_tree_has_true_depths_and_totals_at_its_stated_price():
    for seed in range(100):
        graph = random_multigraph(seed)
        network, (source, receivers) = as_network(graph), random_group(graph, seed)
        fabric = Fabric(network, source, receivers)
        build_bfs_tree(fabric)
        depths = nx.single_source_shortest_path_length(graph, source)
        height = max(depths.values())
        totals = [fabric.agreed(name) for name in ("height", "node_count", "member_count")]
        assert totals == [height, len(graph), 1 + len(receivers)]
        assert dict(enumerate(fabric.read("depth"))) == depths
        assert 3 * height <= fabric.phases[0].rounds <= 3 * height + 1
        assert fabric.phases[0].messages == 2 * network.link_count + len(graph) - 1


@pytest.mark.parametrize("thrifty", [False, True])
def test_each_node_joins_a_nearest_member_and_the_end_is_detected_in_time(thrifty):
    for seed in range(200):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        fabric = Fabric(as_network(graph), source, receivers)
        depth_bound = grow_cells(fabric, thrifty=thrifty)
        height = fabric.agreed("height")

        # A hop is worth less than any difference in cost.
        def length(_, __, links):
            return 1000 * min(link["weight"] for link in links.values()) + 1

        labels = nx.multi_source_dijkstra_path_length(graph, {source, *receivers}, weight=length)
        distances, hops, origins = map(fabric.read, ("distance", "hops", "origin"))
        assert dict(enumerate(1000 * distances + hops)) == labels
        for origin in {source, *receivers}:
            own = nx.single_source_dijkstra_path_length(graph, origin, weight=length)
            assert all(own[node] == labels[node] for node in graph if origins[node] == origin)
        assert max(hops) <= depth_bound
        assert fabric.phases[1].rounds <= max(hops) + 3 * height + 1
