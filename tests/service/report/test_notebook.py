"""Trees and timelines draw themselves, and are otherwise the plain values that they were."""

import copy
import dataclasses
import gc
import pickle
import weakref
from xml.etree import ElementTree

import networkx as nx
import pytest

import treecast
from tests.servers import ring
from treecast.report import notebook


def parts(result):
    root = ElementTree.fromstring(result._repr_svg_())
    strokes = {one.get("id"): one.get("d").count("M") for one in root.iter() if one.get("d")}
    return strokes, {one.text for one in root.iter() if one.tag.endswith("text")}


def test_a_tree_is_drawn_on_its_topology_or_alone(monkeypatch):
    strokes, texts = parts(treecast.solve(ring(), "a", ["c"]))
    assert (strokes["links"], strokes["tree"], set("abcdef") <= texts) == (6, 2, True)
    monkeypatch.setattr(notebook, "MAX_LINKS", 5)
    assert parts(treecast.solve(ring(), "a", ["c"]))[0]["links"] == 2
    assert parts(treecast.solve(ring(), "a", []))[1] >= {"a"}


def test_a_timeline_names_its_events_as_text():
    graph = nx.relabel_nodes(ring(), {"c": "<b>&"})
    events = [{"join": "<b>&"}, {"node_down": "b"}, {"node_down": "d"}]
    assert parts(treecast.emulate(graph, "a", [], events))[1] >= {"join <b>&", "node_down d", "∞"}
    assert "cost" in parts(treecast.emulate(graph, "a", [], []))[1]


@pytest.mark.sqlite
def test_a_servers_results_are_drawn_too(client):
    client.create_topology(ring(), "net")
    assert parts(client.solve(ring(), "a", ["c"]))[0]["links"] == 6
    assert parts(client.solve("net", "a", ["c"]))[0]["tree"] == 2
    assert "join c" in parts(client.emulate("net", "a", [], [{"join": "c"}]))[1]


def test_the_picture_is_no_part_of_the_value_and_keeps_no_topology():
    topology = treecast.load(ring())
    tree, alive = treecast.solve(topology, "a", ["c"]), weakref.ref(topology)
    del topology
    gc.collect()
    assert alive() is None
    for twin in (pickle.loads(pickle.dumps(tree)), copy.copy(tree), dataclasses.replace(tree)):
        assert (twin, twin._repr_svg_()) == (tree, None)
    assert treecast.Tree(**vars(tree)) == tree


def test_load_takes_a_networkx_graph_and_refuses_other_things_clearly():
    graph = ring()
    nx.set_edge_attributes(graph, 5, "toll")
    assert treecast.solve(treecast.load(graph), "a", ["c"]).cost == 2
    assert treecast.solve(treecast.load(graph), "a", ["c"], weight="toll").cost == 10
    assert treecast.solve(treecast.load(graph, weight="toll"), "a", ["c"]).cost == 10
    with pytest.raises(treecast.InvalidInputError, match="path or a networkx graph, not list"):
        treecast.load([("a", "b")])
