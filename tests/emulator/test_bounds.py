"""The registry's bounds, on networks chosen to break them."""

import random
from dataclasses import replace
from functools import cache
from math import ceil, log2, sqrt

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

from tests.emulator import families
from tests.graphs import as_network, assert_is_tree_of, random_group, random_multigraph
from treecast import solve
from treecast.solving.all_to_all import AllToAll
from treecast_emulator.emulation import emulate
from treecast_emulator.fabric import Settings
from treecast_emulator.registry import BUILT_IN

LOG_STAR = 4
# Each stated bound, with the constant that it is held to.
BOUNDS = {
    "O(S + sqrt(n) log* n)": lambda n, s, **_: 25 * (s + sqrt(n) * LOG_STAR),
    "O(mS + n^1.5)": lambda n, m, s, **_: 8 * (m * s + n**1.5),
    "O(S + min(t, sqrt(n) log* n))": lambda n, s, t, **_: 20 * (s + min(t, sqrt(n) * LOG_STAR)),
    "O(mS + n min(t, sqrt(n)))": lambda n, m, s, t, **_: 8 * (m * s + n * min(t, sqrt(n))),
    "O((S + sqrt(n)) log n)": lambda n, s, **_: 18 * (s + sqrt(n)) * log2(n),
    "O(mS + m log n + n log n log* n)": lambda n, m, s, **_: (
        2 * (m * s + (m + n * LOG_STAR) * log2(n))
    ),
    "O(n log n) with equal delays": lambda n, **_: 3 * n * log2(n),
    "O(mS + n log n) with equal delays; O(mn) with any": lambda n, m, s, **_: (
        10 * (m * s + n * log2(n))
    ),
    "5 (ceil(log2 log2 t) + 1) + 1": lambda t, **_: 5 * (ceil(log2(log2(t))) + 1) + 1,
    "O(t^2)": lambda t, **_: 3 * t * t,
    # On these families L is at most S.
    "O((L + D + sqrt(n) log* n) log n)": lambda n, s, **_: 20 * (s + sqrt(n) * LOG_STAR) * log2(n),
    "O((mL + m sqrt(n) + n^1.5) log n)": lambda n, m, s, **_: 2 * m * (s + sqrt(n)) * log2(n),
    "O(S)": lambda s, **_: 9 * s,
    "O(mS)": lambda m, s, **_: 5 * m * s,
    "O((t + log W)(H + S))": lambda t, w, h, s, **_: 4 * (t + log2(w)) * (h + s),
    "O((t + log W)(mS + nH))": lambda t, w, h, s, m, n, **_: (t + log2(w)) * (m * s + n * h),
    "O(nP)": lambda n, m, **_: 6 * n * (3 + 2 * m / n),
    "O(mnP)": lambda n, m, **_: 8 * m * n * (3 + 2 * m / n),
    "O(n^(1/3) log^2 n)": lambda n, **_: 3 * n ** (1 / 3) * log2(n) ** 2,
    "O(n^(7/3) log^2 n)": lambda n, **_: n ** (7 / 3) * log2(n) ** 2,
}


@cache
def instance(family, size):
    """A network with equal delays, its distances, and the most hops on a shortest path."""
    network = as_network(families.FAMILIES[family](size))
    count, ends = network.node_count, (network.tails, network.heads)
    if network.costs.max() > 2**30:  # Too wide for a float to hold hops too; any path is as long.
        hops = csgraph.shortest_path(
            csr_array((network.costs, ends), (count, count)), "D", False, unweighted=True
        )
        distances = hops
    else:
        lengths = csr_array((network.costs * count + 1, ends), (count, count))
        distances, hops = np.divmod(csgraph.dijkstra(lengths, directed=False), count)
    equal = replace(network, delays_ns=np.ones(network.link_count, np.int64))
    return equal, distances.astype(np.int64), int(hops.max())


def outcome_of(name, network, receivers, **settings):
    delays = "link" if BUILT_IN[name].asynchronous else None
    network = AllToAll(network).network if BUILT_IN[name].all_to_all else network
    return emulate(name, network, 0, receivers, Settings(delays=delays, **settings))


