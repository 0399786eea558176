"""The example of a user's own node program."""

import networkx as nx
import pytest

from examples.node_program import cluster
from tests.graphs import as_network, random_multigraph
from treecast_emulator.fabric import Network, Settings

SETTINGS = {
    "compiled": Settings(),
    "interpreted": Settings(interpreted=True),
    "asynchronous": Settings(delays="random"),
}


@pytest.mark.parametrize("mode", SETTINGS)
def test_each_node_finds_the_lowest_id_in_range(mode):
    for seed in range(15):
        graph, radius = random_multigraph(seed), seed % 4
        fabric = cluster(as_network(graph), radius, SETTINGS[mode])
        nearby = [nx.single_source_shortest_path_length(graph, node, radius) for node in graph]
        assert fabric.read("head").tolist() == list(map(min, nearby))
        assert fabric.phases[0].rounds == radius


@pytest.mark.parametrize(
    ("heads", "costs", "cause"),
    [
        ([1], [0.5], "whole numbers"),
        ([1], [float("nan")], "whole numbers"),
        ([1], [-2], "negative"),
        ([1], [2**59], "below 2"),
        ([2], [1], "outside the nodes 0 to 1"),
        ([1, 0], [1], "differ in length"),
    ],
)
def test_a_network_that_the_fabric_cannot_carry_is_refused(heads, costs, cause):
    with pytest.raises(ValueError, match=cause):
        Network.from_links(2, [0], heads, costs)
