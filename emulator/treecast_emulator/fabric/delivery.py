"""The synchronous engine's memory, and how messages get from one round to the next through it.

Nodes write their messages one after another into a log. Those are checked and routed a batch at a
time, and sorted into inboxes when the round is over. Each pass is short and has no branch that a
lawful message could sway, so the processor works on many messages at once.
"""

from typing import Any, NamedTuple

import numpy as np

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.alarms import Alarm
from treecast_emulator.fabric.control import (
    PAST_THE_END,
    QUIET,
    TOO_MANY_MESSAGES,
    LoopState,
    fault_in,
    stop,
)
from treecast_emulator.fabric.intrinsics import lowest_bit, whole
from treecast_emulator.fabric.messages import (
    KIND_BITS,
    LARGEST_PACKED_BYTES,
    WORD_COUNT_MASK,
    Envelope,
    Messages,
)
from treecast_emulator.fabric.node import Requests
from treecast_emulator.fabric.records import Index, Record, Word, dtype_of, new_rows
from treecast_emulator.fabric.wiring import Wiring

LOOKAHEAD = 8
_ONE = np.uint64(1)


class RoundState(LoopState):
    step_count: Word
    sent: Word
    """The messages in the log."""
    routed: Word
    """Those of them that have been checked."""
    log_size: Word
    serial: Word
    """Grows with each sender, so that `port_uses` never needs clearing."""
    parts_per_message: Word
    round_reported: bool
    alarm_is_next: bool


class DueStep(Record):
    """A step of this round."""

    node: Index
    first_port: Index
    degree: Index
    inbox: Index
    """Where its messages start. They end where the next step's start."""


class RoundEngine(NamedTuple):
    control: Any
    requests: Any
    mail: Any
    """Bytes: the log, then the inboxes. A message's size depends on its program."""
    routes: Any
    """A routed message's receiver. Until then 0, or one more than its sender if it is its first."""
    wires: Any
    first_ports: Any
    arrivals: Any
    """How many messages each node has coming."""
    due: Any
    """A bit for each node that steps in the next round, 64 to a word."""
    due_blocks: Any
    """A flag for each 64 of those words that has a bit set."""
    steps: Any
    finished: Any
    alarms: Any
    port_uses: Any


