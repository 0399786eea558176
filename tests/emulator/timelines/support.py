"""Seeded timelines for the engine, and what should hold after them according to networkx."""

import random

import networkx as nx

from tests.graphs import random_multigraph
from treecast_emulator.timelines.engine import Conditions, Engine, LinkSpec, Scenario, everywhere
from treecast_emulator.timelines.rerun_engine import RerunEngine
from treecast_emulator.timelines.strategies.controller import Planner, with_controller_at
from treecast_emulator.timelines.strategies.dst_live import DstLive
from treecast_emulator.timelines.strategies.pim import Pim

MS = 1_000_000
STRATEGIES = ("dst-live", "rerun", "controller", "pim")


def random_case(seed, largest=14):
    """A scenario, conditions, and events as (gap in ns or None for quiet, method, arguments)."""
    rng = random.Random(seed)
    graph = random_multigraph(seed, largest)
    delays = rng.choice([[MS], [0], [0, MS // 100, MS, 7 * MS], range(3 * MS)])
    links = [
        LinkSpec(a, b, cost, rng.choice(delays), rng.choice(delays))
        for a, b, cost in graph.edges(data="weight")
        if a != b
    ]
    count = len(graph)
    source, *receivers = rng.sample(range(count), rng.randint(1, count))
    gaps = rng.choice([[None], [0, 0, MS], [0, MS // 20, MS, 3 * MS, 10 * MS, None], range(6 * MS)])
    events, down = [], []
    for _ in range(rng.randint(1, 25)):
        node, link = rng.randrange(count), rng.randrange(len(links))
        what = rng.choice(["member"] * 3 + ["link"] * 3 + ["back"] * 3 + ["node", "source", "cost"])
        if what == "member" and node != source:
            change = "set_member", node, rng.random() < 0.6
        elif what == "back" and down:
            change = *down.pop(rng.randrange(len(down))), True
        elif what in ("link", "node", "source"):
            target = {"link": link, "node": node, "source": source}[what]
            down.append(("set_link" if what == "link" else "set_node", target))
            change = *down[-1], False
        else:
            change = "set_cost", link, rng.choice([0, 1, 5, 2000])
        events.append((rng.choice(gaps), change))
    if rng.random() < 0.5:
        events += [(rng.choice(gaps), (*change, True)) for change in down]
    conditions = {
        "detection_ns": rng.choice([0, MS // 2, 10 * MS]),
        "loss": rng.choice([0, 0, 0, 0.3]),
        "seed": seed,
        "max_messages": 2_000_000,
    }
    scenario = Scenario(node_count=count, links=links, source=source, receivers=receivers)
    return scenario, conditions, events


def shortest_path_tree(scenario, costs, receivers):
    graph = nx.MultiGraph()
    graph.add_node(scenario.source)
    for number, (link, cost) in enumerate(zip(scenario.links, costs, strict=True)):
        if cost is not None:
            graph.add_edge(link.tail, link.head, number, weight=cost)
    paths = nx.single_source_dijkstra_path(graph, scenario.source)
    tree = [-1] * scenario.node_count
    for receiver in receivers:
        for a, b in nx.utils.pairwise(paths.get(receiver, ())):
            tree[b] = min(graph[a][b], key=costs.__getitem__)
    return tree


def controller_of(scenario):
    return len(scenario.links) % scenario.node_count


def set_up(strategy, scenario, conditions):
    conditions = Conditions(**conditions)
    tree = shortest_path_tree(scenario, [link.cost for link in scenario.links], scenario.receivers)

    def graft(costs, receivers, _):
        return shortest_path_tree(scenario, costs, receivers)

    def recompute(costs, receivers, _):
        """Over the dearest links, so that there is often a long way to move."""
        return shortest_path_tree(scenario, [c and 1 / c for c in costs], receivers)

    planner = Planner(graft, recompute, conditions.seed % 2 * MS, conditions.seed % 3 * MS)

    programs = {
        "dst-live": everywhere(DstLive),
        "pim": everywhere(Pim),
        "controller": with_controller_at(controller_of(scenario), scenario, planner, tree),
    }
    if strategy == "rerun":
        engine = RerunEngine(scenario, "spt", conditions)
    else:
        engine = Engine(scenario, programs[strategy], conditions)
    engine.set_up(None if strategy == "pim" else tree)
    return engine


def play(engine, events):
    for gap, (method, *arguments) in events:
        engine.run(None if gap is None else engine.agenda.now + gap)
        engine.begin_event(timed=gap is not None)
        getattr(engine, method)(*arguments)
    assert engine.run()


def working_graph(engine):
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.id for node in engine.nodes if node)
    for spec, link in zip(engine.scenario.links, engine.links, strict=True):
        if link.enabled and spec.tail in graph and spec.head in graph:
            graph.add_edge(spec.tail, spec.head, link.number, weight=link.cost)
    return graph


def reachable(engine):
    graph, source = working_graph(engine), engine.scenario.source
    return nx.node_connected_component(graph, source) if source in graph else set()


def held_tree(engine):
    """Read from the nodes that the source reaches, and checked: both ends of each link agree."""
    graph, upward, downward = working_graph(engine), set(), set()
    for node in (engine.nodes[each] for each in reachable(engine)):
        ways = engine.channels[node.id]
        if node.parent:
            way = ways[node.parent.number]
            upward.add((way.back.sender, node.id, way.link.number))
        for way in (ways[port.number] for port in node.children):
            downward.add((node.id, way.back.sender, way.link.number))
    assert upward == downward
    assert all(graph.has_edge(*link) for link in upward)
    return upward


def assert_valid_tree(engine):
    source, within = engine.scenario.source, reachable(engine)
    links = held_tree(engine)
    assert set(engine.stream.tree()) == links
    assert engine.stream.dark == sorted(m for m in engine.members - within if engine.nodes[m])
    if within:
        tree = nx.MultiDiGraph(list(links))
        tree.add_node(source)
        assert nx.is_arborescence(tree)
        assert tree.in_degree(source) == 0
        assert engine.members & within <= set(tree)
        assert {node for node in tree if not tree.out_degree(node)} <= engine.members | {source}
