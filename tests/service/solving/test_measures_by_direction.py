"""Delays and capacities hold in the direction that the stream, or a message, takes."""

import itertools
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import treecast
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast_emulator.registry import BUILT_IN


def topology_of(nodes, *links):
    """A link is its two ends, its cost, its two capacities and its two delays."""
    tails, heads, *measures = zip(*links, strict=True)
    names = (
        "costs",
        "capacities_mbps",
        "reverse_capacities_mbps",
        "delays_ms",
        "reverse_delays_ms",
    )
    return treecast.Topology(
        nodes=nodes,
        tails=np.array(list(map(nodes.index, tails)), np.int32),
        heads=np.array(list(map(nodes.index, heads)), np.int32),
        **{name: np.array(column, float) for name, column in zip(names, measures, strict=True)},
    )


UPLINK = topology_of(["s", "a"], ("s", "a", 1, 100, 10, 1, 9))
DETOUR = topology_of(
    ["s", "a", "x"],
    ("s", "a", 1, 100, 10, 1, 9),
    ("s", "x", 5, 100, 100, 1, 1),
    ("x", "a", 5, 100, 100, 1, 1),
)


# With a direction barred, these networks are not strongly connected.
TWO_WAY = [name for name, protocol in BUILT_IN.items() if not protocol.one_way]


@pytest.mark.parametrize("name", TWO_WAY)
def test_a_narrow_way_back_does_not_bar_the_way_there(name):
    tree = treecast.solve(UPLINK, "s", ["a"], name, min_capacity_mbps=50)
    assert (tree.cost, tree.links[0].delay_ms, tree.deliveries[0].delay_ms) == (1, 1, 1)
    with pytest.raises(treecast.UnreachableError, match="within the constraints"):
        treecast.solve(UPLINK, "a", ["s"], name, min_capacity_mbps=50)
    assert treecast.solve(DETOUR, "s", ["a"], name, min_capacity_mbps=50).cost == 1
    assert treecast.solve(DETOUR, "a", ["s"], name, min_capacity_mbps=50).cost == 10


@pytest.mark.parametrize("constraint", [{"min_capacity_mbps": 50}, {"max_delay_ms": 2}])
def test_proofs_are_of_the_direction_of_flow(constraint):
    for source, receiver, cost in (("s", "a", 1), ("a", "s", 10)):
        tree = treecast.solve(DETOUR, source, [receiver], "spt", refine=True, **constraint)
        assert (tree.cost, tree.lower_bound, tree.proven_optimal) == (cost, cost, True)


@pytest.mark.parametrize(("source", "receiver", "there"), [("s", "a", 1), ("a", "s", 9)])
def test_a_message_takes_the_delay_of_its_direction(source, receiver, there):
    tree = treecast.solve(UPLINK, source, [receiver], "spt", delays="link")
    # Under the synchronizer: trips down and back, and a last pulse down.
    assert tree.timing.completion_ms % 10 == there


def test_a_value_that_is_unknown_one_way_is_not_guessed():
    unknown = replace(UPLINK, reverse_capacities_mbps=np.array([np.nan]))
    with pytest.raises(treecast.InvalidInputError, match="needs the capacity of every link"):
        treecast.solve(unknown, "s", ["a"], min_capacity_mbps=50)
    one_way = replace(
        unknown, reverse_costs=np.array([np.nan]), reverse_delays_ms=np.array([np.nan])
    )
    tree = treecast.solve(one_way, "s", ["a"], "spt", min_capacity_mbps=50, delays="link")
    assert tree.cost == 1


def random_case(seed):
    rng = random.Random(seed)
    nodes = rng.sample(range(6), 6)
    links = [
        (
            *rng.sample(nodes, 2),
            rng.randint(1, 9),
            *rng.choices([10, 100, 100], k=2),
            *rng.choices(range(1, 9), k=2),
        )
        for _ in range(11)
    ]
    arcs = nx.MultiDiGraph()
    arcs.add_nodes_from(nodes)
    for index, (tail, head, cost, wide, wide_back, delay, delay_back) in enumerate(links):
        for ends, capacity, lag in (
            ((tail, head), wide, delay),
            ((head, tail), wide_back, delay_back),
        ):
            if capacity >= 50:
                arcs.add_edge(*ends, index, weight=cost, delay=lag)
    receivers = sorted(nx.descendants(arcs, 0))[:3]
    return topology_of(nodes, *links), arcs, receivers


def cheapest(arcs, receivers, max_delay):
    """By trying every choice of an arc into each node."""
    costs, others = [], [node for node in arcs if node]
    for choice in itertools.product(*([None, *arcs.in_edges(node, data=True)] for node in others)):
        times = {0: 0}
        for _, arc in itertools.product(others, filter(None, choice)):
            if arc[0] in times:
                times[arc[1]] = times[arc[0]] + arc[2]["delay"]
        if all(times.get(node, 999) <= max_delay for node in receivers):
            costs.append(sum(arc[2]["weight"] for arc in choice if arc))
    return min(costs)


def test_every_protocol_keeps_to_the_wide_directions():
    rerouted = 0
    for seed, name in itertools.product(range(60), TWO_WAY):
        topology, arcs, receivers = random_case(seed)
        surcharges = np.random.default_rng(seed).random((11, 2)) * 9 if seed % 2 else None
        options = Options(algorithm=name, min_capacity_mbps=50)
        tree = compute_tree(topology, 0, receivers, options, Control(), surcharges)
        for link in tree.links:
            assert arcs.edges[link.parent, link.child, link.index]["delay"] == link.delay_ms
        for tunnel in tree.overlay.links if tree.overlay else ():
            assert nx.is_path(arcs, tunnel.path)
        rerouted += any("rerouted" in note for note in tree.notes)
    assert rerouted


def test_refinement_finds_the_optimum_under_both_constraints():
    for seed in range(40):
        topology, arcs, receivers = random_case(seed)
        fastest = nx.single_source_dijkstra_path_length(arcs, 0, weight="delay")
        bound = max((fastest[node] for node in receivers), default=0) + seed % 4
        tree = treecast.solve(
            topology, 0, receivers, "spt", refine=True, min_capacity_mbps=50, max_delay_ms=bound
        )
        assert tree.cost == tree.lower_bound == cheapest(arcs, receivers, bound)
