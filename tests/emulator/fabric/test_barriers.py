"""A run that uses what no node can know says so."""

from contextlib import suppress

import networkx as nx
import pytest

from tests.graphs import as_network, random_group, random_multigraph, weighted
from treecast.solving.all_to_all import AllToAll
from treecast_emulator.emulation import emulate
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
    finish,
    send,
    wake_at,
)
from treecast_emulator.registry import BUILT_IN

MESSAGES = Messages(hello="")
(HELLO,) = MESSAGES.kinds
NEVER, WHEN_ALL_HEARD, AT_ONCE = range(3)


class Node(Record):
    id: Small
    finishes: Small
    heard: Small


class Port(Record):
    pass


def start(me: Node, ports: Rows[Port], out: Out):
    me.heard = 0
    for port in range(len(ports)):
        send(out, port, HELLO)
    if me.finishes == AT_ONCE:
        finish(out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out):
    me.heard += len(inbox)
    if me.finishes == WHEN_ALL_HEARD and me.heard == len(ports):
        finish(out)


IN_ROUNDS = Program(start, step, MESSAGES)
WITHOUT_ROUNDS = Program(start, step, MESSAGES, asynchronous=True)


@pytest.fixture
def fabric():
    network = as_network(weighted(nx.path_graph(4)))
    return Fabric(network, 0, settings=Settings(delays="random", interpreted=True))


def test_a_stage_after_one_that_only_went_quiet_is_marked(fabric, caplog):
    fabric.run(WITHOUT_ROUNDS)
    assert not fabric.free_barriers
    fabric.run(WITHOUT_ROUNDS)
    assert fabric.free_barriers == ["a stage followed one of phase main that only went quiet"]
    fabric.read("heard")
    assert "free barrier" in caplog.text


def test_a_stage_that_every_node_finishes_may_be_followed(fabric):
    fabric.assign(finishes=WHEN_ALL_HEARD)
    fabric.run(WITHOUT_ROUNDS)
    fabric.run(WITHOUT_ROUNDS)
    assert fabric.phases[0].messages == 12
    assert not fabric.free_barriers


def test_a_node_cannot_finish_while_mail_is_on_its_way(fabric):
    fabric.assign(finishes=AT_ONCE)
    with pytest.raises(RuleViolationError, match="still busy when the stage had ended"):
        fabric.run(WITHOUT_ROUNDS)


@pytest.mark.parametrize(
    ("peek", "mark"),
    [
        (lambda fabric: fabric.agreed("heard"), "the error of agreed('heard') was caught"),
        (lambda fabric: fabric.run(IN_ROUNDS), "a stage followed an error in phase main"),
        (lambda fabric: fabric.phases, "a stage followed a look at the counts of messages"),
    ],
)
def test_a_global_test_between_stages_is_marked(fabric, peek, mark):
    fabric.run(IN_ROUNDS, rounds=1)
    with suppress(RuleViolationError):
        peek(fabric)
    fabric.run(IN_ROUNDS, rounds=1)
    assert fabric.free_barriers == [mark]


def test_a_stage_inherits_no_alarm_or_mail_from_one_that_broke_a_rule():
    def break_a_rule(me: Node, ports: Rows[Port], out: Out):
        wake_at(out, 1 + me.id % 2)
        send(out, 5 if me.id == 3 else 0, HELLO)

    def start_idle(me: Node, ports: Rows[Port], out: Out):
        me.heard = 0

    def count_steps(me: Node, ports: Rows[Port], inbox: Inbox, out: Out):
        me.heard += 1

    fabric = Fabric(as_network(weighted(nx.path_graph(4))), 0, settings=Settings(interpreted=True))
    with pytest.raises(RuleViolationError, match="a port that it does not have"):
        fabric.run(Program(break_a_rule, count_steps, MESSAGES), rounds=3)
    fabric.run(Program(start_idle, count_steps, MESSAGES), rounds=3)
    assert fabric.read("heard").tolist() == [0] * 4


@pytest.mark.parametrize("name", [name for name in BUILT_IN if not BUILT_IN[name].clique])
def test_no_built_in_protocol_uses_one(name):
    for seed in range(20):
        graph = random_multigraph(seed) if seed else weighted(nx.empty_graph(1))
        group = random_group(graph, seed)
        settings = Settings(delays="random" if BUILT_IN[name].asynchronous else None)
        network = (
            AllToAll(as_network(graph)).network if BUILT_IN[name].all_to_all else as_network(graph)
        )
        assert emulate(name, network, *group, settings).free_barriers == ()
