"""Undoes the contractions, last first, so that each node ends with its link of the arborescence.

A super-vertex is entered by one link. From there a message walks the shortest path to the cycle
that it was contracted around. Each earlier super-vertex on the path is entered where the walk
first crosses into it; each other keeps the active link that it had.
"""

from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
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
from treecast_emulator.primitives.group_minimum import NO_OFFER, learn_minimum

WALK_MESSAGES = Messages(walk="")
(WALK,) = WALK_MESSAGES.kinds
ATTACH_MESSAGES = Messages(attach="")
(ATTACH,) = ATTACH_MESSAGES.kinds
_REMEMBERED = ("vertex", "entering_port", "toward_origin")


class Node(Record):
    id: Small
    node_count: Small
    contracted: bool
    entering_port: Small
    toward_origin: Small
    candidate: Small
    """A port by which this node offers to be its super-vertex's entry."""
    precedence: Word
    least_node: Small
    toward_source: Small


class Port(Record):
    in_vertex: bool
    in_tree: bool


def remember(fabric: Fabric, level: int) -> None:
    """Each node keeps a few words of how things stood before this contraction."""
    fabric.copy(**{f"{name}_{level}": name for name in _REMEMBERED})
    fabric.copy_ports(**{f"in_vertex_{level}": "in_vertex"})


def unpack(fabric: Fabric, path_hops: list[int]) -> None:
    fabric.copy(candidate="entering_port", least_node="id")
    for level, hops in reversed(list(enumerate(path_hops))):
        fabric.copy(**{name: f"{name}_{level}" for name in (*_REMEMBERED, "contracted")})
        fabric.copy_ports(in_vertex=f"in_vertex_{level}")
        fabric.run(WALKING, rounds=hops)
        if level:
            learn_minimum(fabric, offer="precedence", group="vertex", inside="in_vertex")
        else:
            fabric.copy(least_node="id")  # Each node is a super-vertex of its own.
    fabric.assign_ports(in_tree=False)
    fabric.run(ATTACHING, rounds=1)


def start_walking(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.least_node == me.id and me.candidate != NO_PORT:
        me.precedence = 0
        if me.contracted:
            _walk_on(me, out)
    else:
        me.candidate = me.entering_port
        me.precedence = NO_OFFER if me.candidate == NO_PORT else me.node_count


def step_walking(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    if not ports[inbox[0].port].in_vertex:
        me.candidate, me.precedence = inbox[0].port, out.round
    _walk_on(me, out)


@inline
def _walk_on(me: Node, out: Out) -> None:
    if me.toward_origin != NO_PORT:
        send(out, me.toward_origin, WALK)


def start_attaching(me: Node, ports: Rows[Port], out: Out) -> None:
    me.toward_source = me.candidate
    if me.toward_source != NO_PORT:
        ports[me.toward_source].in_tree = True
        send(out, me.toward_source, ATTACH)


def step_attaching(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        ports[message.port].in_tree = True


WALKING = Program(start_walking, step_walking, WALK_MESSAGES)
ATTACHING = Program(start_attaching, step_attaching, ATTACH_MESSAGES)
