"""The asynchronous engine: FIFO links with delays, and one message to a step, in order of time.

There are no rounds here, so each message is given the earliest round in which a synchronous
network could have sent it: after all that its sender had received, and one to a link and round.

Links that lose frames run selective repeat. A message carries a sequence number, each copy that
arrives is acknowledged, and the sender repeats it every two round trips until an acknowledgement
comes. The receiver hands messages on once and in order, so a node program sees only longer delays.

`timelines/links.py` has a twin of that layer, which puts every frame on its agenda because its
links fail while frames are under way. These links never fail, so a message's frames are played at
once, in a compiled loop, and a run of millions of messages needs one event for each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.cells import reserve
from treecast_emulator.fabric.control import (
    BAD_ALARM,
    OUT_OF_FUEL,
    OUT_OF_MAIL,
    PAST_BUDGET,
    PAST_THE_END,
    QUIET,
    TOO_MANY_MESSAGES,
    Handlers,
    Loop,
    LoopState,
    begin_stage,
    fault_in,
    report_of,
    stop,
)
from treecast_emulator.fabric.intrinsics import prefetch, window
from treecast_emulator.fabric.messages import KIND_BITS, WORD_COUNT_MASK, Envelope, Messages
from treecast_emulator.fabric.node import NEVER, Out, Requests
from treecast_emulator.fabric.randomness import LOW_32, scramble
from treecast_emulator.fabric.records import Index, Record, Word, dtype_of, new_rows
from treecast_emulator.fabric.wiring import Wiring

SENDS_PER_PORT = 4
"""One step may send this many messages for each port that the node has."""
MAX_RANDOM_DELAY_NS = 1_000_000
SEQUENCE_BITS = 32
MAX_LOSS = 0.9


class EventState(LoopState):
    pending: Index
    sequence: Word
    mail_used: Word
    free_slot: Word
    seed: Word
    random_delays: bool
    counts_load: bool
    loss: Word
    """A frame is lost if its 32-bit draw is below this."""
    frames: Word
    """Sent over lossy links: messages, their repeats and acknowledgements."""
    frames_lost: Word
    reliability_messages: Word
    reliability_bits: Word


class Event(Record):
    time: Word
    sequence: Word
    slot: Index
    node: Index


class NodeClock(Record):
    """The fabric's notes on one node."""

    time: Word
    round: Word
    finished: bool


class Channel(Record):
    """One direction of a link."""

    delay: Word
    last_arrival: Word
    last_round: Word


class EventEngine(NamedTuple):
    control: Any
    requests: Any
    mail: Any
    """The slots of one step, then the messages in flight."""
    rounds: Any
    heap: Any
    wires: Any
    first_ports: Any
    clocks: Any
    channels: Any
    reserved: Any
    """Holds one number: the slots of one step."""


def build(wiring: Wiring, port_delays: Any, seed: int, loss: float = 0.0) -> EventEngine:
    if not 0 <= loss <= MAX_LOSS:
        raise ValueError(f"the loss must be from 0 to {MAX_LOSS}")
    control = new_rows(EventState, 1)
    control["loss"] = math.ceil(loss * (LOW_32 + 1))
    control["random_delays"], control["seed"] = port_delays is None, seed & LOW_32
    channels = new_rows(Channel, len(wiring.wires))
    if port_delays is not None:
        channels["delay"] = port_delays
    reserved = SENDS_PER_PORT * wiring.max_degree + 1
    size = 3 * reserved + len(wiring.wires)
    return EventEngine(
        control,
        new_rows(Requests, 1),
        np.empty(size, dtype_of(Envelope)),
        np.empty(size, np.int64),
        new_rows(Event, size),
        wiring.wires,
        wiring.first_ports,
        new_rows(NodeClock, len(wiring.ids)),
        channels,
        np.array([reserved]),
    )


def enlarged(machine: EventEngine) -> EventEngine:
    grown = {
        name: np.concatenate((rows, rows), dtype=rows.dtype)
        for name in ("mail", "rounds", "heap")
        for rows in [getattr(machine, name)]
    }
    return machine._replace(**grown)


def mail_views(machine: EventEngine, messages: Messages) -> tuple[Any, Any]:
    """The mail as a program writes it, and as it reads it."""
    return machine.mail, np.ndarray(len(machine.mail), messages.dtype, machine.mail)


