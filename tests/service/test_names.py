import gc
import unicodedata
import weakref

import networkx as nx
import pytest

from treecast import UnknownNodeError
from treecast.formats.graphs import from_networkx
from treecast.names import find_nodes

LABELS = {7: "Zürich", "007": "Springfield", (1, 2): "Springfield", "x": "7", "y": "New York"}


def network():
    graph = nx.Graph()
    graph.add_nodes_from((node, {"label": label}) for node, label in LABELS.items())
    return from_networkx(graph)


@pytest.mark.parametrize(
    ("name", "position"),
    [
        (7, 0),
        ("7", 0),
        ("007", 1),
        ((1, 2), 2),
        ("(1, 2)", 2),
        ("label:7", 3),
        ("Zürich", 0),
        (unicodedata.normalize("NFD", "Zürich"), 0),
        (" new  york", 4),
    ],
)
def test_names(name, position):
    assert find_nodes(network(), [name], "source") == [position]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Springfield", r"names 2 nodes: 'Springfield' \(ID 007\), 'Springfield' \(ID \(1, 2\)\)"),
        ("Zurich", "did you mean 'Zürich'"),
        ("York", "did you mean 'New York'"),
        ("07", "no node is named '07'"),
        ("", "the nodes include 'Zürich'"),
        ([], r"no node is named \[\]"),
    ],
)
def test_a_name_that_fits_no_single_node(name, message):
    with pytest.raises(UnknownNodeError, match=message) as caught:
        find_nodes(network(), [name], "receivers")
    assert caught.value.field == "receivers"


def test_the_index_does_not_keep_its_topology_alive():
    topology = network()
    find_nodes(topology, ["new york"], "source")
    alive = weakref.ref(topology)
    del topology
    gc.collect()
    assert alive() is None
