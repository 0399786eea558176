import pickle
from dataclasses import FrozenInstanceError

import networkx as nx
import pytest

import treecast
from treecast.tree import Delivery, TreeLink


def test_links_and_deliveries_are_as_their_constructors_make_them():
    graph = nx.MultiGraph()
    graph.add_edge("a", "b", key="fibre", weight=7, delay_ms=2.5)
    tree = treecast.solve(graph, "b", ["a"])
    rows = (*tree.links, *tree.deliveries)
    expected = TreeLink("b", "a", cost=7, index=0, key="fibre", delay_ms=2.5), Delivery("a", 1, 2.5)
    assert rows == expected == pickle.loads(pickle.dumps(rows))
    assert hash(rows) == hash(expected)
    for row in rows:
        with pytest.raises(FrozenInstanceError):
            row.delay_ms = 0