def loop_for(handlers: Handlers) -> Loop:
    start, step, cells_needed, has_cells, own_ports, own_part, kind_limit = handlers

    def loop(
        fresh: bool,
        fuel: int,
        last_round: int,
        round_budget: int,
        machine: EventEngine,
        nodes: Any,
        ports: Any,
        slots: Any,
        mail: Any,
        leases: Any,
        cells: Any,
    ) -> tuple[int, ...]:
        control, requests = machine.control[0], machine.requests[0]
        control.fuel = fuel
        if fresh:
            begin_stage(control, kind_limit, last_round, round_budget)
            _begin(machine)
        while True:
            node, first_port, degree, first_message, count = _next_step(machine, nodes, ports)
            if node < 0:
                break
            control.node = node
            me, my_ports = nodes[node], own_ports(ports, first_port, degree)
            inbox = own_part(mail, first_message, count)
            requests.sent, requests.wake, requests.finish = 0, NEVER, NEVER
            out = Out(0, window(slots, 0, SENDS_PER_PORT * degree + 1), requests)
            if has_cells:
                if not reserve(control, leases, node, cells, cells_needed(me, my_ports, inbox)):
                    break
                my_cells = own_part(cells, leases[node].first, leases[node].count)
                if control.starting:
                    start(me, my_ports, out, my_cells)
                else:
                    step(me, my_ports, inbox, out, my_cells)
            elif control.starting:
                start(me, my_ports, out)
            else:
                step(me, my_ports, inbox, out)
            if not _post(machine, node, first_port, degree, out):
                break
        return report_of(control)

    return loop


@inline
def _begin(machine: EventEngine) -> None:
    """Each node starts the stage at its own time: that of its last step."""
    control: EventState = machine.control[0]
    control.mail_used, control.free_slot = machine.reserved[0], -1
    for node in range(len(machine.clocks)):
        machine.clocks[node].round, machine.clocks[node].finished = 0, False
    for port in range(len(machine.channels)):
        machine.channels[port].last_round = 0


@inline
def _next_step(machine: EventEngine, nodes: Any, ports: Any) -> tuple[int, int, int, int, int]:
    """The next node, its ports' start and count, and its inbox's; the node is -1 to pause."""
    control: EventState = machine.control[0]
    control.starting = control.cursor < len(machine.clocks)
    if control.round > control.round_budget:
        control.pause = PAST_BUDGET
    elif not control.starting and control.pending == 0:
        control.pause = QUIET
    elif control.mail_used + machine.reserved[0] > len(machine.mail):
        control.pause = OUT_OF_MAIL
    elif control.fuel <= 0:
        control.pause = OUT_OF_FUEL
    else:
        node, slot, count = control.cursor, 0, 0
        if not control.starting:
            node, slot, count = machine.heap[0].node, machine.heap[0].slot, 1
            # One of these is next, and events fall all over memory.
            _prepare_for(machine, nodes, ports, machine.heap[1])
            _prepare_for(machine, nodes, ports, machine.heap[2])
        first = machine.first_ports[node]
        return node, first, machine.first_ports[node + 1] - first, slot, count
    return -1, 0, 0, 0, 0


@inline
def _prepare_for(machine: EventEngine, nodes: Any, ports: Any, event: Event) -> None:
    first = machine.first_ports[event.node]
    prefetch(machine.mail, event.slot)
    prefetch(machine.rounds, event.slot)
    prefetch(machine.clocks, event.node)
    prefetch(nodes, event.node)
    prefetch(ports, first)
    prefetch(machine.wires, first)
    prefetch(machine.channels, first)


