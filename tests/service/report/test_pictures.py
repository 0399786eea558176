"""Layouts, the SVG, and what the page's markup may hold."""

import itertools
import re
from html.parser import HTMLParser
from itertools import groupby, product
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

import treecast
from tests.service.report.pages import ABILENE, HOSTILE, data_of, hostile_ring, report
from treecast import generators
from treecast.report.drawing import draw
from treecast.report.layout import lay_out
from treecast.report.svg import export_svg

SVG = "{http://www.w3.org/2000/svg}"
NAN = float("nan")


def points_of(graph, places=None):
    tails, heads = np.array(graph.edges, np.int64).reshape(-1, 2).T
    x, y = (None, None) if places is None else np.array(places, float).T
    layout = lay_out(len(graph), tails, heads, x, y)
    points = layout.x + 1j * layout.y
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(4))) == len(graph)
    return points, layout


def test_a_map_has_north_up_and_keeps_angles():
    (home, east, north), _ = points_of(nx.path_graph(3), [(10.5, 60), (10.7, 60), (10.5, 60.1)])
    assert east - home == pytest.approx(1, abs=0.01)
    assert north - home == pytest.approx(-1j, abs=0.01)


def test_a_network_around_the_pacific_stays_whole():
    places = [(139.7, 35.7), (-157.9, 21.3), (-122.4, 37.8)]
    (tokyo, honolulu, san_francisco), _ = points_of(nx.path_graph(3), places)
    assert tokyo.real < honolulu.real < san_francisco.real


def test_tiers_of_switches_are_no_map():
    fabric = generators.leaf_spine(160, 4)
    x, y = fabric.longitudes, fabric.latitudes
    layout = lay_out(164, fabric.tails, fabric.heads, x, y)
    assert layout.wrap is None
    assert layout.y.max() == pytest.approx(np.ptp(y) / np.ptp(x))


def test_nodes_without_coordinates_or_at_one_place_are_all_visible():
    graph = nx.path_graph(5)
    graph.add_node(5)
    places = [(0, 0), (NAN, NAN), (800, 0), (800, 800), (800, 800), (NAN, NAN)]
    points, layout = points_of(graph, places)
    assert points[1] == pytest.approx((points[0] + points[2]) / 2)
    assert abs(points[3] - points[4]) < 0.05
    assert "without coordinates (2)" in layout.note


@pytest.mark.parametrize("side", [5, 24])
@pytest.mark.parametrize("zeros", [False, True])
def test_a_mesh_without_coordinates_is_unfolded(side, zeros):
    mesh = nx.grid_2d_graph(side, side)
    true = np.array([complex(*node) for node in mesh])
    points, _ = points_of(
        nx.convert_node_labels_to_integers(mesh), [(0, 0)] * side**2 if zeros else None
    )
    drawn, wanted = (np.abs(at[:, None] - at).ravel() for at in (points, true))
    assert np.corrcoef(drawn, wanted)[0, 1] > 0.98


def test_components_are_kept_apart():
    graphs = [nx.star_graph(9), nx.complete_graph(4), nx.path_graph(7), nx.empty_graph(3)]
    graph = nx.disjoint_union_all(graphs)
    points, _ = points_of(graph)
    parts = [points[list(nodes)] for nodes in nx.connected_components(graph)]
    for one, other in itertools.combinations(parts, 2):
        axes = ((one.real, other.real), (one.imag, other.imag))
        assert any(a.max() < b.min() or b.max() < a.min() for a, b in axes)
    points_of(nx.empty_graph(1))


def test_the_svg_shows_the_tree_on_its_topology():
    topology = treecast.load(ABILENE[0])
    tree = treecast.solve(topology, *ABILENE[1:])
    picture = ElementTree.fromstring(export_svg(tree, topology))
    assert picture.find("*[@id='links']").get("d").count("M") == 14
    assert picture.find("*[@id='tree']").get("d").count("M") == len(tree.links)
    assert len(picture.find("*[@id='receivers']")) == 3
    x = {text.text: float(text.get("x")) for text in picture.iter(SVG + "text")}
    assert x["Seattle"] < x["Houston"] < x["New York"]


def test_names_stay_text_in_the_svg():
    topology = hostile_ring()
    picture = ElementTree.fromstring(export_svg(treecast.solve(topology, HOSTILE[0]), topology))
    tags = {part.tag.removeprefix(SVG) for part in picture.iter()}
    assert tags == {"svg", "title", "desc", "rect", "path", "g", "circle", "text"}
    assert "<!-- <script>" in [text.text for text in picture.iter(SVG + "text")]


def tags_of(html):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, attributes))
    parser.feed(html)
    return tags


def test_names_change_no_markup_and_the_page_names_no_other_file():
    html = report(hostile_ring(), HOSTILE[0])[1].html
    assert tags_of(html) == tags_of(report(*ABILENE)[1].html)
    assert data_of(html)["nodes"]["ids"] == HOSTILE
    assert not re.search(r"https?:|url\(|@import", html)
    assert html == report(hostile_ring(), HOSTILE[0])[1].html


def test_a_fabric_without_coordinates_is_set_in_rows_and_no_other_network_is():
    def rows(graph):
        topology = treecast.load(graph)
        drawing = draw(topology, treecast.solve(topology, next(iter(graph)), []))
        places = sorted(zip(drawing.layout.y.round(3), drawing.layout.x, drawing.ids, strict=True))
        return [[name for *_, name in row] for _, row in groupby(places, lambda place: place[0])]

    spines, leaves = ["s1", "s2"], ["leaf1", "leaf2", "leaf3", "leaf10"]
    fabric = nx.Graph(product(leaves[::-1], spines))
    fabric.add_edges_from([("leaf1", "leaf2"), ("cam", "leaf10"), ("tv", "leaf1")])
    nx.set_node_attributes(fabric, {"cam": True, "tv": True}, "is_host")
    assert rows(fabric) == [spines, leaves, ["tv", "cam"]]
    for other in (nx.cycle_graph(5), nx.petersen_graph(), nx.wheel_graph(9), nx.hypercube_graph(3)):
        assert len(rows(other)) > 2
