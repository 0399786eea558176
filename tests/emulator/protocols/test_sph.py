"""The shortest-path heuristic, against a central one, brute force and its promise to be local."""

import io
import random
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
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
from treecast import generators
from treecast.solving import compute, nearby
from treecast_emulator.emulation import emulate
from treecast_emulator.errors import RuleViolationError
from treecast_emulator.fabric import Fabric, Settings
from treecast_emulator.protocols import sph


def central_heuristic(graph, source, receivers):
    """The links of Takahashi and Matsuyama's tree."""
    tree, links = {source}, set()
    while left := set(receivers) - tree:
        distances, paths = nx.multi_source_dijkstra(graph, tree)
        path = paths[min(left, key=distances.get)]
        tree.update(path)
        links.update(nx.utils.pairwise(path))
    return links


@pytest.mark.parametrize("directed", [False, True])
def test_with_no_ties_one_growth_builds_the_central_heuristics_tree(directed, monkeypatch):
    monkeypatch.setattr(sph, "run", partial(sph.run, growths=1))
    compared = 0
    for seed in range(300):
        rng = random.Random(seed)
        graph = nx.connected_watts_strogatz_graph(rng.randint(20, 60), 6, 0.4, seed=seed)
        graph = weighted(graph.to_directed() if directed else graph, seed, (10**6, 10**9))
        source, *receivers = rng.sample(sorted(graph), rng.randint(2, 6))
        tree = treecast.solve(graph, source, receivers, "sph")
        links, arcs = {(link.parent, link.child) for link in tree.links}, graph.to_directed()
        cheapest = {
            min(arcs.in_edges(one, data="weight"), key=lambda arc: arc[2])[:2] for one in receivers
        }
        if not cheapest & links:  # Otherwise a member may have joined before its turn.
            assert links == central_heuristic(graph, source, receivers), seed
            compared += 1
    assert compared > 40


def test_it_never_costs_more_than_the_members_spanning_tree():
    for seed in range(400):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        tree = treecast.solve(graph, source, receivers, "sph")
        assert_is_tree_of(tree, graph, [source, *receivers])
        assert tree.cost <= mst_cost(distance_graph(graph, [source, *receivers])), seed


def by_growths(monkeypatch, graph, source, receivers, counts=(1, 2, 3, 4)):
    """The tree after each number of growths."""
    trees, run = [], sph.run
    for count in counts:
        with monkeypatch.context() as patch:
            patch.setattr(sph, "run", partial(run, growths=count))
            trees.append(treecast.solve(graph, source, receivers, "sph"))
        assert_is_tree_of(trees[-1], graph, [source, *receivers])
    return trees


@pytest.mark.parametrize("uneven_share", [0, 0.1])
def test_no_further_growth_makes_the_tree_dearer(uneven_share, monkeypatch):
    gains = 0
    for seed in range(250):
        rng = random.Random(seed)
        graph = nx.connected_watts_strogatz_graph(rng.randint(20, 120), 4, 0.3, seed=seed)
        graph = weighted(graph, seed, rng.choice([(0, 2), (1, 1), (5, 9), (1, 100)])).to_directed()
        for *_, arc in graph.edges(data=True):
            arc["weight"] += 200 * (rng.random() < uneven_share)
        source, *receivers = rng.sample(sorted(graph), rng.randint(3, 12))
        costs = [tree.cost for tree in by_growths(monkeypatch, graph, source, receivers)]
        assert costs == sorted(costs, reverse=True), seed
        gains += costs[2] < costs[0]
    assert gains > 10


def test_a_second_growth_finds_the_hub_that_the_first_went_past(monkeypatch):
    graph = nx.Graph()
    graph.add_weighted_edges_from([("s", "a", 10), ("s", "hub", 6), ("a", "hub", 5)])
    graph.add_weighted_edges_from([("b", "hub", 6)])
    trees = by_growths(monkeypatch, graph, "s", ["a", "b"], (1, 2))
    assert [tree.cost for tree in trees] == [21, 17]


@pytest.mark.parametrize(
    ("receivers", "way_back", "again"),
    [(1, 1, False), (64, 1, True), (65, 1, False), (9, 2, False)],
)
def test_a_path_a_large_group_and_a_directed_tree_are_grown_once(
    receivers, way_back, again, monkeypatch
):
    graph = weighted(nx.path_graph(70), costs=(1, 1)).to_directed()
    graph[3][2]["weight"] = way_back
    one, three = by_growths(monkeypatch, graph, 0, range(5, 5 + receivers), (1, 3))
    assert (three.messages > one.messages) == again


def test_it_keeps_its_ratio_to_the_optimum():
    for seed in range(60):
        graph = random_multigraph(seed, 9)
        source, receivers = random_group(graph, seed, most=5)
        tree, count = treecast.solve(graph, source, receivers, "sph"), 1 + len(receivers)
        assert tree.cost <= 2 * (1 - 1 / count) * steiner_optimum(graph, [source, *receivers])


def test_far_clusters_that_tempt_a_large_group_to_graft_many_at_once_are_entered_once():
    graph = nx.Graph()
    for first in range(1, 400, 20):
        nx.add_path(graph, range(first, first + 20), weight=1)
        graph.add_weighted_edges_from(
            (0, node, 1000 + node % 7) for node in range(first, first + 20)
        )
    assert treecast.solve(graph, 0, None, "sph").cost <= 9 / 8 * mst_cost(graph)


