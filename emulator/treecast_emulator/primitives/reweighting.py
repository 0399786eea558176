"""Step 2 of DST: the weights under which an MST joins the cells. One round, 2m messages.

A link of the shortest-path forest weighs 0. A link (u, v) between cells weighs d(u) + w(u, v) +
d(v), plus 1 so that it sorts after the forest even at cost 0. Any other link is closed: its
weight is infinite, and no MST takes it.
"""

from treecast_emulator.fabric import (
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Record,
    Rows,
    Small,
    Word,
    send,
)

WORDS = "id origin distance"
MESSAGES = Messages(cell=WORDS, cell_of_child=WORDS)
CELL, CELL_OF_CHILD = MESSAGES.kinds


class Node(Record):
    id: Small
    origin: Small
    distance: Word
    toward_origin: Small
    waiting: Small


class Port(Record):
    cost: Word
    weight: Word
    neighbour: Small
    neighbour_origin: Small
    in_forest: bool
    open: bool


def reweight(fabric: Fabric) -> None:
    fabric.phase("reweight")
    fabric.run(REWEIGHT, rounds=1)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.waiting = len(ports)
    for port in range(len(ports)):
        kind = CELL_OF_CHILD if port == me.toward_origin else CELL
        send(out, port, kind, me.id, me.origin, me.distance)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        port = ports[message.port]
        port.neighbour, port.neighbour_origin = message.id, message.origin
        port.in_forest = message.kind == CELL_OF_CHILD or message.port == me.toward_origin
        port.open = port.in_forest or message.origin != me.origin
        port.weight = 0 if port.in_forest else 1 + me.distance + port.cost + message.distance
    me.waiting -= len(inbox)
    if me.waiting:
        return
    # Parallel links are adjacent, cheapest first. Closing the rest makes (weight, low ID, high ID)
    # name one link, which is the order that every MST here breaks ties by.
    for index in range(1, len(ports)):
        if ports[index].neighbour == ports[index - 1].neighbour:
            ports[index].open = False


REWEIGHT = Program(start, step, MESSAGES)
REWEIGHT_WITHOUT_ROUNDS = Program(start, step, MESSAGES, asynchronous=True)
