"""The directed MST where messages follow the arrows, and in the clique, against networkx."""

import csv
import io
import random

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

import treecast
from tests.graphs import COST_RANGES, arborescence_cost, as_network, assert_is_tree_of, weighted
from treecast_emulator.errors import BandwidthError
from treecast_emulator.fabric import (
    Fabric,
    Inbox,
    Messages,
    Network,
    Out,
    Program,
    Record,
    Rows,
    Settings,
    Word,
    send,
)
from treecast_emulator.primitives import min_plus
from treecast_emulator.protocols import dmst_one_way

MODELS = ("dmst-one-way", "dmst-clique")


def random_digraph(seed, strong=True, largest=14):
    rng = random.Random(seed)
    count, costs = rng.randint(2, largest), rng.choice(COST_RANGES)
    ring = list(nx.utils.pairwise(rng.sample(range(count), count), cyclic=True))
    further = [rng.sample(range(count), 2) for _ in range(rng.choice([0, 2, count, 4 * count]))]
    graph = nx.DiGraph()
    graph.add_nodes_from(range(count))
    graph.add_weighted_edges_from(
        (*arc, rng.randint(*costs)) for arc in ring[: None if strong else count // 2] + further
    )
    return graph


@pytest.mark.parametrize("first", [0, 1000])
def test_both_match_networkx(first):
    for seed in range(first, first + 1000):
        graph = random_digraph(seed, largest=60 if seed % 100 == 0 else 11)
        cost = arborescence_cost(graph, 0)
        assert [treecast.solve(graph, 0, None, model).cost for model in MODELS] == [cost] * 2, seed


def test_the_clique_serves_what_the_source_reaches():
    for seed in range(300):
        graph = random_digraph(seed, strong=False)
        assert treecast.solve(graph, 0, None, "dmst-clique").cost == arborescence_cost(graph, 0)


@pytest.mark.parametrize("model", MODELS)
def test_a_group_gets_its_members_paths_also_over_parallel_links(model):
    for seed in range(60):
        graph, rng = nx.MultiDiGraph(random_digraph(seed)), random.Random(seed)
        graph.add_weighted_edges_from(
            (*arc, rng.randint(0, 1)) for arc in [*graph.edges()][:2] * 20
        )
        receivers = rng.sample(range(1, len(graph)), 1)
        whole, tree = (treecast.solve(graph, 0, group, model) for group in (None, receivers))
        assert_is_tree_of(tree, graph, [0, *receivers])
        assert set(tree.links) <= set(whole.links)


def test_no_message_goes_against_an_arrow():
    for seed in range(30):
        graph, trace = random_digraph(seed), io.StringIO()
        treecast.solve(graph, 0, None, "dmst-one-way", trace=trace)
        rows = csv.DictReader(trace.getvalue().splitlines())
        assert {(int(row["sender"]), int(row["receiver"])) for row in rows} == set(graph.edges)


class Node(Record):
    seen: Word


class Port(Record):
    cost: Word
    cost_in: Word


PING = Messages(ping="")


def look_and_shout(me: Node, ports: Rows[Port], out: Out) -> None:
    for index in range(len(ports)):
        me.seen += max(ports[index].cost, 0)
        send(out, index, PING.kinds[0])


def listen(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    pass


def test_the_fabric_enforces_the_arrows_and_hides_a_cost_from_its_tail():
    program, settings = (
        Program(look_and_shout, listen, PING),
        Settings(one_way=True, interpreted=True),
    )
    fabric = Fabric(Network.from_links(2, [0], [1], [5], [7]), 0, settings=settings)
    fabric.run(program, rounds=1)
    assert (fabric.read("seen").tolist(), fabric.read_ports("cost_in")) == ([0, 0], [[7], [5]])
    with pytest.raises(
        BandwidthError, match=r"node 1 sent a message against the arrow on link 1 - 0 in round 1"
    ):
        Fabric(Network.from_links(2, [0], [1], [5], [-1]), 0, settings=settings).run(program, 1)


def test_a_dense_network_takes_few_gatherings():
    for seed in range(5):
        graph = weighted(nx.complete_graph(60, nx.DiGraph), seed, (1, 1000))
        fabric = Fabric(as_network(graph), 0, range(60), Settings(one_way=True))
        assert dmst_one_way.run(fabric) <= 8


@pytest.mark.parametrize("count", [2, 7, 8, 9, 26, 27, 30, 64, 70])
def test_squarings_give_all_distances(count):
    rng, pairs = np.random.default_rng(count), np.triu_indices(count, 1)
    costs = np.where(rng.random((count, count)) < 3 / count, rng.integers(1, 99, (count, count)), 0)
    np.fill_diagonal(costs, 0)
    fabric = Fabric(Network.from_links(count, *pairs, costs[pairs], costs.T[pairs]), 0)
    fabric.copy_ports(path="cost")
    fabric.run(Program(mark_arcs))
    for _ in range(count.bit_length()):
        min_plus.square(fabric, count)
    found = np.where(fabric.read_ports("path_hops"), fabric.read_ports("path"), np.inf)
    assert (found.ravel() == csgraph.dijkstra(costs)[~np.eye(count, dtype=bool)]).all()
    assert fabric.phases[0].rounds <= count.bit_length() * (5 * count ** (1 / 3) + 8)


def mark_arcs(me: Node, ports: Rows[min_plus.Port], out: Out) -> None:
    for port in ports:
        port.path_hops = port.path > 0


RING = nx.cycle_graph(3, nx.DiGraph)


@pytest.mark.parametrize(
    ("graph", "model", "options", "cause"),
    [
        (nx.path_graph(3, nx.DiGraph), MODELS[0], {}, "strongly connected.*from 1 to 0"),
        (nx.DiGraph([(0, 1), (1, 0), (2, 0)]), MODELS[0], {}, "strongly connected.*from 0 to 2"),
        (RING, MODELS[0], {"loss": 0.1}, "against an arrow"),
        (RING, MODELS[0], {"delays": "random"}, "against an arrow"),
        (nx.path_graph(1001), MODELS[0], {}, "at most 1,000 nodes"),
        (nx.path_graph(513), MODELS[1], {}, "at most 512 nodes"),
    ],
)
def test_other_inputs_are_refused_with_the_cause(graph, model, options, cause):
    with pytest.raises((treecast.InvalidInputError, treecast.LimitError), match=cause):
        treecast.solve(graph, 0, [1], model, weight=None, **options)


def test_the_overlay_says_that_its_distances_were_given():
    tree = treecast.solve(nx.path_graph(2000), 0, [1999], "clique-mst", weight=None)
    assert "was given the distances" in tree.notes[0]
