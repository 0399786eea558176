"""Awerbuch's beta synchronizer, which runs rounds on an asynchronous network.

The source sends a pulse down a spanning tree. On a pulse a node sends its messages of that round,
and each is acknowledged. A node whose messages are all acknowledged, and whose children are safe,
tells its parent that it is safe; when the source is safe it sends the next pulse. Every round, idle
or not, costs 2(n - 1) messages and a trip down and up the tree.

A round's steps depend only on the round before, so the fabric takes them first. `Port.due` then
holds back each message until the sender's pulse comes.

Reference: Awerbuch, Complexity of network synchronization, 1985.
"""

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.messages import Inbox, Messages
from treecast_emulator.fabric.node import NO_PORT, Out, send
from treecast_emulator.fabric.program import Program
from treecast_emulator.fabric.records import Record, Rows, Small

MESSAGES = Messages(explore="", join="", pulse="", payload="", ack="", safe="")
EXPLORE, JOIN, PULSE, PAYLOAD, ACK, SAFE = MESSAGES.kinds


class Node(Record):
    is_source: bool
    in_tree: bool
    last_pulse: bool
    """This pulse only says that the rounds are over, and is not answered."""
    parent: Small
    waiting: Small


class Port(Record):
    child: bool
    due: bool


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.is_source and me.in_tree:
        _pulse(me, ports, out)
    elif me.is_source:
        _explore(me, ports, out, NO_PORT)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    port, kind = inbox[0].port, inbox[0].kind
    if kind == PAYLOAD:
        send(out, port, ACK)
        return
    if kind == PULSE:
        _pulse(me, ports, out)
    elif kind == EXPLORE and not me.in_tree:
        _explore(me, ports, out, port)
    else:
        me.waiting -= 1
        if kind == JOIN:
            ports[port].child = True
    if me.waiting == 0 and not me.is_source and not (kind == PULSE and me.last_pulse):
        send(out, me.parent, JOIN if kind in (EXPLORE, JOIN) else SAFE)


@inline
def _explore(me: Node, ports: Rows[Port], out: Out, parent: int) -> None:
    """Build the tree by the echo algorithm: every link carries one message each way."""
    me.in_tree, me.parent, me.waiting = True, parent, 0
    for port in range(len(ports)):
        if port != parent:
            send(out, port, EXPLORE)
            me.waiting += 1


@inline
def _pulse(me: Node, ports: Rows[Port], out: Out) -> None:
    me.waiting = 0
    for port in range(len(ports)):
        if ports[port].child:
            send(out, port, PULSE)
            me.waiting += 1
        if ports[port].due:
            ports[port].due = False
            send(out, port, PAYLOAD)
            me.waiting += 1


BETA = Program(start, step, MESSAGES, asynchronous=True)
"""Its first run builds the tree; each later one is a pulse."""
