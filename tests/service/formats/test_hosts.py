"""No tree goes through a host."""

import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest

import treecast
from treecast import UnreachableError
from treecast.errors import VerificationError
from treecast.topology import Topology


def lab(seed):
    """Five switches on dear links, and four hosts whose cheap links would be short cuts."""
    chance = random.Random(seed)
    links = [(switch, chance.randrange(switch), chance.randint(5, 20)) for switch in range(1, 5)]
    for host in range(5, 9):
        others = chance.sample(range(5), chance.randint(1, 3)) + [5] * (host == 8)
        links += [(host, other, chance.randint(1, 4)) for other in others]
    return topology_of(links, 9, range(5, 9)), links


def topology_of(links, count, hosts):
    tails, heads, costs = zip(*links, strict=True)
    return Topology(
        nodes=range(count),
        tails=np.array(tails, np.int32),
        heads=np.array(heads, np.int32),
        costs=np.array(costs, float),
        hosts=np.isin(range(count), hosts),
    )


def optimum(links, source, receivers):
    """Over all sets of switches: their spanning tree, and each host on its cheapest link."""
    graph = nx.Graph()
    graph.add_weighted_edges_from(links)
    hosts = [node for node in receivers if node >= 5]
    best = math.inf
    for chosen in itertools.product([False, True], repeat=5):
        inner = {source, *itertools.compress(range(5), chosen)} | set(receivers) - set(hosts)
        if nx.is_connected(graph.subgraph(inner)):
            cost = nx.minimum_spanning_tree(graph.subgraph(inner)).size("weight")
            for host in hosts:
                ways = [graph[host][node]["weight"] for node in inner & set(graph[host])]
                cost += min(ways, default=math.inf)
            best = min(best, cost)
    return best


@pytest.mark.parametrize("algorithm", ["dst", "spt", "dmst", "clique-mst"])
def test_hosts_are_leaves(algorithm):
    for seed in range(12):
        topology, links = lab(seed)
        source, *receivers = random.Random(seed).sample(range(9), 4)
        tree = treecast.solve(topology, source, receivers, algorithm, interpreted=True)
        assert {link.parent for link in tree.links} <= {source, *range(5)}
        assert tree.cost >= optimum(links, source, receivers)


@pytest.mark.parametrize("algorithm", ["dst", "dmst"])
def test_a_broadcast_is_optimal(algorithm):
    for seed in range(8):
        topology, links = lab(seed)
        tree = treecast.solve(topology, seed, None, algorithm, interpreted=True)
        assert tree.cost == optimum(links, seed, set(range(9)) - {seed})


def test_refinement_may_choose_any_link_of_a_host():
    for seed in range(12):
        topology, links = lab(seed)
        source, *receivers = random.Random(seed).sample(range(9), 5)
        tree = treecast.solve(topology, source, receivers, refine=True, interpreted=True)
        assert tree.lower_bound <= optimum(links, source, receivers) == tree.cost


def test_what_lies_behind_a_host_is_named():
    topology = topology_of([(0, 1, 1), (1, 2, 1)], 3, [1])
    with pytest.raises(UnreachableError, match="cannot reach 2 without passing through a host"):
        treecast.solve(topology, 0, [2], interpreted=True)
    tree = treecast.solve(topology, 0, interpreted=True)
    assert tree.receivers == (1,)
    assert any("leaves out 1 of 3 nodes" in note for note in tree.notes)


def test_the_check_of_a_tree_finds_a_way_through_a_host(monkeypatch):
    monkeypatch.setattr("treecast.solving.request.without_transit", lambda *_: None)
    topology = topology_of([(0, 1, 1), (1, 2, 1), (0, 2, 9)], 3, [1])
    with pytest.raises(VerificationError, match="passes through host 1"):
        treecast.solve(topology, 0, [2], interpreted=True)
