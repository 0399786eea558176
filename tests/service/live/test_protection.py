"""Disjoint trees and detours, against networkx."""

import random
from importlib import resources
from itertools import combinations

import networkx as nx
import pytest

import treecast
from tests.service.live.networks import message_of, paths, plan_on, random_network, spec
from tests.switches import Switches
from treecast.live.groups import Protection
from treecast.live.redundancy import redundant_trees
from treecast.v1 import group_pb2 as pb
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.wire.groups import encode_route
from treecast.wire.rules import encode_write, writes_between
from treecast.wire.snapshots import decode_snapshot

TV = "239.1.1.1"


def unavoidable(graph, source):
    """For each node that can be reached, the links and nodes that every path to it crosses."""
    flow = nx.DiGraph()
    for number, link in enumerate(message_of(graph).links):
        for tail, head in [(link.tail, link.head), (link.head, link.tail)][: 2 - link.one_way]:
            nx.add_path(flow, [tail, (number, head), head])
    above = nx.immediate_dominators(flow, source)

    def crossed(vertex):
        own = vertex[0] if isinstance(vertex, tuple) else vertex
        return set() if vertex == source else {own} | crossed(above[vertex])

    return {node: crossed(node) for node in above if isinstance(node, str) and node != source}


def shared(plan, trees, source, node):
    one, other = (
        {part for step in paths(plan, tree, source)[node] for part in step} for tree in trees
    )
    return one & other


@pytest.mark.parametrize("one_way", [0, 0.3])
def test_two_paths_share_only_what_every_path_must_cross(one_way):
    for seed in range(300):
        graph, rng = random_network(seed, one_way)
        must_cross, plan = unavoidable(graph, "0"), plan_on(graph)
        receivers = rng.sample(sorted(must_cross), rng.randint(0, len(must_cross)))
        cabling = plan.snapshot.cabling
        targets = [cabling.positions[node] for node in receivers]
        bare = redundant_trees(cabling.arcs, plan.snapshot.costs, cabling.positions["0"], targets)
        plan.write("tv", spec(0, receivers, protection=Protection.DISJOINT), afresh=True)
        route = plan.groups["tv"].route
        for trees in (bare, (route.arcs, route.backup)):
            for node in receivers:
                assert shared(plan, trees, 0, node) == must_cross[node], seed
        bridged = {node for node in receivers if any(type(x) is int for x in must_cross[node])}
        assert {member.node for member in route.unprotected} == bridged
        assert len(route.served) == len(receivers)


def test_the_cheapest_path_may_be_a_trap():
    graph = nx.Graph([("s", "a"), ("a", "b"), ("b", "r")])
    graph.add_edges_from([("s", "b"), ("a", "r")], cost=5)
    plan = plan_on(graph)
    plan.write("tv", spec("s", "r"))
    plan.write("tv", spec("s", "r", protection=Protection.DISJOINT))
    route = plan.groups["tv"].route
    assert (route.cost, route.backup_cost, route.unprotected) == (6, 6, {})


def two_connected_backbones():
    for collection in ("sndlib", "topozoo"):
        for file in sorted((resources.files("topohub") / "data" / collection).iterdir(), key=str):
            if file.name.endswith(".json"):
                topology = treecast.load(f"topohub:{collection}/{file.name[:-5]}")
                graph = nx.MultiGraph()
                columns = topology.tails.tolist(), topology.heads.tolist(), topology.costs.tolist()
                graph.add_weighted_edges_from(zip(*columns, strict=True), "cost")
                if nx.is_biconnected(graph):
                    yield graph


def test_every_receiver_of_every_two_connected_backbone_is_protected():
    backbones = list(two_connected_backbones())
    assert len(backbones) > 40
    for graph in backbones:
        plan, (source, *receivers) = plan_on(graph), map(str, graph)
        for protection in (Protection.FAST_FAILOVER, Protection.DISJOINT):
            plan.write("tv", spec(source, receivers, protection=protection), afresh=True)
            route = plan.groups["tv"].route
            assert (len(route.served), route.unprotected) == (len(receivers), {})
        assert all(shared(plan, route.usage(), source, node) == {node} for node in receivers)


def install(switches, plan, previous, after_each=lambda: None):
    group = pb.Group(address=TV, source={"node": "0", "port": 1})
    group.protection = pb.PROTECTION_FAST_FAILOVER
    revision = encode_route(group, plan.groups["tv"].route, plan.loads.access, previous)
    revision.switch_group_id = 9
    writes = writes_between(previous, revision, make_first=True).writes
    switches.follow(RuleBatch(updates=map(encode_write, writes)), after_each)
    plan.keep()
    return revision


def test_a_stream_on_a_detour_is_not_disturbed_by_its_repair_and_is_protected_again():
    for seed in range(40):
        rng, graph = random.Random(seed), nx.random_regular_graph(4, 12, seed)
        nx.set_edge_attributes(graph, {link: rng.randint(1, 9) for link in graph.edges}, "cost")
        plan, switches = plan_on(graph), Switches(message := message_of(graph))
        receivers = rng.sample(range(1, 12), 6)
        plan.write("tv", spec(0, receivers, protection=Protection.FAST_FAILOVER))
        revision = install(switches, plan, pb.GroupRevision())

        def check(switches=switches, receivers=receivers):
            assert switches.deliveries("0", 1, TV) == {(str(node), 2): 1 for node in receivers}

        for _ in range(3):
            if plan.groups["tv"].route.unprotected:
                break
            message.links[rng.choice(revision.links).index].down = True
            switches.wire(message)
            check()
            plan.follow(decode_snapshot(message), plan.loads.policy)
            revision = install(switches, plan, revision, check)


def test_detours_survive_any_one_failure_and_two_never_loop_or_duplicate():
    for seed in range(60):
        graph, rng = random_network(seed)
        receivers = rng.sample(sorted(graph)[1:], rng.randint(1, len(graph) - 1))
        plan = plan_on(graph)
        plan.write("tv", spec(0, receivers, protection=Protection.FAST_FAILOVER))
        route = plan.groups["tv"].route
        switches = Switches(message := message_of(graph))
        install(switches, plan, pb.GroupRevision())

        must_cross, exposed = unavoidable(graph, "0"), set()
        ends = [(link.tail, link.assigned_tail_port) for link in message.links]
        for number, end in enumerate(ends):
            expected = {
                (str(node), 2): 1 for node in receivers if number not in must_cross[str(node)]
            }
            assert switches.deliveries("0", 1, TV, failed=[end]) == expected, seed
            exposed |= {str(node) for node in receivers if (str(node), 2) not in expected}
        assert {member.node for member in route.unprotected} == exposed
        for pair in combinations(ends, 2):
            assert set(switches.deliveries("0", 1, TV, failed=pair).values()) <= {1}
