"""Seeded timelines with overlaps, partitions, a failed source and loss."""

import networkx as nx
import pytest

from tests.emulator.timelines.support import (
    MS,
    assert_valid_tree,
    controller_of,
    held_tree,
    play,
    random_case,
    reachable,
    set_up,
    working_graph,
)
from treecast_emulator.timelines.engine import LinkSpec, Scenario


@pytest.mark.parametrize(("strategy", "count"), [("rerun", 200), ("controller", 400)])
def test_the_network_goes_quiet_with_a_tree_over_the_members_in_reach(strategy, count):
    checked = 0
    for seed in range(count):
        scenario, conditions, events = random_case(seed)
        engine = set_up(strategy, scenario, conditions)
        play(engine, events)
        if strategy != "controller" or controller_of(scenario) in reachable(engine):
            assert_valid_tree(engine)
            checked += 1
    assert checked > count / 2


def test_pim_ends_with_shortest_paths():
    for seed in range(700):
        scenario, conditions, events = random_case(seed)
        engine = set_up("pim", scenario, conditions)
        play(engine, events)
        assert_valid_tree(engine)
        if links := held_tree(engine):
            cost = nx.single_source_dijkstra_path_length(working_graph(engine), scenario.source)
            assert all(cost[b] == cost[a] + engine.links[link].cost for a, b, link in links), seed


def watch_for_loops(engine):
    step = engine.step

    def checked_step(node, *action):
        parent = node.parent
        step(node, *action)
        above, hops = node if node.parent is not parent else None, 0
        while above and above.parent:
            above = engine.nodes[engine.channels[above.id][above.parent.number].back.sender]
            hops += 1
            assert hops < len(engine.nodes), "a loop"

    engine.step = checked_step


@pytest.mark.parametrize(("largest", "count"), [(12, 2000), (40, 120)])
def test_dst_live_ends_with_a_valid_tree_and_never_has_a_loop(largest, count):
    for seed in range(count):
        scenario, conditions, events = random_case(seed, largest)
        engine = set_up("dst-live", scenario, conditions)
        watch_for_loops(engine)
        play(engine, events)
        assert_valid_tree(engine)


@pytest.mark.parametrize("strategy", ["dst-live", "rerun"])
def test_without_a_failure_no_receiver_loses_the_stream(strategy):
    for seed in range(150):
        scenario, conditions, events = random_case(seed, 30)
        events = [event for event in events if event[1][0] in ("set_member", "set_cost")]
        engine = set_up(strategy, scenario, conditions)
        play(engine, events)
        for number, outages in engine.packets.outages.items():
            assert {("set_member", node, True) for node in outages} <= {events[number][1]}, seed


def network(links, source, receivers):
    specs = [LinkSpec(a, b, cost, MS, MS) for a, b, cost in links]
    count = 1 + max(max(link[:2]) for link in links)
    return Scenario(node_count=count, links=specs, source=source, receivers=receivers)


def test_a_join_takes_the_shortest_path_to_the_tree():
    for seed in range(200):
        scenario, conditions, _ = random_case(seed, 30)
        engine = set_up("dst-live", scenario, conditions)
        before = held_tree(engine)
        tree = {scenario.source, *(child for _, child, _ in before)}
        distances = nx.multi_source_dijkstra_path_length(working_graph(engine), tree)
        joiner = max(distances, key=distances.get)
        play(engine, [(None, ("set_member", joiner, True))] * (joiner != scenario.source))
        added = held_tree(engine) - before
        assert sum(engine.links[link].cost for *_, link in added) == distances[joiner], seed


def test_a_leave_prunes_and_the_detour_that_it_leaves_is_exchanged():
    engine = set_up("dst-live", network([(0, 1, 4), (1, 2, 4), (0, 2, 9)], 0, [1, 2]), {})
    play(engine, [(None, ("set_cost", 2, 5))])
    assert held_tree(engine) == {(0, 1, 0), (1, 2, 1)}
    play(engine, [(None, ("set_member", 1, False))])
    assert held_tree(engine) == {(0, 2, 2)}


def test_a_tree_returns_to_a_link_that_comes_back():
    scenario = network([(0, 1, 1), (1, 2, 1), (2, 3, 1), (0, 4, 9), (4, 3, 9)], 0, [3])
    engine = set_up("dst-live", scenario, {})
    first = held_tree(engine)
    play(engine, [(None, ("set_link", 1, False))])
    assert held_tree(engine) == {(0, 4, 3), (4, 3, 4)}
    play(engine, [(None, ("set_link", 1, True))])
    assert held_tree(engine) == first


def test_the_work_of_a_repair_does_not_grow_with_the_network():
    def messages(side):
        grid = nx.grid_2d_graph(side, side)
        links = [(a * side + b, c * side + d, 1) for (a, b), (c, d) in grid.edges]
        engine = set_up("dst-live", network(links, 0, [4]), {})
        failed = links.index((1, 2, 1))
        play(engine, [(None, ("set_link", failed, False)), (None, ("set_member", 2 * side, True))])
        assert_valid_tree(engine)
        return [cause.messages for cause in engine.causes]

    assert messages(15) == messages(45)