@inline
def _post(machine: EventEngine, node: int, first_port: int, degree: int, out: Out) -> bool:
    control: EventState = machine.control[0]
    clock, requests = machine.clocks[node], out.requests
    control.fuel -= 2 + 2 * requests.sent
    if control.starting:
        control.cursor += 1
    else:
        slot = machine.heap[0].slot
        clock.time = max(clock.time, machine.heap[0].time)
        clock.round = max(clock.round, machine.rounds[slot])
        _pop(machine)
        if not control.watched:
            machine.mail[slot].earlier, control.free_slot = control.free_slot, slot
    if requests.wake != NEVER or (requests.finish != NEVER and requests.finish != out.round):
        return stop(control, BAD_ALARM, node, 0)
    if clock.finished:
        return stop(control, PAST_THE_END, node, 0)
    clock.finished = requests.finish != NEVER
    control.finished_nodes += clock.finished
    for index in range(min(requests.sent, len(out.slots))):
        message = machine.mail[index]
        fault = fault_in(message, degree, control.kind_limit, control.word_bits)
        if fault or index == len(out.slots) - 1:
            return stop(control, fault if fault else TOO_MANY_MESSAGES, node, message.port)
        wire = machine.wires[first_port + message.port]
        channel = machine.channels[first_port + message.port]
        wire.load += control.counts_load
        control.messages += 1
        control.bits += KIND_BITS + (message.kind & WORD_COUNT_MASK) * control.word_bits
        control.sequence += 1
        delay = _random_delay(control) if control.random_delays else channel.delay
        if control.loss:
            back = machine.channels[machine.first_ports[wire.far_node] + wire.far_port].delay
            round_trip = 2 * MAX_RANDOM_DELAY_NS if control.random_delays else delay + back
            delay += 2 * round_trip * _copies_lost(control, message.kind)
        channel.last_arrival = max(channel.last_arrival, clock.time + delay)
        channel.last_round = max(channel.last_round, clock.round) + 1
        control.round = max(control.round, channel.last_round)

        slot = control.free_slot
        if slot < 0:
            slot = control.mail_used
            control.mail_used += 1
        else:
            control.free_slot = machine.mail[slot].earlier
        message.receiver, message.port = wire.far_node, wire.far_port
        machine.mail[slot] = message
        machine.rounds[slot] = channel.last_round
        _sift_up(
            machine.heap,
            control.pending,
            channel.last_arrival,
            control.sequence,
            slot,
            wire.far_node,
        )
        control.pending += 1
    return True


@inline
def _copies_lost(control: EventState, kind: int) -> int:
    """Play one message's frames until it is acknowledged; count the copies lost before one came.

    No other message bears on these frames, so they need no place in the queue of events.
    """
    size = KIND_BITS + (kind & WORD_COUNT_MASK) * control.word_bits
    copies, first_through = 0, -1
    control.reliability_bits += SEQUENCE_BITS
    while True:
        if not _loses_frame(control):
            if first_through < 0:
                first_through = copies
            control.reliability_messages += 1
            control.reliability_bits += KIND_BITS + SEQUENCE_BITS
            if not _loses_frame(control):
                return first_through
        copies += 1
        control.reliability_messages += 1
        control.reliability_bits += size + SEQUENCE_BITS


@inline
def _loses_frame(control: EventState) -> bool:
    control.frames += 1
    lost = scramble(scramble(control.frames) ^ scramble(control.seed + 1)) < control.loss
    control.frames_lost += lost
    return lost


@inline
def _random_delay(control: EventState) -> int:
    return 1 + scramble(scramble(control.seed) + control.sequence) % MAX_RANDOM_DELAY_NS


@inline
def _earlier(first: Event, second: Event) -> bool:
    """Without a branch, as the answer cannot be predicted."""
    return first.time < second.time + (first.sequence < second.sequence)


@inline
def _pop(machine: EventEngine) -> None:
    """Move the earlier child up all the way, then put the last event in the gap."""
    control: EventState = machine.control[0]
    control.pending -= 1
    heap, last, index = machine.heap, control.pending, 0
    while 2 * index + 1 < last:
        child = 2 * index + 1
        prefetch(heap, 4 * child + 3)
        prefetch(heap, 4 * child + 7)
        child += (child + 1 < last) & _earlier(heap[child + 1], heap[child])
        heap[index] = heap[child]
        index = child
    event = heap[last]
    _sift_up(heap, index, event.time, event.sequence, event.slot, event.node)


@inline
def _sift_up(heap: Any, index: int, time: int, sequence: int, slot: int, node: int) -> None:
    while index:
        above = heap[(index - 1) >> 1]
        if above.time < time + (above.sequence < sequence):
            break
        heap[index] = above
        index = (index - 1) >> 1
    event = heap[index]
    event.time, event.sequence, event.slot, event.node = time, sequence, slot, node
