"""The shortest-path tree, as PIM and most controllers build it: the baseline.

Bellman-Ford from the source, in the direction of the stream; then each receiver sends a join toward
the source. Every receiver gets its cheapest path, and the tree may cost t - 1 times the optimum.
O(S) rounds and O(mS) messages.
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
from treecast_emulator.primitives.bfs import build_bfs_tree
from treecast_emulator.primitives.relaxation import relax

MESSAGES = Messages(join="")
(JOIN,) = MESSAGES.kinds


class Node(Record):
    is_member: bool
    toward_origin: Small
    toward_source: Small


class Port(Record):
    in_tree: bool


def run(fabric: Fabric) -> None:
    build_bfs_tree(fabric)
    fabric.phase("spf")
    depth = relax(fabric, origins="is_source", lengths="cost", thrifty=True)
    fabric.phase("join")
    fabric.run(JOINING, rounds=depth)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.toward_source = NO_PORT
    if me.is_member:
        _join(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        ports[message.port].in_tree = True
    _join(me, ports, out)


@inline
def _join(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.toward_source != me.toward_origin:
        me.toward_source = me.toward_origin
        ports[me.toward_source].in_tree = True
        send(out, me.toward_source, JOIN)


JOINING = Program(start, step, MESSAGES)
