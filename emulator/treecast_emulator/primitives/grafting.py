"""Joins along shortest paths, which touch only the nodes that end up in the tree.

Each member and each end of a bridge joins its cell's origin. The stream reaches the origin from the
cell's entry, so along that one path the links are turned around.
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
    inline,
    send,
)

MESSAGES = Messages(join="", adopt="")
JOIN, ADOPT = MESSAGES.kinds


class Node(Record):
    is_member: bool
    entry: Small
    toward_origin: Small
    toward_source: Small


class Port(Record):
    in_tree: bool
    bridge: bool


def graft(fabric: Fabric, cell_depth: int) -> None:
    """Set `in_tree` and `toward_source`."""
    fabric.phase("join")
    fabric.run(GRAFT, rounds=cell_depth)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.toward_source, needed = NO_PORT, me.is_member
    for port in ports:
        port.in_tree = port.bridge
        needed |= port.bridge
    if needed:
        _go_on(me, ports, out, me.entry)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    entry = NO_PORT
    for message in inbox:
        ports[message.port].in_tree = True
        if message.kind == ADOPT:
            entry = message.port
    _go_on(me, ports, out, entry)


@inline
def _go_on(me: Node, ports: Rows[Port], out: Out, entry: int) -> None:
    adopted = entry != NO_PORT
    if adopted or me.toward_source == NO_PORT:
        me.toward_source = entry if adopted else me.toward_origin
        if me.toward_origin != NO_PORT:
            ports[me.toward_origin].in_tree = True
            send(out, me.toward_origin, ADOPT if adopted else JOIN)


GRAFT = Program(start, step, MESSAGES)
