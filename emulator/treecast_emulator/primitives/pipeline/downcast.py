"""Pipelined downcast: the root sends its list of k items to every node in k + h - 1 rounds."""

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
    wake_at,
)
from treecast_emulator.primitives.bfs import TreePort
from treecast_emulator.primitives.pipeline import items
from treecast_emulator.primitives.pipeline.items import NIL, Cell

MESSAGES = Messages(answer="group weight low")
(ANSWER,) = MESSAGES.kinds


class Node(items.Node):
    group: Small
    answer_weight: Word
    answer_low: Small


def downcast(fabric: Fabric, count: int) -> None:
    """A node whose `group` has an item takes its words as `answer_weight` and `answer_low`."""
    if count:
        fabric.run(DOWNCAST, rounds=count + fabric.agreed("height") - 1)


def start(me: Node, ports: Rows[TreePort], out: Out, cells: Rows[Cell]) -> None:
    if me.depth == 0:
        _send_next(me, ports, out, cells)


def step(me: Node, ports: Rows[TreePort], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    if me.depth == 0:
        _send_next(me, ports, out, cells)
    else:
        _pass_on(me, ports, out, inbox[0].group, inbox[0].weight, inbox[0].low)


@inline
def _send_next(me: Node, ports: Rows[TreePort], out: Out, cells: Rows[Cell]) -> None:
    item = cells[me.first_item]
    _pass_on(me, ports, out, item.group, item.weight, item.low)
    me.first_item = item.right
    if me.first_item != NIL:
        wake_at(out, out.round + 1)


@inline
def _pass_on(me: Node, ports: Rows[TreePort], out: Out, group: int, weight: int, low: int) -> None:
    if group == me.group:
        me.answer_weight, me.answer_low = weight, low
    for port in range(len(ports)):
        if ports[port].bfs_child:
            send(out, port, ANSWER, group, weight, low)


DOWNCAST = Program(start, step, MESSAGES, cells=items.no_more_cells)
