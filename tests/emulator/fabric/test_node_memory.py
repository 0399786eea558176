"""What a node is given, and that it can touch nothing else."""

import warnings
from collections import Counter, deque
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from tests.graphs import as_network, random_multigraph, weighted
from treecast_emulator.errors import BandwidthError, RuleViolationError
from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Randomized,
    Record,
    Rows,
    Settings,
    Small,
    Word,
    inline,
    random_below,
    send,
    wake_at,
)
from treecast_emulator.fabric import cells as cell_pools

MESSAGES = Messages(hello="word")
(HELLO,) = MESSAGES.kinds
PORT, HELPER, SLICE, COPY, INBOX, CELL, GROW, DRAW, SEND, ALARMS, LAST_MESSAGE = range(11)
PATH = as_network(weighted(nx.path_graph(5), costs=(1, 1)))


class Node(Randomized):
    id: Small
    deed: Small
    index: Word
    woken: Word
    steps: Small


class Port(Record):
    mark: Small


class Cell(Record):
    value: Word


def cells_needed(me: Node, ports: Rows[Port], inbox: Inbox):
    return 2 + 40 * me.steps * (me.deed == GROW)


def start(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]):
    if me.deed == DRAW:
        me.index = random_below(me, me.index)
    elif me.deed == ALARMS:
        wake_at(out, 10**6 - me.index)
        send(out, 0, HELLO, 0)
    elif me.deed == LAST_MESSAGE:
        for port in range(len(ports)):
            send(out, port, HELLO, me.id)
    elif me.id == 2 or me.deed == GROW:
        wake_at(out, 1)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]):
    me.steps += 1
    if me.deed == PORT:
        ports[me.index].mark = 1
    elif me.deed == HELPER:
        mark(ports, me.index)
    elif me.deed == SLICE:
        ports[0:][me.index].mark = 1
    elif me.deed == COPY:
        ports[me.index] = ports[0]
    elif me.deed == INBOX:
        me.woken = inbox[me.index].word
    elif me.deed == LAST_MESSAGE:
        me.woken = inbox[-1].word == inbox[len(inbox) - 1].word
        cells[-1].value = 7
    elif me.deed == CELL:
        cells[me.index].value = 1
    elif me.deed == SEND and me.id == 2:
        send(out, 0, HELLO, me.index)
    elif me.deed == GROW:
        for cell in cells:
            cell.value += 1
        if me.steps < 4:
            wake_at(out, out.round + 1)
    elif me.deed == ALARMS:
        me.woken = out.round
        if out.round == 1:
            wake_at(out, 2 + me.index)


@inline
def mark(ports: Rows[Port], index: int):
    ports[index].mark = 1


PROGRAM = Program(start, step, MESSAGES, cells=cells_needed)


@pytest.fixture(params=[False, True], ids=["compiled", "interpreted"])
def run(request):
    def run(deed, index, network=PATH, word_bits=1, program=PROGRAM, **settings):
        inputs = {"index": np.broadcast_to(index, network.node_count)}
        settings = Settings(interpreted=request.param, **settings)
        fabric = Fabric(network, 0, settings=settings, inputs=inputs)
        fabric.widen_words(word_bits)
        fabric.assign(deed=deed)
        fabric.run(program, rounds=10**6)
        return fabric

    return run


@pytest.mark.parametrize("index", [2, -3, 10**12, -(10**12)])
@pytest.mark.parametrize("deed", [PORT, HELPER, SLICE, COPY, INBOX, CELL])
def test_an_index_outside_a_nodes_own_rows_raises(run, deed, index):
    with pytest.raises(IndexError, match=r"node 2 used an index outside .* in round 2") as raised:
        run(deed, index)
    assert isinstance(raised.value, RuleViolationError)


def test_an_index_within_them_reaches_that_row_alone(run):
    fabric = run(HELPER, 1)
    assert fabric.read_ports("mark") == [[0], [0, 0], [0, 1], [0, 0], [0]]
    assert fabric.read_neighbours() == [[1], [0, 2], [1, 3], [2, 4], [3]]


