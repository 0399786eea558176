"""Routes for trees, the steps between them, and the daemons' files."""

import random
from collections import Counter
from itertools import pairwise

import networkx as nx
import pytest

from treecast import InvalidInputError
from treecast.dataplane.route_configs import ROUTE_CONFIGS
from treecast.dataplane.route_moves import steps_between
from treecast.dataplane.routes import Addresses, Route, routing_of
from treecast.dataplane.streams import Hop, Stream

TV = Addresses("232.1.1.1", "10.0.0.1")
HOST, SENDER = 1000, 1001


def stream_on(edges, source, receivers, address=TV.address, vlan=None):
    """Each port has the number of the node that it leads to."""
    hops = [Hop(str(a), b, str(b), a) for a, b in edges]
    ends = [(str(node), HOST) for node in receivers]
    return Stream(1, address, TV.source_address, vlan, 0, (str(source), SENDER), hops, ends, {})


def routed(*streams, unnamed=()):
    return routing_of(
        streams,
        lambda node, port: "" if (node, port) in unnamed else str(port),
        lambda node, port: f"{node}:{port}",
    )


def random_tree(rng, graph, source, receivers):
    for link in graph.edges.values():
        link["weight"] = rng.random()
    edges = nx.bfs_edges(nx.minimum_spanning_tree(graph), source)
    return routed(stream_on(edges, source, receivers)).trees[TV]


def deliveries(held, source, broken=frozenset()):
    """Where a packet from the source arrives, by the routes alone."""
    got, waiting = Counter(), [(str(source), str(SENDER))]
    while waiting:
        node, came_by = waiting.pop()
        if node in held and held[node].in_interface == came_by and {node, came_by} != broken:
            got[node] += str(HOST) in held[node].out_interfaces
            waiting += [(far, node) for far in held[node].out_interfaces]
    return +got


def can_circle(held):
    ways = [
        (node, far)
        for node, route in held.items()
        for far in route.out_interfaces
        if far in held and held[far].in_interface == node
    ]
    return not nx.is_directed_acyclic_graph(nx.DiGraph(ways))


@pytest.mark.parametrize("failing", [False, True])
def test_no_state_on_the_way_loops_and_a_planned_move_serves_all_who_stay(failing):
    longest = 0
    for seed in range(150):
        rng = random.Random(seed)
        graph = nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=seed)
        before, after = rng.sample(range(14), 7), rng.sample(range(14), 7)
        old, broken = random_tree(rng, graph, 0, before), frozenset()
        if failing:
            child = rng.choice(list(old)[1:])
            broken = {child, old[child].parent}
            graph.remove_edge(*map(int, broken))
        new = random_tree(rng, graph, 0, after)
        held = {node: route for node, (_, route) in old.items()}
        staying = set(deliveries(held, 0, broken)) & set(map(str, after))
        steps = steps_between(old, new, lambda *ends, broken=broken: set(ends) == broken)
        for step in steps:
            for node in rng.sample(sorted(step), len(step)):  # Routers act in any order.
                assert step[node].in_interface not in step[node].out_interfaces
                held[node] = step[node]
                assert not can_circle(held)
                assert failing or staying <= set(deliveries(held, 0))
        left = {node: route for node, route in held.items() if route.out_interfaces}
        assert left == {node: route for node, (_, route) in new.items()}
        assert deliveries(held, 0, broken) == Counter(map(str, after))
        longest = max(longest, len(steps))
    assert longest > 4


def test_joins_and_leaves_take_one_step_and_a_repair_serves_at_its_first():
    def tree(edges, receivers):
        return routed(stream_on(edges, 0, receivers)).trees[TV]

    direct, around = tree([(0, 1)], [1]), tree([(0, 2), (2, 1)], [1])
    assert len(steps_between(direct, tree([(0, 2)], [2]), lambda *_: False)) == 1
    assert len(steps_between(direct, around, lambda *_: False)) == 3
    assert deliveries(steps_between(direct, around, lambda *_: True)[0], 0) == {"1": 1}


def test_a_port_with_no_name_costs_only_the_receivers_behind_it():
    stream = stream_on([(0, 1), (0, 2), (2, 3)], 0, [1, 3])
    routing = routed(stream, unnamed=[("3", 2)])
    assert routing.problems == [("3:2", True)]
    assert [route.out_interfaces for _, route in routing.trees[TV].values()] == [{"1"}, {"1000"}]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"vlan": 7}, "VLAN 7"),
        ({"address": "224.0.0.9"}, "link-local"),
        ({"address": "ff12::9"}, "link-local"),
    ],
)
def test_what_no_router_can_carry_is_an_error(settings, cause):
    routing = routed(stream_on([(0, 1)], 0, [1], **settings))
    assert not routing.trees
    assert [(cause in message, error) for message, error in routing.problems] == [(True, True)]


@pytest.mark.parametrize(("routers", "errors"), [(63, []), (64, [False]), (255, [True])])
def test_a_deep_tree_says_what_ttl_it_needs(routers, errors):
    routing = routed(stream_on(pairwise(range(routers)), 0, [routers - 1]))
    assert (routing.min_ttl, [one.error for one in routing.problems]) == (routers + 1, errors)


@pytest.mark.parametrize("config", ROUTE_CONFIGS.values())
def test_no_name_adds_a_line_or_a_command(config):
    plain = Route(TV, "eth1", frozenset({"eth2"}))
    for name in ("eth1\nno router bgp", "eth1\n", "a b", "eth+", "-h", "a#b", "a|b", "é", "x" * 16):
        for route in (plain._replace(in_interface=name), plain._replace(out_interfaces={name})):
            with pytest.raises(InvalidInputError, match="uses the interface"):
                config("r1", [route])
    with pytest.raises(InvalidInputError, match="not a plain IP address"):
        config("r1", [plain._replace(addresses=Addresses("ff3e::1", "2001:db8::1%x\nreload"))])
    lines = config("r1\r\nreload" + " " * 600 + "reload", [plain])
    assert "\n".join(lines).splitlines()[1:] == config("r1", [plain])[1:]
    assert len(lines[0]) < 200


def test_the_limits_of_a_linux_router():
    def fan(count):
        return [Route(TV, "in", frozenset(f"{n:015}" for n in range(count)))]

    assert max(map(len, ROUTE_CONFIGS["smcroute"]("r1", fan(31)))) < 256
    for name, count in (("smcroute", 32), ("frr", 31)):
        with pytest.raises(InvalidInputError, match=f"{count + 1} interfaces, and can use {count}"):
            ROUTE_CONFIGS[name]("r1", fan(count))
    with pytest.raises(InvalidInputError, match="IPv6"):
        ROUTE_CONFIGS["frr"]("r1", [Route(Addresses("ff3e::1", ""), "a", frozenset("b"))])
