"""Preorder labels on the BFS tree, so that the root can route to one node. 2h rounds.

A subtree's labels are an interval, and a node knows the interval behind each child.
"""

from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Rows,
    Small,
    inline,
    send,
)
from treecast_emulator.primitives.bfs import TreeNode, TreePort, count_children

MESSAGES = Messages(subtree="size", label="label")
SUBTREE, LABEL = MESSAGES.kinds


class Node(TreeNode):
    label: Small
    subtree_size: Small
    waiting: Small


class Port(TreePort):
    first_label: Small
    label_count: Small


def label_intervals(fabric: Fabric) -> None:
    fabric.run(LABELLING, rounds=2 * fabric.agreed("height"))


@inline
def port_toward(ports: Rows[Port], label: int) -> int:
    for port in range(len(ports)):
        if 0 <= label - ports[port].first_label < ports[port].label_count:
            return port
    return NO_PORT


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.label, me.subtree_size, me.waiting = 0, 1, count_children(ports)
    _pass_on(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        me.waiting -= 1
        if message.kind == LABEL:
            me.label = message.label
        else:
            ports[message.port].label_count = message.size
            me.subtree_size += message.size
    _pass_on(me, ports, out)


@inline
def _pass_on(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.waiting == 0 and me.depth > 0:
        send(out, me.bfs_parent, SUBTREE, me.subtree_size)
    elif me.waiting <= 0:
        label = me.label + 1
        for port in range(len(ports)):
            if ports[port].bfs_child:
                ports[port].first_label = label
                send(out, port, LABEL, label)
                label += ports[port].label_count


LABELLING = Program(start, step, MESSAGES)
