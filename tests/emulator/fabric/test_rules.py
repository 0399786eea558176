"""A program that breaks a rule of the fabric is stopped, compiled or not."""

import networkx as nx
import pytest

from tests.graphs import as_network, weighted
from treecast_emulator.errors import BandwidthError, OverBudgetError, RuleViolationError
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
    finish_at,
    send,
    wake_at,
)

MESSAGES = Messages(hello="word")
(HELLO,) = MESSAGES.kinds
ONCE, TWICE, FLOOD, TWO_WORDS, WIDE, NEGATIVE, BAD_PORT, BAD_KIND = range(8)
PAST_ALARM, OWN_FINISH, LONE_FINISH, FOREVER, SLEEP = range(8, 13)
CULPRIT, ITS_ROUND = 2, 3


class Node(Record):
    id: Small
    deed: Small
    heard: Small


class Port(Record):
    pass


def start(me: Node, ports: Rows[Port], out: Out):
    if me.deed == OWN_FINISH:
        finish_at(out, 5 + me.id)
    elif me.id == CULPRIT:
        wake_at(out, 10**12 if me.deed == SLEEP else ITS_ROUND - 1)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out):
    for message in inbox:
        me.heard += message.word
    if me.deed == FOREVER:
        send(out, 0, HELLO, 0)
    elif me.id != CULPRIT:
        return
    elif me.deed == TWICE or me.deed == FLOOD:
        for _ in range(2 if me.deed == TWICE else 1000):
            send(out, 1, HELLO, 0)
    elif me.deed == TWO_WORDS:
        send(out, 1, HELLO, 1, 1)
    elif me.deed == WIDE or me.deed == NEGATIVE:
        send(out, 1, HELLO, 8 if me.deed == WIDE else -1)
    elif me.deed == BAD_PORT:
        send(out, 2, HELLO, 0)
    elif me.deed == BAD_KIND:
        send(out, 1, 99)
    elif me.deed == PAST_ALARM:
        wake_at(out, out.round)
    elif me.deed == LONE_FINISH:
        finish_at(out, out.round)
    else:
        send(out, 1, HELLO, 7)


PROGRAM = Program(start, step, MESSAGES)


@pytest.fixture(params=[False, True], ids=["compiled", "interpreted"])
def on_a_path(request):
    """Five nodes in a row with unit costs, so a word has 3 bits."""

    def make(deed, **settings):
        network = as_network(weighted(nx.path_graph(5), costs=(1, 1)))
        fabric = Fabric(network, 0, settings=Settings(interpreted=request.param, **settings))
        fabric.assign(deed=deed)
        return fabric

    return make


def test_a_lawful_message_is_delivered_and_counted(on_a_path):
    fabric = on_a_path(ONCE)
    assert fabric.run(PROGRAM, rounds=9) == 9
    (phase,) = fabric.phases
    assert (phase.rounds, phase.messages, phase.bits) == (9, 1, 4 + 3)
    assert fabric.read("heard").tolist() == [0, 0, 0, 7, 0]
    assert fabric.link_messages().tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("deed", "cause"),
    [
        (TWICE, "more messages"),
        (FLOOD, "more messages"),
        (TWO_WORDS, "more words"),
        (WIDE, "wider than the word size"),
        (NEGATIVE, "negative"),
    ],
)
def test_oversending_names_node_link_and_round(on_a_path, deed, cause):
    with pytest.raises(BandwidthError, match=f"node 2 sent .*{cause}.* link 2 - 3 in round 3"):
        on_a_path(deed).run(PROGRAM, rounds=9)


@pytest.mark.parametrize(
    ("deed", "rounds", "cause"),
    [
        (BAD_PORT, 9, "node 2 sent on a port that it does not have"),
        (BAD_KIND, 9, "node 2 sent a kind of message"),
        (PAST_ALARM, 9, "node 2 asked for a round outside"),
        (ONCE, ITS_ROUND - 1, "node 2 was still busy"),
        (OWN_FINISH, None, "is not the other nodes'"),
        (ONCE, None, "went quiet in phase main, but 5 nodes cannot know it"),
        (LONE_FINISH, None, "4 nodes cannot know it"),
    ],
)
def test_there_is_no_free_barrier_nor_any_other_way_round(on_a_path, deed, rounds, cause):
    with pytest.raises(RuleViolationError, match=cause):
        on_a_path(deed).run(PROGRAM, rounds)


def test_the_code_between_stages_reads_only_what_all_nodes_hold(on_a_path):
    fabric = on_a_path(ONCE)
    fabric.run(PROGRAM, rounds=9)
    assert fabric.agreed("deed") == ONCE
    with pytest.raises(RuleViolationError, match="do not all hold the same heard"):
        fabric.agreed("heard")
    fabric.read("heard")
    with pytest.raises(RuleViolationError, match="no stage may follow"):
        fabric.run(PROGRAM, rounds=9)


def test_idle_rounds_are_skipped_and_counted(on_a_path):
    fabric = on_a_path(SLEEP)
    fabric.run(PROGRAM, rounds=2 * 10**12)
    assert (fabric.phases[0].rounds, fabric.phases[0].messages) == (2 * 10**12, 1)


@pytest.mark.parametrize("unit", ["rounds", "messages"])
def test_an_endless_program_stops_at_its_budget(on_a_path, unit):
    with pytest.raises(OverBudgetError, match=f"budget of 1,000 {unit} in phase main"):
        on_a_path(FOREVER, **{f"max_{unit}": 1000}).run(PROGRAM)


def test_the_monitor_sees_progress_and_can_stop_an_endless_program(on_a_path):
    seen = []

    def monitor(phase, rounds, messages):
        if messages:
            seen.append(messages)
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        on_a_path(FOREVER, monitor=monitor).run(PROGRAM)
    assert seen[0] < seen[1] < seen[2] < 1_000_000


@pytest.mark.parametrize(
    ("kinds", "cause"),
    [
        ({"long": "a b c d e f"}, "a message holds 5"),
        ({"one": "x y", "two": "y x"}, "taken at another position"),
        ({f"kind{index}": "" for index in range(17)}, "at most 16 kinds"),
    ],
)
def test_messages_that_cannot_fit_are_refused_when_declared(kinds, cause):
    with pytest.raises(ValueError, match=cause):
        Messages(**kinds)
