"""The work of `dst-live`, on networks that are chosen to make it spread."""

import random

import networkx as nx
import pytest

from tests.emulator.timelines.support import MS, assert_valid_tree, play, random_case, set_up
from tests.emulator.timelines.test_strategies import watch_for_loops
from treecast_emulator.timelines.engine import (
    Conditions,
    Engine,
    LinkSpec,
    Scenario,
    everywhere,
)
from treecast_emulator.timelines.strategies import sharing
from treecast_emulator.timelines.strategies.dst_live import DstLive

DEAR = 65535


def messages_in_a_corner(side, cost=1, backup=False, access=1):
    """A failure, and then the join of a host. `backup` adds a dear link at the cut-off node."""
    grid = nx.grid_2d_graph(side, side)
    links = [LinkSpec(a * side + b, c * side + d, cost, MS, MS) for (a, b), (c, d) in grid.edges]
    first, second = (links.index(LinkSpec(a, a + 1, cost, MS, MS)) for a in (0, 1))
    host = side * side
    links.append(LinkSpec(side, host, access, MS, MS))
    links += [LinkSpec(2, host - 1, DEAR, MS, MS)] * backup
    scenario = Scenario(node_count=host + 1, links=links, source=0, receivers=[2])
    engine = Engine(scenario, everywhere(DstLive), Conditions())
    engine.set_up([-1, first, second, *[-1] * (host - 2)])
    play(engine, [(None, ("set_link", second, False)), (None, ("set_member", host, True))])
    assert not engine.stream.dark
    return [cause.messages for cause in engine.causes]


def test_a_dear_link_and_the_size_of_the_network_change_nothing():
    plain = messages_in_a_corner(10)
    assert plain == messages_in_a_corner(10, backup=True)
    assert plain == messages_in_a_corner(100) == messages_in_a_corner(100, backup=True)


@pytest.mark.parametrize("costs", [{"cost": 0}, {"access": DEAR}, {"cost": 0, "access": DEAR}])
def test_neither_free_links_nor_a_dear_only_link_make_a_search_flood(costs):
    assert messages_in_a_corner(20, **costs) == messages_in_a_corner(40, **costs)


def leaf_spine(leaves, spines, draw_cost, draw_delay, border):
    """Spines come first, and the first feeds every leaf. The source is the last node: a leaf, or
    with `border` a router behind two leaves, which the tree reaches through only one."""
    count = spines + leaves
    ends = [(spine, leaf) for spine in range(spines) for leaf in range(spines, count)]
    tree = [leaves - 1, *[-1] * (spines - 1), *range(leaves - 1), -1]
    if border:
        # The source's own leaf hangs on the first spine alone.
        ends = [pair for pair in ends if pair[0] == 0 or pair[1] != count - 1]
        ends += [(count, count - 1), (count, count - 2)]
        tree[-1:] = len(ends) - 2, -1
        tree[count - 2] = -1
    links = [LinkSpec(*pair, draw_cost(), draw_delay(), draw_delay()) for pair in ends]
    receivers = range(spines, count - 1 - border)
    scenario = Scenario(
        node_count=len(tree), links=links, source=len(tree) - 1, receivers=receivers
    )
    engine = Engine(scenario, everywhere(DstLive), Conditions(detection_ns=MS))
    engine.set_up(tree)
    return engine


@pytest.mark.parametrize(
    ("spines", "costs", "delays", "border"),
    [
        (4, [1], [MS], False),
        (12, [1], [MS], False),
        (4, [1], range(MS // 10, 3 * MS), False),
        (4, range(1, 101), range(MS // 10, 3 * MS), False),
        (4, [1], [MS], True),
    ],
)
def test_when_a_spine_fails_four_times_the_leaves_cost_at_most_six_times_the_messages(
    spines, costs, delays, border
):
    def messages(leaves):
        draws = random.Random(0)
        drawing = (lambda: draws.choice(costs)), (lambda: draws.choice(delays))
        engine = leaf_spine(leaves, spines, *drawing, border)
        play(engine, [(None, ("set_node", 0, False))])
        assert_valid_tree(engine)
        return engine.causes[-1].messages

    assert messages(120) <= 6 * messages(30)


def test_shared_searches_end_in_a_valid_tree_whatever_overlaps(monkeypatch):
    monkeypatch.setattr(sharing, "MANY_PORTS", 0)
    for seed in range(500):
        scenario, conditions, events = random_case(seed, 12 if seed % 10 else 40)
        engine = set_up("dst-live", scenario, conditions)
        watch_for_loops(engine)
        play(engine, events)
        assert_valid_tree(engine)
