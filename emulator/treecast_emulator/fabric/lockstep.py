"""The synchronous engine: which node steps next, and how its messages reach the next round.

A round's messages are written one after another into one half of `mail`, each chained to the last
one for the same receiver, while the other half is read. Only nodes with mail or an alarm step.
"""

from typing import Any, NamedTuple

import numpy as np

from treecast_emulator.compiling import inline, prefetch
from treecast_emulator.fabric.control import (
    BAD_ALARM,
    BAD_FINISH,
    OUT_OF_FUEL,
    PAST_BUDGET,
    PAST_THE_END,
    QUIET,
    ROUND_OVER,
    TOO_MANY_MESSAGES,
    Control,
    fault_in,
    stop,
)
from treecast_emulator.fabric.messages import Envelope
from treecast_emulator.fabric.node import NEVER, Out, Requests
from treecast_emulator.fabric.records import Record, Small, Word, dtype_of, new_rows
from treecast_emulator.fabric.wiring import Wiring

WOKEN = -1
ASLEEP = -2
LOOKAHEAD = 4


class RoundControl(Control):
    last_round: Word
    """No message may be sent in it."""
    finish: Word
    finished_nodes: Word
    awake_count: Word
    waking_count: Word
    alarm_count: Word
    earliest_alarm: Word
    log_start: Word
    log_end: Word
    other_log: Word
    log_size: Word
    serial: Word
    """Grows with each step, so that `port_uses` never needs clearing."""
    parts_per_message: Word
    watched: bool
    """Pause after every round, for the trace or the synchronizer."""
    round_reported: bool


class Desk(Record):
    """The fabric's notes on one node."""

    first_port: Small
    degree: Small
    latest: Small
    """The last message sent to it in this round, or `WOKEN`, or `ASLEEP`."""
    finished: bool


class Turn(Record):
    """A step that is due in this round."""

    node: Small
    first_port: Small
    degree: Small
    latest: Small


class Machine(NamedTuple):
    control: Any
    requests: Any
    mail: Any
    """Room to gather one inbox, then the two halves."""
    wires: Any
    desks: Any
    turns: Any
    waking: Any
    alarms: Any
    """The round of each node's alarm, or 0."""
    alarmed: Any
    port_uses: Any


def build(wiring: Wiring, parts_per_message: int) -> Machine:
    count = len(wiring.ids)
    most_per_node = wiring.max_degree * parts_per_message + 1
    log_size = len(wiring.wires) + most_per_node
    control = new_rows(RoundControl, 1)
    row = control[0]
    row["log_start"], row["other_log"] = most_per_node, most_per_node + log_size
    row["log_size"], row["parts_per_message"] = log_size, parts_per_message
    desks = new_rows(Desk, count)
    desks["first_port"] = wiring.first_ports[:-1]
    desks["degree"] = wiring.first_ports[1:] - wiring.first_ports[:-1]
    desks["latest"] = ASLEEP
    return Machine(
        control,
        new_rows(Requests, 1),
        np.empty(most_per_node + 2 * log_size, dtype_of(Envelope)),
        wiring.wires,
        desks,
        new_rows(Turn, count + LOOKAHEAD),
        np.empty(count, np.int32),
        np.zeros(count, np.int64),
        np.empty(count, np.int32),
        np.zeros(wiring.max_degree, np.int64),
    )


@inline
def begin(machine: Machine) -> None:
    """Give every node a step in round 0."""
    control: RoundControl = machine.control[0]
    control.round = control.cursor = control.finished_nodes = 0
    control.log_end = control.log_start
    control.finish = control.earliest_alarm = NEVER
    control.awake_count = len(machine.desks)
    for node in range(len(machine.desks)):
        desk, turn = machine.desks[node], machine.turns[node]
        desk.finished = False
        turn.node, turn.first_port, turn.degree = node, desk.first_port, desk.degree
        turn.latest = WOKEN


@inline
def next_step(machine: Machine, nodes: Any, ports: Any) -> tuple[int, int, int, int, int]:
    """The next node, its ports' start and count, and its inbox's; the node is -1 to pause."""
    control: RoundControl = machine.control[0]
    if control.fuel <= 0:
        control.pause = OUT_OF_FUEL
        return -1, 0, 0, 0, 0
    if control.cursor == control.awake_count and not _next_round(machine):
        return -1, 0, 0, 0, 0
    ahead = machine.turns[control.cursor + LOOKAHEAD]
    prefetch(nodes, ahead.node)
    prefetch(ports, ahead.first_port)
    prefetch(machine.wires, ahead.first_port)

    turn = machine.turns[control.cursor]
    mail, index, count = machine.mail, turn.latest, 0
    if index >= 0 and mail[index].earlier < 0:
        return turn.node, turn.first_port, turn.degree, index, 1
    while index >= 0:
        mail[count] = mail[index]
        index = mail[index].earlier
        count += 1
    return turn.node, turn.first_port, turn.degree, 0, count