@pytest.mark.parametrize("deed", [PORT, HELPER, SLICE])
def test_the_last_port_is_reached_from_the_end_with_one_warning(run, deed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fabric = run(deed, NO_PORT)
        fabric.run(PROGRAM, rounds=10)
    (warning,) = caught
    assert "test_node_memory used ports[-1]" in str(warning.message)
    assert fabric.read_ports("mark") == [[0], [0, 0], [0, 1], [0, 0], [0]]


def test_other_indexes_from_the_end_give_no_warning(run):
    with warnings.catch_warnings(action="error"):
        assert run(PORT, -2).read_ports("mark")[2] == [1, 0]
        fabric = run(LAST_MESSAGE, 0, word_bits=3)
    assert fabric.read("woken").tolist() == [1] * 5
    assert fabric.read_cells(Cell, "value") == [[0, 7]] * 5


def test_an_index_counts_from_the_end_without_the_checks_too(run):
    with warnings.catch_warnings(action="error"):
        fabric = run(PORT, -1, program=replace(PROGRAM, check_indexes=False))
    assert fabric.read_ports("mark") == [[0], [0, 0], [0, 1], [0, 0], [0]]


@pytest.mark.parametrize("many_rows", [1, 1000], ids=["compacted", "plain"])
def test_cells_start_at_zero_however_they_grow(run, monkeypatch, many_rows):
    monkeypatch.setattr("treecast_emulator.fabric.cells.MANY_ROWS", many_rows)
    np.full(10**4, 7)  # Leaves dirty memory for the allocator to hand out again.
    for values in run(GROW, 0).read_cells(Cell, "value"):
        assert (len(values), values[:2], values[2], values[-1]) == (122, [4, 4], 3, 1)


def test_cells_start_at_zero_in_memory_that_an_earlier_run_used(run, monkeypatch):
    monkeypatch.setattr(cell_pools, "_WORTH_KEEPING_BYTES", 0)
    monkeypatch.setattr(cell_pools, "_spare", spare := deque(maxlen=1))
    first = run(GROW, 0).read_cells(Cell, "value")
    (memory,) = spare
    fabric = run(GROW, 0)
    assert fabric._driver.pools[Cell].cells.base is memory
    assert fabric.read_cells(Cell, "value") == first
    assert not spare


def test_alarms_ring_in_their_rounds_whether_moved_or_not(run):
    path = as_network(weighted(nx.path_graph(200)))
    offsets = np.random.default_rng(0).integers(0, 60, 200)
    expected = 2 + offsets
    expected[-1] = 10**6 - offsets[-1]  # No message comes to move this one.
    assert run(ALARMS, offsets, path).read("woken").tolist() == expected.tolist()


def test_draws_are_even_and_differ_by_node_and_seed(run):
    ring = as_network(weighted(nx.cycle_graph(3000)))
    first, again, other = (run(DRAW, 6, ring, seed=seed).read("index") for seed in (1, 1, 2))
    assert first.tolist() == again.tolist()
    assert 400 < np.count_nonzero(first == other) < 600
    assert sorted(Counter(first.tolist())) == list(range(6))
    assert all(420 < count < 580 for count in Counter(first.tolist()).values())
    wide = run(DRAW, 3 << 60, ring).read("index")
    assert 900 < np.count_nonzero(wide < 1 << 60) < 1100
    with pytest.raises(ValueError, match="bound from 1"):
        run(DRAW, 0)


def test_a_wider_word_is_enforced_and_paid_for(run):
    assert run(SEND, 2**40 - 1, word_bits=40).phases[0].bits == 4 + 40
    with pytest.raises(BandwidthError, match="wider than the word size"):
        run(SEND, 2**40, word_bits=40)
    with pytest.raises(ValueError, match="from 1 to 62 bits"):
        run(SEND, 0, word_bits=63)
    with pytest.raises(RuleViolationError, match="only before the first round"):
        run(SEND, 0).widen_words(9)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"index": [1, 2]}, "each of 5 nodes"),
        ({"index": [0.5] * 5}, "whole number"),
        ({"id": range(5)}, "given by the fabric"),
        ({"steps": [2**31] * 5}, r"does not fit Node\.steps"),
    ],
)
def test_inputs_that_would_be_misread_are_refused(inputs, cause):
    with pytest.raises(ValueError, match=cause):
        Fabric(PATH, 0, settings=Settings(interpreted=True), inputs=inputs).run(PROGRAM, rounds=1)


def test_shuffles_renumber_ports_and_ids_and_keep_the_network():
    graph = random_multigraph(5)
    network = as_network(graph)
    plain, *shuffled = (
        Fabric(
            network, 0, settings=Settings(seed=seed, shuffle_ports=seed > 0, shuffle_ids=seed > 0)
        )
        for seed in (0, 1, 1, 2)
    )
    ends = [
        [
            list(zip(*pair, strict=True))
            for pair in zip(one.read_neighbours(), one.read_ports("cost"), strict=True)
        ]
        for one in (plain, *shuffled)
    ]
    assert ends[0] != ends[1] == ends[2] != ends[3]
    assert list(map(sorted, ends[1])) == ends[0]
    ids = [one.read("id").tolist() for one in shuffled]
    assert list(graph) == sorted(ids[0]) != ids[0] == ids[1] != ids[2]
