"""Every message reaches its port once and unchanged, on networks of many batches of steps."""

import networkx as nx
import numpy as np
import pytest

from tests.graphs import as_network, weighted
from treecast_emulator.errors import BandwidthError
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
    Word,
    send,
    wake_at,
)

MESSAGES = Messages(bare="", pair="sender round")
BARE, PAIR = MESSAGES.kinds
ROUNDS = 4
NODES = 4500


class Node(Record):
    id: Small
    speaks_in: Small
    """A bit for each round."""
    repeats: bool
    steps: Small


class Port(Record):
    senders: Word
    rounds: Word
    bare_words: Word


def start(me: Node, ports: Rows[Port], out: Out):
    wake_at(out, 1)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out):
    me.steps += 1
    for message in inbox:
        port = ports[message.port]
        if message.kind == PAIR:
            port.senders += message.sender
            port.rounds += 1 << message.round
        else:
            port.bare_words += message.sender + message.round
    if out.round < ROUNDS:
        wake_at(out, out.round + 1)
        for port in range(len(ports) - 1, me.repeats - 1, -1):
            if me.speaks_in >> out.round & 1:
                send(out, port, PAIR, me.id, out.round)
            elif me.id % 3 == 0:
                send(out, port, BARE)
        if me.repeats:  # It has left out its first port, so the total is lawful.
            send(out, len(ports) - 1, BARE)


PROGRAM = Program(start, step, MESSAGES)


@pytest.fixture(scope="module")
def network():
    return as_network(weighted(nx.barabasi_albert_graph(NODES, 2, seed=0)))


@pytest.mark.parametrize("interpreted", [False, True])
def test_each_port_hears_just_what_its_neighbour_said(network, interpreted):
    speaks_in = 2 * np.random.default_rng(0).integers(0, 8, NODES)
    settings = Settings(interpreted=interpreted)
    fabric = Fabric(network, 7, settings=settings, inputs={"speaks_in": speaks_in})
    fabric.run(PROGRAM, rounds=ROUNDS)
    neighbours = np.concatenate(fabric.read_neighbours())
    heard = {name: np.concatenate(fabric.read_ports(name)) for name in Port.__annotations__}
    pairs = np.bitwise_count(speaks_in[neighbours])
    assert (heard["rounds"] == speaks_in[neighbours]).all()
    assert (heard["senders"] == neighbours * pairs).all()
    assert not heard["bare_words"].any()
    assert set(fabric.read("steps")) == {ROUNDS}
    sent = np.where(neighbours % 3 == 0, ROUNDS - 1, pairs).sum()
    (phase,) = fabric.phases
    assert (phase.messages, phase.bits) == (sent, 4 * sent + 2 * fabric.word_bits * pairs.sum())
    assert fabric.link_messages().sum() == sent


@pytest.mark.parametrize("culprit", [7, 300, NODES - 1])
def test_a_second_message_is_found_among_all_the_lawful_ones(network, culprit):
    speaks_in = np.full(NODES, 14)
    inputs = {"speaks_in": speaks_in, "repeats": np.arange(NODES) == culprit}
    fabric = Fabric(network, 7, inputs=inputs)
    with pytest.raises(BandwidthError, match=f"node {culprit} sent more messages .* in round 2"):
        fabric.run(PROGRAM, rounds=ROUNDS)
