"""Every protocol follows the controller's weights, and reports the user's costs."""

import networkx as nx
import numpy as np
import pytest

from tests.service.live.networks import message_of
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast.wire.graphs import decode_graph
from treecast_emulator.registry import PROTOCOLS


@pytest.mark.parametrize("algorithm", PROTOCOLS)
@pytest.mark.parametrize("free", range(3))
def test_the_tree_takes_the_way_that_is_free_in_the_direction_of_flow(algorithm, free):
    graph = nx.MultiGraph([("r", "a"), ("r", "a"), ("r", "a"), ("a", "s")])
    nx.set_edge_attributes(graph, 0.5, "cost")
    surcharges = np.zeros((4, 2))
    surcharges[:3, 1] = 1e-7  # From a to r.
    surcharges[free] = 9, 0
    topology, control = decode_graph(message_of(graph)), Control(interpreted=True)
    tree = compute_tree(topology, "s", ["r"], Options(algorithm=algorithm), control, surcharges)
    assert [link.index for link in tree.links] == [3, free]
    assert tree.cost == tree.protocol_cost == tree.shortest_path_tree_cost == 1