def build(wiring: Wiring, parts_per_message: int) -> RoundEngine:
    count = len(wiring.ids)
    log_size = len(wiring.wires) + wiring.max_degree * parts_per_message + 1
    control = new_rows(RoundState, 1)
    control["log_size"], control["parts_per_message"] = log_size, parts_per_message
    control["pause"] = QUIET
    return RoundEngine(
        control,
        new_rows(Requests, 1),
        np.empty(2 * log_size * LARGEST_PACKED_BYTES, np.uint8),
        np.zeros(log_size, np.uint32),
        wiring.wires,
        wiring.first_ports,
        np.zeros(count, np.uint32),
        np.zeros(count // 64 + 1, np.uint64),
        np.zeros(count // 4096 + 1, np.bool_),
        new_rows(DueStep, count + LOOKAHEAD),
        np.empty(count, np.bool_),
        new_rows(Alarm, count + 1),
        np.zeros(wiring.max_degree, np.int64),
    )


def with_fresh_mail(machine: RoundEngine) -> RoundEngine:
    """Between stages: give back the memory that the busiest round has touched."""
    routes = np.zeros(len(machine.routes), np.uint32)
    return machine._replace(mail=np.empty_like(machine.mail), routes=routes)


def mail_views(machine: RoundEngine, messages: Messages) -> tuple[Any, Any]:
    """The mail as a program writes it, and as it reads it."""
    slots = np.ndarray(2 * len(machine.routes), messages.slot_dtype, machine.mail)
    return slots, np.ndarray(len(slots), messages.packed_dtype, machine.mail)


def sent_this_round(machine: RoundEngine, messages: Messages) -> Any:
    """A copy of the log as envelopes, once the round is over."""
    count = machine.control["sent"][0]
    log, sent = mail_views(machine, messages)[0][:count], np.empty(count, dtype_of(Envelope))
    for name in log.dtype.names:
        sent[name] = log[name]
    sent["receiver"] = machine.routes[:count]
    return sent


@inline
def wake(machine: RoundEngine, node: int) -> None:
    """Have a node step in the next round, with mail or without."""
    whole(machine.due)[node >> 6] |= _ONE << np.uint64(node & 63)
    whole(machine.due_blocks)[node >> 12] = True


@inline
def check_and_route(machine: RoundEngine, slots: Any) -> bool:
    """Count the new messages, and find each one's receiver and port. False if one is unlawful."""
    control: RoundState = machine.control[0]
    log, routes, wires = whole(slots), whole(machine.routes), whole(machine.wires)
    first_ports, port_uses = whole(machine.first_ports), whole(machine.port_uses)
    kind_limit, word_bits, parts = control.kind_limit, control.word_bits, control.parts_per_message
    first, end, serial = control.routed, control.sent, control.serial
    first_sender, sender, words, further_parts = routes[first] - 1, 0, 0, 0
    for index in range(first, end):
        message, mark = log[index], routes[index]
        sender = mark - 1 if mark else sender
        serial += parts if mark else 0
        port, first_port = message.port, first_ports[sender]
        fault = fault_in(message, first_ports[sender + 1] - first_port, kind_limit, word_bits)
        if fault:
            return stop(control, fault, sender, port)
        words += message.kind & WORD_COUNT_MASK
        wire = wires[first_port + port]
        if port_uses[port] < serial:
            port_uses[port] = serial
            wire.load += 1
        else:
            port_uses[port] += 1
            further_parts += 1
            if port_uses[port] == serial + parts:
                return stop(control, TOO_MANY_MESSAGES, sender, port)
        routes[index], message.port = wire.far_node, wire.far_port
    if control.round >= control.last_round:
        return stop(control, PAST_THE_END, first_sender, 0)

    for index in range(first, end):
        receiver = routes[index]
        wake(machine, receiver)
        whole(machine.arrivals)[receiver] += 1
    control.routed, control.serial = end, serial
    control.messages += end - first - further_parts
    control.bits += (end - first) * KIND_BITS + words * word_bits
    control.fuel -= end - first
    return True


@inline
def fill_inboxes(machine: RoundEngine, slots: Any) -> None:
    """List the next round's steps, and move each one's messages together: a counting sort."""
    control: RoundState = machine.control[0]
    log, routes, steps = whole(slots), whole(machine.routes), whole(machine.steps)
    arrivals, first_ports = whole(machine.arrivals), whole(machine.first_ports)
    count, end = _list_steps(machine), control.log_size
    for index in range(count):
        step = steps[index]
        node = step.node
        step.first_port, step.inbox = first_ports[node], end
        step.degree = first_ports[node + 1] - first_ports[node]
        arrivals[node] = end = end + arrivals[node]
    steps[count].inbox = end
    for index in range(control.sent):
        receiver = routes[index]
        arrivals[receiver] = place = arrivals[receiver] - 1
        log[place], routes[index] = log[index], 0
    for index in range(count):
        arrivals[steps[index].node] = 0
    control.cursor, control.step_count = 0, count
    control.sent = control.routed = 0
    control.alarm_is_next = False


@inline
def _list_steps(machine: RoundEngine) -> int:
    """In the order of the nodes' places in memory, which spares the cache. Returns how many."""
    steps, due, due_blocks, count = whole(machine.steps), whole(machine.due), machine.due_blocks, 0
    for block in range(len(due_blocks)):
        if due_blocks[block]:
            due_blocks[block] = False
            for index in range(64 * block, min(64 * block + 64, len(due))):
                bits = due[index]
                if bits:
                    due[index] = 0
                    while bits:
                        steps[count].node = 64 * index + lowest_bit(bits)
                        bits &= bits - _ONE
                        count += 1
    return count