def totals(name, network, receivers, **settings):
    phases = outcome_of(name, network, receivers, **settings).phases
    return sum(phase.rounds for phase in phases), sum(phase.messages for phase in phases)


def height_of_tree(name, network, receivers):
    links = outcome_of(name, network, receivers).parent_links
    tree = nx.Graph(
        zip(network.tails[links[links >= 0]], network.heads[links[links >= 0]], strict=True)
    )
    return max(nx.shortest_path_length(tree, 0).values())


@pytest.mark.parametrize("family", families.FAMILIES)
@pytest.mark.parametrize("name", BUILT_IN)
def test_rounds_and_messages_stay_within_the_stated_bounds(name, family):
    protocol = BUILT_IN[name]
    for size in (64, 128) if protocol.most_nodes else (128, 384, 1024):
        network, distances, hops = instance(family, size)
        count = network.node_count
        for step in (count, 8, 1):
            members, ran_on = [0, *range(1, count, step)], network
            if protocol.clique:
                among = distances[np.ix_(members[:150], members[:150])]
                pairs, members = np.triu_indices(len(among), 1), range(len(among))
                ran_on = network.from_links(len(among), *pairs, among[pairs])
            shape = {"n": count, "m": network.link_count, "s": hops, "t": len(members)}
            if protocol.local:
                shape |= {
                    "h": height_of_tree(name, network, members),
                    "w": 2 + count * int(network.costs.max()),
                }
            most = BOUNDS[protocol.rounds](**shape), BOUNDS[protocol.messages](**shape)
            rounds, messages = totals(name, ran_on, members, max_messages=int(10 * most[1]))
            assert rounds <= most[0], shape
            assert messages <= most[1], shape


def test_with_equal_delays_the_messages_on_a_link_do_not_grow_with_the_degree():
    for size in (128, 384, 1024):
        network, _, _ = instance("layers", size)
        assert totals("dst-ghs", network, [1])[1] <= 13 * network.link_count


@pytest.mark.parametrize("stages", [10, 20, 40])
def test_delays_chosen_against_the_shortest_paths_leave_them_polynomial(stages):
    """Each cheap way is slow enough for all the paths behind it to be tried first."""
    network = as_network(families.diamonds(3 * stages + 2))
    delays = np.ones(network.link_count, np.int64)
    for stage in range(stages):
        delays[network.heads == 3 * stage + 3] = 2 ** (stages - stage + 8)
    slowed, rows = replace(network, delays_ns=delays), []
    most = 4 * network.link_count * network.node_count
    settings = Settings(delays="link", max_messages=most, trace=rows.extend)
    outcome = emulate("dst-ghs", slowed, 0, [1], settings)
    assert any(row.payload == "again" for row in rows)
    assert outcome.parent_links.tolist() == emulate("dst", network, 0, [1]).parent_links.tolist()


def test_labels_that_were_held_back_all_arrive():
    passes = 0
    for seed in range(300):
        rng, graph = random.Random(seed), random_multigraph(seed, 12)
        hub = len(graph)
        # Dear parallel links that are quick give a node many labels of few hops.
        graph.add_weighted_edges_from((0, hub, 2000 + 9 * cost) for cost in range(12))
        graph.add_weighted_edges_from((hub, rng.randrange(1, hub), 1) for _ in range(3))
        for _, _, attributes in graph.edges(0, data=True):
            attributes["weight"] += 2000 * (attributes["weight"] < 2000)
        network, receivers, rows = as_network(graph), [rng.randrange(hub)], []
        delays = np.where(network.costs < 2000, 1, (3100 - network.costs) * 10)
        settings = Settings(delays="link", trace=rows.extend)
        outcome = emulate("dst-ghs", replace(network, delays_ns=delays), 0, receivers, settings)
        expected = emulate("dst", network, 0, receivers)
        assert outcome.parent_links.tolist() == expected.parent_links.tolist()
        passes += any(row.payload == "again" for row in rows)
    assert passes > 20


