"""What follows a growth: waves out over the tree and back, from the member where it ended.

The *survey* drops the branches that lead only to waypoints, turns each node toward the source, and
counts the members. If the tree is to be grown again, a second wave *clears* it, and leaves its
forks as waypoints. It is not if the group is large, if the tree is one shortest path, or if one of
its links has costs that differ by direction.
"""

from treecast_emulator.fabric import NO_PORT, Message, Out, Rows, inline, send, wake_at
from treecast_emulator.protocols.sph.state import (
    CLEAR,
    DONE,
    LARGE_GROUP,
    SURVEY,
    TALLY,
    Node,
    Port,
    begin_growth,
    is_in_group,
    join_tree,
    take_token,
)


@inline
def take(me: Node, ports: Rows[Port], message: Message) -> None:
    """Read a message that follows a growth."""
    me.is_growing, port = False, ports[message.port]
    if message.kind == DONE:
        me.done_due = True
    elif message.kind == TALLY:
        me.unacknowledged -= 1
        me.members += message.members
        port.in_tree = message.members > 0
        me.is_directed |= message.is_directed > 0 or port.cost != port.cost_in
        if message.has_source:
            me.toward_source = message.port
    else:
        port.in_tree = True
        if not me.on_tree:  # It lies on the last member's way to the tree.
            join_tree(me, ports)
        _begin_wave(me, message.kind, message.port)


@inline
def act(me: Node, ports: Rows[Port], out: Out) -> None:
    """Pass a wave on, and answer it once all beyond have."""
    if me.done_due:
        me.done_due = False
        if is_in_group(me):
            _begin_wave(me, SURVEY, NO_PORT)
        else:
            send(out, me.toward_source, DONE)
    if me.wave_due:
        me.wave_due = False
        for index in range(len(ports)):
            if ports[index].in_tree and index != me.up:
                send(out, index, me.wave)
                me.unacknowledged += 1
    if me.wave and not me.unacknowledged:
        _end_wave(me, ports, out)


@inline
def _begin_wave(me: Node, wave: int, came_by: int) -> None:
    me.wave, me.wave_due, me.up = wave, True, came_by
    me.members, me.is_directed = int(is_in_group(me)), False
    me.toward_source = NO_PORT if me.is_source else came_by


@inline
def _end_wave(me: Node, ports: Rows[Port], out: Out) -> None:
    wave, is_first, me.wave = me.wave, me.up == NO_PORT, 0
    if not is_first:
        send(out, me.up, TALLY, me.members, int(me.toward_source != me.up), int(me.is_directed))
    if not me.members:
        ports[me.up].in_tree, me.toward_source = False, NO_PORT
    elif wave == CLEAR:
        links = 0
        for port in ports:
            links += port.in_tree
        begin_growth(me, ports, me.growth + 1)
        me.is_sought |= links > 2
        if is_first:
            take_token(me, me.members - 1)
            wake_at(out, out.round + 1)
    elif is_first and _is_worth_another_growth(me):
        _begin_wave(me, CLEAR, NO_PORT)
        wake_at(out, out.round + 1)


@inline
def _is_worth_another_growth(me: Node) -> bool:
    return me.growth < me.growths and 1 < me.members - 1 <= LARGE_GROUP and not me.is_directed
