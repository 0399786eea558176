"""Every node of a connected group learns the group's least offer, however wide the group is.

Offers flood inside the group for k = sqrt(n) rounds, which settles a small group. An offer that is
still spreading then has found a large group, and word of that goes back to its node. Offers that
survive lie more than k apart, so O(sqrt(n)) go up the BFS tree, and the best of each group comes
down to all. O(D + sqrt(n)) rounds.
"""

from math import ceil, sqrt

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
from treecast_emulator.primitives.pipeline.downcast import downcast
from treecast_emulator.primitives.pipeline.upcast import upcast_best_of_groups

MESSAGES = Messages(offer="value node", large="")
OFFER, LARGE = MESSAGES.kinds
NO_OFFER = 1 << 62
NOBODY = -1


class Node(Record):
    id: Small
    flood_rounds: Small
    answer_weight: Word
    answer_low: Small
    toward_best: Small
    is_large: bool
    speaks: bool


class Port(Record):
    in_group: bool


def learn_minimum(fabric: Fabric, *, offer: str, group: str, inside: str) -> None:
    """Set `least_offer`, and `least_node` to the node that made it, or `NOBODY`.

    The arguments name a node's offer (or `NO_OFFER`), its group's ID, and a port flag.
    """
    rounds = ceil(sqrt(fabric.agreed("node_count")))
    fabric.assign(flood_rounds=rounds)
    fabric.copy(answer_weight=offer, group=group)
    fabric.copy_ports(in_group=inside)
    fabric.run(FLOOD, rounds=2 * rounds)
    count = upcast_best_of_groups(fabric, "speaks", weight="answer_weight", low="id", group="group")
    downcast(fabric, count)
    fabric.copy(least_offer="answer_weight", least_node="answer_low")


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.is_large = me.speaks = False
    me.answer_low, me.toward_best = NOBODY, NO_PORT
    if me.answer_weight != NO_OFFER:
        me.answer_low = me.id
        _spread(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    news = inbox[0].kind == LARGE
    if not news:
        for message in inbox:
            best = (me.answer_weight, me.answer_low, me.toward_best if news else NO_PORT)
            if (message.value, message.node, message.port) < best:
                me.answer_weight, me.answer_low = message.value, message.node
                me.toward_best, news = message.port, True
    if news and out.round < me.flood_rounds:
        _spread(me, ports, out)
    elif news and not me.is_large:
        me.is_large, me.speaks = True, me.answer_low == me.id
        if not me.speaks and out.round < 2 * me.flood_rounds:
            send(out, me.toward_best, LARGE)


@inline
def _spread(me: Node, ports: Rows[Port], out: Out) -> None:
    for port in range(len(ports)):
        if ports[port].in_group and port != me.toward_best:
            send(out, port, OFFER, me.answer_weight, me.answer_low)


FLOOD = Program(start, step, MESSAGES)
