"""Chandy and Misra's asynchronous Bellman-Ford, from all members at once.

It ends with the labels that `relaxation` gives. Every update is acknowledged, but a node holds back
the acknowledgement that set it to work until its own updates have theirs. So when every member's
updates are acknowledged, none is left anywhere. An echo from the source waits for that at each
member, and the source then sends the go-ahead.

With equal delays it sends O(mS) messages. Delays chosen against it can make that exponential.

References: Chandy and Misra, Distributed computation on graphs: shortest path algorithms, 1982;
Dijkstra and Scholten, Termination detection for diffusing computations, 1980.
"""

from treecast_emulator.fabric import (
    NO_PORT,
    Inbox,
    Messages,
    Out,
    Program,
    Record,
    Rows,
    Small,
    Word,
    inline,
    send,
)
from treecast_emulator.primitives.relaxation import UNREACHED

MESSAGES = Messages(update="distance hops origin", ack="", explore="", report="", go="")
UPDATE, ACK, EXPLORE, REPORT, GO = MESSAGES.kinds


class Node(Record):
    id: Small
    is_source: bool
    is_member: bool
    distance: Word
    hops: Small
    origin: Small
    toward_origin: Small
    unacknowledged: Small
    owed_ack: Small
    """The port of the update that set this node to work."""
    explored: bool
    reported: bool
    echo_parent: Small
    waiting: Small


class Port(Record):
    cost: Word
    echo_child: bool


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.distance = 0 if me.is_member else UNREACHED
    me.origin, me.toward_origin, me.owed_ack, me.waiting = me.id, NO_PORT, NO_PORT, len(ports)
    if me.is_member:
        _announce(me, ports, out)
    if me.is_source:
        _explore(me, ports, out, NO_PORT)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    message = inbox[0]
    if message.kind == UPDATE:
        offer = (message.distance, message.hops, message.origin, message.port)
        label = (me.distance, me.hops, me.origin, me.toward_origin)
        me.distance, me.hops, me.origin, me.toward_origin = offer if offer < label else label
        if offer[:3] < label[:3]:
            _announce(me, ports, out)
        if me.owed_ack == NO_PORT and not me.is_member:
            me.owed_ack = message.port
        else:
            send(out, message.port, ACK)
    elif message.kind == ACK:
        me.unacknowledged -= 1
    elif message.kind == GO:
        _go_ahead(ports, out)
    else:
        me.waiting -= 1
        ports[message.port].echo_child = message.kind == REPORT
        if not me.explored:
            _explore(me, ports, out, message.port)

    if me.unacknowledged == 0 and me.owed_ack != NO_PORT:
        send(out, me.owed_ack, ACK)
        me.owed_ack = NO_PORT
    if me.waiting == 0 and not me.reported and not (me.is_member and me.unacknowledged):
        me.reported = True
        if me.is_source:
            _go_ahead(ports, out)
        else:
            send(out, me.echo_parent, REPORT)


@inline
def _announce(me: Node, ports: Rows[Port], out: Out) -> None:
    for port in range(len(ports)):
        if port != me.toward_origin:
            send(out, port, UPDATE, me.distance + ports[port].cost, me.hops + 1, me.origin)
            me.unacknowledged += 1


@inline
def _explore(me: Node, ports: Rows[Port], out: Out, parent: int) -> None:
    me.explored, me.echo_parent = True, parent
    for port in range(len(ports)):
        if port != parent:
            send(out, port, EXPLORE)


@inline
def _go_ahead(ports: Rows[Port], out: Out) -> None:
    for port in range(len(ports)):
        if ports[port].echo_child:
            send(out, port, GO)


DIFFUSE = Program(start, step, MESSAGES, asynchronous=True)
