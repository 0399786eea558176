"""The asynchronous engine's clock and links."""

import networkx as nx
import pytest

from tests.graphs import as_network, weighted
from treecast_emulator.errors import RuleViolationError
from treecast_emulator.fabric import (
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Record,
    Rows,
    Settings,
    Small,
    send,
    wake_at,
)
from treecast_emulator.network import Network

MESSAGES = Messages(note="number")
(NOTE,) = MESSAGES.kinds


class Node(Record):
    is_source: bool
    heard: Small


class Port(Record):
    pass


def start(me: Node, ports: Rows[Port], out: Out):
    if me.is_source:
        for number in (1, 2, 3):
            send(out, 0, NOTE, number)


def relay(me: Node, ports: Rows[Port], inbox: Inbox, out: Out):
    me.heard = 10 * me.heard + inbox[0].number
    if len(ports) == 2:
        send(out, 1, NOTE, inbox[0].number)


RELAY = Program(start, relay, MESSAGES, asynchronous=True)


def path(delays):
    count = len(delays)
    return Network.from_links(
        count + 1, range(count), range(1, count + 1), [1] * count, None, delays
    )


def test_links_keep_their_order_under_random_delays():
    times = set()
    for seed in range(30):
        fabric = Fabric(
            path([0] * 4), 0, (), Settings(delays="random", seed=seed, interpreted=True)
        )
        # Three messages, one behind the other, over four links.
        assert fabric.run(RELAY) == 6
        assert fabric.read("heard").tolist() == [0, 123, 123, 123, 123]
        times.add(fabric.timing()[0])
    assert len(times) == 30
    assert max(times) <= 4_000_000


def test_completion_time_adds_up_the_links_delays():
    fabric = Fabric(path([5, 70, 300]), 0, (), Settings(delays="link", interpreted=True))
    fabric.run(RELAY)
    assert fabric.timing() == (375, 0, 0)


def test_an_idle_round_under_the_synchronizer_takes_a_trip_down_and_up_its_tree():
    fabric = Fabric(path([5, 70, 300]), 0, (), Settings(delays="link", interpreted=True))

    def idle(me: Node, ports: Rows[Port], out: Out):
        pass

    fabric.run(Program(idle, relay, MESSAGES), rounds=4)
    # Five round trips, the first to build the tree, and a last pulse down.
    assert fabric.timing()[:2] == (11 * 375, 11 * 3)


def test_an_asynchronous_program_has_no_clock_and_needs_delays():
    def set_alarm(me: Node, ports: Rows[Port], out: Out):
        wake_at(out, 1)

    network = as_network(weighted(nx.path_graph(3)))
    fabric = Fabric(network, 0, (), Settings(delays="random", interpreted=True))
    with pytest.raises(RuleViolationError, match="asked for a round"):
        fabric.run(Program(set_alarm, relay, MESSAGES, asynchronous=True))
    with pytest.raises(ValueError, match=r"needs `Settings\.delays`"):
        Fabric(network, 0).run(RELAY)
