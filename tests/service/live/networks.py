"""Plans on networkx graphs, with no server."""

import random

import networkx as nx

from treecast.live.groups import Spec
from treecast.live.loads import LinkPolicy
from treecast.live.members import Member
from treecast.live.plan import Plan
from treecast.v1.graph_pb2 import Graph
from treecast.wire.ports import assign_ports
from treecast.wire.snapshots import decode_snapshot


def message_of(graph):
    """Each link's attributes are fields of `Link`."""
    links = [
        {"tail": str(u), "head": str(v), "cost": 1} | data for u, v, data in graph.edges(data=True)
    ]
    message = Graph(nodes=[{"id": str(node)} for node in graph], links=links)
    assign_ports(message.links)
    return message


def plan_on(graph):
    return Plan(decode_snapshot(message_of(graph)), LinkPolicy())


def spec(source, receivers, address="239.1.1.1", **fields):
    members = tuple(Member(str(node), 2) for node in receivers)
    return Spec(address=address, source=Member(str(source), 1), receivers=members, **fields)


def random_network(seed, one_way=0.0):
    """Sparse enough to have bridges, cut nodes and traps, with parallel links and free ones."""
    rng, graph = random.Random(seed), nx.MultiGraph()
    count = rng.randint(3, 14)
    ends = [(rng.randrange(node), node) for node in range(1, count)]
    ends += [rng.sample(range(count), 2) for _ in range(rng.randint(0, count))]
    for u, v in ends:
        graph.add_edge(u, v, cost=rng.choice([0, 1, 1, 2, 9]), one_way=rng.random() < one_way)
    return graph, rng


def paths(plan, tree, source):
    """Each node's way from the source, as (link, node) steps."""
    cabling, ways = plan.snapshot.cabling, {str(source): []}
    for arc in tree:
        parent, child = (
            cabling.nodes[ends[arc]] for ends in (cabling.arcs.tails, cabling.arcs.heads)
        )
        assert child not in ways
        assert plan.snapshot.costs[arc] < float("inf")
        ways[child] = [*ways[parent], (cabling.arcs.sides[arc] // 2, child)]
    return ways
