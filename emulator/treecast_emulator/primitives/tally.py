"""A sum over all nodes, up the BFS tree and down again: 2h rounds and 2(n - 1) messages."""

from treecast_emulator.fabric import (
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Rows,
    Small,
    Word,
    inline,
    send,
)
from treecast_emulator.primitives.bfs import TreeNode, TreePort, count_children, go_ahead

MESSAGES = Messages(subtotal="total", total="total")
SUBTOTAL, TOTAL = MESSAGES.kinds


class Node(TreeNode):
    total: Word
    waiting: Small


def tally(fabric: Fabric, variable: str) -> int:
    fabric.copy(total=variable)
    fabric.run(TALLY)
    return fabric.agreed("total")


def start(me: Node, ports: Rows[TreePort], out: Out) -> None:
    me.waiting = count_children(ports)
    _pass_on(me, ports, out)


def step(me: Node, ports: Rows[TreePort], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        me.waiting -= 1
        me.total = message.total + (me.total if message.kind == SUBTOTAL else 0)
    _pass_on(me, ports, out)


@inline
def _pass_on(me: Node, ports: Rows[TreePort], out: Out) -> None:
    if me.waiting == 0 and me.depth > 0:
        send(out, me.bfs_parent, SUBTOTAL, me.total)
    elif me.waiting <= 0:
        go_ahead(me, ports, out, TOTAL, me.total)


TALLY = Program(start, step, MESSAGES)