def test_a_large_group_keeps_to_nine_eighths_and_takes_fewer_rounds_for_it():
    graph = weighted(nx.grid_2d_graph(40, 40), costs=(50, 100))
    network, members = as_network(graph), range(1600)

    def grown(slack_eighths):
        sph.run(fabric := Fabric(network, 0, members), slack_eighths)
        links = fabric.read_links("toward_source")
        return network.costs[links[1:]].sum(), fabric.phases[0].rounds

    (exact, slow), (cost, quick) = grown(0), grown(sph.SLACK_EIGHTHS)
    assert exact == mst_cost(graph) < cost <= 9 / 8 * exact
    assert quick < 0.8 * slow


def test_no_node_is_woken_beyond_the_search_however_dear_a_link_is():
    def woken(graph):
        rows = []
        emulate("sph", as_network(graph), 820, [822, 780], Settings(trace=rows.extend))
        return {row.receiver for row in rows}, len(rows)

    graph = weighted(nx.grid_2d_graph(41, 40), costs=(1, 1))
    nodes, messages = woken(graph)
    assert nodes <= set(nx.multi_source_dijkstra_path_length(graph, {820, 822, 780}, cutoff=3))
    graph.add_edge(820, 0, weight=65535)
    assert woken(graph) == (nodes, messages)


def small_group(side):
    middle = side * (side // 2) + side // 2
    return generators.grid(side, side), middle, [middle + 2, middle - 3 * side, middle + side - 2]


def test_a_small_group_takes_the_same_messages_and_emulated_nodes_on_any_grid(monkeypatch):
    sizes, start = [], Fabric.__init__

    def noting(self, network, *rest):
        sizes[-1].append(network.node_count)
        start(self, network, *rest)

    def solve(*problem):
        sizes.append([])
        return treecast.solve(*problem, algorithm="sph")

    monkeypatch.setattr(Fabric, "__init__", noting)
    trees = [solve(*small_group(side)) for side in (40, 150, 300)]
    grid, source, receivers = small_group(150)
    trees.append(solve(replace(grid, terminals=(source, *receivers))))
    assert len({(tree.cost, tree.rounds, tree.messages) for tree in trees}) == 1
    assert sizes[1] == sizes[2] == sizes[3]
    assert sum(sizes[1]) < 1000


def test_a_run_on_a_part_is_the_run_on_the_whole(monkeypatch):
    monkeypatch.setattr(nearby, "LEAST_ARCS", 8)
    monkeypatch.setattr(nearby, "_GROWTH", 2)
    monkeypatch.setattr(nearby, "_LARGEST_SHARE", 1)
    tries, real = [], compute._compute
    monkeypatch.setattr(compute, "_compute", lambda *given: tries.append(given[3:]) or real(*given))
    for seed in range(120):
        rng = random.Random(seed)
        graph = nx.MultiDiGraph(weighted(nx.grid_2d_graph(14, 14), seed, (0, rng.choice([1, 40]))))
        for *_, link in graph.edges(data=True):
            link["weight"] = (
                link["weight"] * rng.choice([1, 1, 1, 0.25]) if seed % 2 else link["weight"]
            )
        graph.add_weighted_edges_from([(195, 194, 0.001), (195, 194, 10**6), (300, 301, 10**9)])
        topology = treecast.formats.graphs.as_topology(nx.relabel_nodes(graph, str), "weight", None)
        down = np.array([rng.random() < 0.03 for _ in topology.tails])
        topology = replace(topology, down_links=down) if seed % 3 == 0 else topology
        group = "75", rng.sample(["76", "62", "90", "104", "47"], rng.randint(1, 3))
        whole = treecast.solve(topology, *group, "sph", trace=io.StringIO())
        assert treecast.solve(topology, *group, "sph") == whole, seed
    on_parts = sum(map(len, tries))
    ended_on_a_part = 2 * 120 - (len(tries) - on_parts)
    assert 30 < ended_on_a_part < on_parts - 10  # And some outgrew one.


def test_only_the_source_is_told_how_many_receivers_there_are():
    fabric = Fabric(as_network(weighted(nx.path_graph(4))), 2, [0, 0, 2, 3])
    sph.run(fabric)
    with pytest.raises(RuleViolationError, match="no stage may follow"):
        fabric.run(sph.PROGRAM)
    assert fabric.read("told_receiver_count").tolist() == [0, 0, 2, 0]


def test_a_live_group_and_a_timeline_can_run_it(client):
    graph = weighted(nx.grid_2d_graph(5, 5))
    client.create_topology(graph, "net")
    group = client.create_group("net", "239.1.1.1", 0, [4, 20, 24], algorithm="sph")
    assert client.get_run(client.get_group_revision(group.name).run).tree.algorithm == "sph"
    events = [{"join": 24}, {"link_down": {"tail": 0, "head": 1}}]
    last = treecast.emulate(graph, 0, [4, 20], events, "rerun", algorithm="sph").steps[-1]
    graph.remove_edge(0, 1)
    assert last.cost == treecast.solve(graph, 0, [4, 20, 24], "sph").cost
    assert treecast.solve(graph, 0, [4, 20, 24], "sph", refine=True).cost <= last.cost