@inline
def open_out(machine: Machine, degree: int) -> tuple[int, int, int]:
    """The round, and where the slots that the node may fill start and end."""
    control: RoundControl = machine.control[0]
    end = control.log_end + degree * control.parts_per_message + 1
    return control.round, control.log_end, min(end, control.log_start + control.log_size)


@inline
def post(machine: Machine, node: int, first_port: int, degree: int, out: Out) -> bool:
    """Check and carry out what the node asked for. False if it broke a rule."""
    control: RoundControl = machine.control[0]
    requests = out.requests
    control.cursor += 1
    control.fuel -= 1 + requests.sent
    if requests.sent:
        control.serial += control.parts_per_message
        for _ in range(min(requests.sent, len(out.slots))):
            message = machine.mail[control.log_end]
            port = message.port
            fault = fault_in(control, message, degree)
            if fault:
                return stop(control, fault, node, port)
            wire = machine.wires[first_port + port]
            if machine.port_uses[port] < control.serial:
                machine.port_uses[port] = control.serial
                wire.load += 1
                control.messages += 1
            else:
                machine.port_uses[port] += 1
                if machine.port_uses[port] == control.serial + control.parts_per_message:
                    return stop(control, TOO_MANY_MESSAGES, node, port)
            message.receiver, message.port = wire.far_node, wire.far_port
            message.earlier = _wake(machine, wire.far_node)
            machine.desks[wire.far_node].latest = control.log_end
            control.log_end += 1
        if requests.sent > len(out.slots):
            return stop(control, TOO_MANY_MESSAGES, node, 0)
        if control.round >= control.last_round:
            return stop(control, PAST_THE_END, node, 0)
    if requests.wake != NEVER:
        if not control.round < requests.wake <= control.last_round:
            return stop(control, BAD_ALARM, node, 0)
        _set_alarm(machine, node, requests.wake)
    if requests.finish != NEVER:
        if control.finish == NEVER:
            control.finish = requests.finish
            control.last_round = min(control.last_round, requests.finish)
        # What was sent earlier in this very round is found out when it is delivered.
        if requests.finish != control.finish or requests.finish < control.round:
            return stop(control, BAD_FINISH, node, 0)
        control.finished_nodes += not machine.desks[node].finished
        machine.desks[node].finished = True
    return True


@inline
def _wake(machine: Machine, node: int) -> int:
    """Make sure that the node steps in the next round, and return its latest message."""
    latest: int = machine.desks[node].latest
    if latest == ASLEEP:
        control: RoundControl = machine.control[0]
        machine.waking[control.waking_count] = node
        control.waking_count += 1
        machine.desks[node].latest = WOKEN
    return latest


@inline
def _set_alarm(machine: Machine, node: int, round_number: int) -> None:
    control: RoundControl = machine.control[0]
    if machine.alarms[node] == 0:
        machine.alarmed[control.alarm_count] = node
        control.alarm_count += 1
    machine.alarms[node] = round_number
    control.earliest_alarm = min(control.earliest_alarm, round_number)


@inline
def _ring_alarms(machine: Machine) -> None:
    control: RoundControl = machine.control[0]
    kept, earliest = 0, NEVER
    for index in range(control.alarm_count):
        node = machine.alarmed[index]
        if machine.alarms[node] == control.round:
            machine.alarms[node] = 0
            _wake(machine, node)
        else:
            earliest = min(earliest, machine.alarms[node])
            machine.alarmed[kept] = node
            kept += 1
    control.alarm_count, control.earliest_alarm = kept, earliest


@inline
def _next_round(machine: Machine) -> bool:
    """Move to the next round in which some node steps, skipping idle ones. False to pause."""
    control: RoundControl = machine.control[0]
    if control.watched and not control.round_reported:
        control.round_reported = True
        control.pause = ROUND_OVER
        return False
    control.round_reported = control.starting = False
    while True:
        if control.waking_count == 0 and control.alarm_count == 0:
            control.pause = QUIET
            return False
        control.round = control.round + 1 if control.waking_count else control.earliest_alarm
        if control.round == control.earliest_alarm:
            _ring_alarms(machine)
        if control.waking_count:
            break
    if control.round > control.last_round:
        return stop(control, PAST_THE_END, machine.waking[0], 0)
    if control.round > control.round_budget:
        control.pause = PAST_BUDGET
        return False
    for index in range(control.waking_count):
        turn = machine.turns[index]
        turn.node = machine.waking[index]
        desk = machine.desks[turn.node]
        turn.first_port, turn.degree, turn.latest = desk.first_port, desk.degree, desk.latest
        desk.latest = ASLEEP
    control.cursor, control.awake_count, control.waking_count = 0, control.waking_count, 0
    control.log_start, control.other_log = control.other_log, control.log_start
    control.log_end = control.log_start
    return True