@pytest.mark.parametrize("name", ["dst", "dst-cells"])
def test_merging_on_a_clique_has_no_logarithm_on_the_links(name):
    for count in (256, 512, 1024):
        tails, heads = np.triu_indices(count, 1)
        costs = 100 + np.log2(tails ^ heads).astype(np.int64)
        network = families.Network.from_links(count, tails, heads, costs)
        outcome = emulate(name, network, 0, range(count))
        (merging,) = (phase.messages for phase in outcome.phases if phase.name == "merge")
        assert merging <= len(tails) + 6 * count**1.5
        assert (
            network.costs[outcome.parent_links[1:]].sum()
            == 101 * (count - 1) - count.bit_length() + 1
        )


def test_hubs_that_keep_quiet_leave_the_tree_as_it_is():
    """`dst-elkin` merges with every name told."""
    for seed in range(60):
        rng = random.Random(seed)
        graph = nx.MultiGraph(nx.gnp_random_graph(rng.randint(40, 90), rng.uniform(0.3, 1), seed))
        blocks = rng.choice([1, 8, 20])
        for tail, head, attributes in graph.edges(data=True):
            attributes["weight"] = rng.randint(0, 3) + 9 * (tail // blocks != head // blocks)
        problem = as_network(graph), 0, rng.sample(range(len(graph)), rng.choice([9, len(graph)]))
        settings = Settings(seed=seed, shuffle_ports=True, interpreted=seed == 0)
        trees = [emulate(name, *problem, settings).parent_links for name in ("dst", "dst-elkin")]
        assert trees[0].tolist() == trees[1].tolist()


def test_dmst_prunes_a_long_branch_in_about_the_root_of_n_rounds():
    for count in (1000, 4000, 64000):
        outcome = emulate("dmst", families.one_way_wheel(count), 0, [3])
        assert outcome.phases[-1].name == "prune"
        assert outcome.phases[-1].rounds <= 110 * sqrt(count)
        assert (outcome.parent_links >= 0).nonzero()[0].tolist() == [1, 2, 3]


def test_dmst_prunes_long_branches_to_exactly_the_members_paths():
    for seed in range(12):
        rng, graph = random.Random(seed), nx.DiGraph()
        count = 1500
        for node in range(1, count):
            parent = node - 1 if node % 700 > 1 and rng.random() < 0.998 else rng.randrange(node)
            graph.add_weighted_edges_from([(parent, node, 1), (0, node, 9)][: 1 + bool(parent)])
        receivers = rng.sample(range(1, count), seed % 4)
        tree = solve(graph, 0, receivers, "dmst")
        assert_is_tree_of(tree, graph, [0, *receivers])
        assert tree.cost == len(tree.links)


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name.startswith("dst-")])
def test_the_variants_agree_however_ports_and_ids_are_numbered(name):
    for seed in range(150):
        graph = random_multigraph(seed)
        problem = as_network(graph), *random_group(graph, seed)
        settings = Settings(seed=seed, shuffle_ports=True, shuffle_ids=seed % 2 == 1)
        expected = emulate("dst", *problem, settings).parent_links
        if BUILT_IN[name].asynchronous:
            settings = replace(settings, delays="random")
        assert emulate(name, *problem, settings).parent_links.tolist() == expected.tolist()


@pytest.mark.parametrize("name", [name for name in BUILT_IN if not BUILT_IN[name].clique])
def test_no_index_leaves_a_nodes_own_memory(name):
    """Our kernels are compiled without checks, and the interpreter always has them on."""
    cases = [
        (instance(family, 32 if BUILT_IN[name].most_nodes else 72)[0], range(0, 9, 2))
        for family in ("layers", "star", "broom")
    ]
    if name in ("dst", "dst-cells"):
        cases.append((instance("star", 128)[0], range(128)))
    if name == "dmst":
        cases.append((families.one_way_wheel(260), [3]))
    for network, members in cases:
        assert totals(name, network, members, interpreted=True) == totals(name, network, members)
