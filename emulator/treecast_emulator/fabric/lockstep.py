"""The synchronous engine: which nodes step in a round, and what each is handed and may ask for.

Only nodes with mail or an alarm step. Their messages are written one after another into a log,
from which `delivery` takes them.
"""

from typing import Any

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.alarms import pop_alarm, set_alarm
from treecast_emulator.fabric.cells import reserve
from treecast_emulator.fabric.control import (
    BAD_ALARM,
    BAD_FINISH,
    OUT_OF_FUEL,
    PAST_BUDGET,
    PAST_THE_END,
    QUIET,
    ROUND_OVER,
    TOO_MANY_MESSAGES,
    Handlers,
    Loop,
    begin_stage,
    report_of,
    stop,
)
from treecast_emulator.fabric.delivery import (
    LOOKAHEAD,
    RoundEngine,
    RoundState,
    check_and_route,
    fill_inboxes,
    wake,
)
from treecast_emulator.fabric.intrinsics import prefetch, scratch_row, whole, window
from treecast_emulator.fabric.node import NEVER, Out

_BATCH = 256
"""Steps whose messages are routed together, while they are still in the cache."""


def loop_for(handlers: Handlers) -> Loop:
    start, step, cells_needed, has_cells, own_ports, own_part, kind_limit = handlers

    def loop(
        fresh: bool,
        fuel: int,
        last_round: int,
        round_budget: int,
        machine: RoundEngine,
        nodes: Any,
        ports: Any,
        slots: Any,
        mail: Any,
        leases: Any,
        cells: Any,
    ) -> tuple[int, ...]:
        control: RoundState = machine.control[0]
        if fresh:
            begin_stage(control, kind_limit, last_round, round_budget)
            _begin(machine)
        control.fuel, control.pause = fuel, OUT_OF_FUEL
        requests, first_ports = scratch_row(machine.requests), whole(machine.first_ports)
        steps, nodes, leases = whole(machine.steps), whole(nodes), whole(leases)
        while control.fuel > 0 and control.pause == OUT_OF_FUEL:
            if control.cursor == control.step_count:
                _next_round(machine, slots)
                continue
            cursor, end = control.cursor, min(control.step_count, control.cursor + _BATCH)
            control.fuel -= end - cursor
            if control.starting:
                while cursor < end:
                    first_port = first_ports[cursor]
                    degree = first_ports[cursor + 1] - first_port
                    me, my_ports = nodes[cursor], own_ports(ports, first_port, degree)
                    room = _open_step(control, cursor, degree, requests)
                    out = Out(control.round, window(slots, control.sent, room), requests)
                    if has_cells:
                        needed = cells_needed(me, my_ports, own_part(mail, 0, 0))
                        if not reserve(control, leases, cursor, cells, needed):
                            break
                        lease = leases[cursor]
                        start(me, my_ports, out, own_part(cells, lease.first, lease.count))
                    else:
                        start(me, my_ports, out)
                    if not _post(machine, cursor, first_port, out):
                        break
                    cursor += 1
            else:
                while cursor < end:
                    ahead = steps[cursor + LOOKAHEAD]
                    prefetch(nodes, ahead.node)
                    prefetch(nodes, ahead.node + 1)
                    prefetch(ports, ahead.first_port)
                    prefetch(ports, ahead.first_port + ahead.degree)
                    if has_cells:
                        prefetch(leases, ahead.node)
                    due = steps[cursor]
                    node, degree = due.node, due.degree
                    me, my_ports = nodes[node], own_ports(ports, due.first_port, degree)
                    inbox = own_part(mail, due.inbox, steps[cursor + 1].inbox - due.inbox)
                    room = _open_step(control, node, degree, requests)
                    out = Out(control.round, window(slots, control.sent, room), requests)
                    if has_cells:
                        needed = cells_needed(me, my_ports, inbox)
                        if not reserve(control, leases, node, cells, needed):
                            break
                        lease = leases[node]
                        step(me, my_ports, inbox, out, own_part(cells, lease.first, lease.count))
                    else:
                        step(me, my_ports, inbox, out)
                    if not _post(machine, node, due.first_port, out):
                        break
                    cursor += 1
            control.cursor = cursor
            if control.routed < control.sent:
                check_and_route(machine, slots)  # What it finds came before any fault above.
        return report_of(control)

    return loop


@inline
def _begin(machine: RoundEngine) -> None:
    """Give every node a step in round 0."""
    control: RoundState = machine.control[0]
    if control.pause != QUIET:  # The last stage broke off, and left things behind.
        machine.routes[:], machine.arrivals[:], machine.port_uses[:], machine.due[:] = 0, 0, 0, 0
        while machine.alarms[0].node:
            pop_alarm(machine.alarms)
        control.sent = control.routed = 0
        control.round_reported = control.alarm_is_next = False
    machine.finished[:], control.step_count = False, len(machine.finished)


@inline
def _open_step(control: RoundState, node: int, degree: int, requests: Any) -> int:
    control.node = node
    requests.sent, requests.wake, requests.finish = 0, NEVER, NEVER
    return min(degree * control.parts_per_message + 1, control.log_size - control.sent)


@inline
def _post(machine: RoundEngine, node: int, first_port: int, out: Out) -> bool:
    """Take down what the node asked for. False if it broke a rule."""
    control: RoundState = machine.control[0]
    requests = out.requests
    if requests.sent:
        whole(machine.routes)[control.sent] = node + 1
        if requests.sent >= len(out.slots):
            control.sent += len(out.slots)
            return stop(control, TOO_MANY_MESSAGES, node, 0)
        control.sent += requests.sent
        prefetch(machine.wires, first_port + out.slots[0].port)
        prefetch(machine.wires, first_port + out.slots[requests.sent - 1].port)
    if requests.wake != NEVER:
        if not control.round < requests.wake <= control.last_round:
            return stop(control, BAD_ALARM, node, 0)
        alarms = whole(machine.alarms)
        if requests.wake == control.round + 1 and (alarms[0].node == 0 or alarms[node].slot == 0):
            wake(machine, node)  # It rings before it could be replaced.
            control.alarm_is_next = True
        else:
            set_alarm(alarms, node, requests.wake)
    if requests.finish != NEVER:
        if control.finish == NEVER:
            control.finish = requests.finish
            control.last_round = min(control.last_round, requests.finish)
        if requests.finish != control.finish or requests.finish < control.round:
            return stop(control, BAD_FINISH, node, 0)
        control.finished_nodes += not machine.finished[node]
        machine.finished[node] = True
    return True


@inline
def _next_round(machine: RoundEngine, slots: Any) -> bool:
    """Move to the next round in which some node steps, skipping idle ones. False to pause."""
    control: RoundState = machine.control[0]
    alarms = whole(machine.alarms)
    if control.watched and not control.round_reported:
        control.round_reported, control.pause = True, ROUND_OVER
        return False
    control.round_reported = control.starting = False
    busy = control.sent > 0 or control.alarm_is_next
    if not busy and alarms[0].node == 0:
        control.pause = QUIET
        return False
    control.round = control.round + 1 if busy else alarms[1].round
    while alarms[0].node and alarms[1].round == control.round:
        wake(machine, pop_alarm(alarms))
    fill_inboxes(machine, slots)
    if control.round > control.last_round:
        return stop(control, PAST_THE_END, machine.steps[0].node, 0)
    if control.round > control.round_budget:
        control.pause = PAST_BUDGET
        return False
    return True
