"""A protocol of your own: each node picks as its cluster head the lowest ID within a few hops."""

import treecast
from treecast_emulator.fabric import (
    Fabric,
    Inbox,
    Messages,
    Network,
    Out,
    Program,
    Record,
    Rows,
    Settings,
    Small,
    inline,
    send,
)

MESSAGES = Messages(candidate="head")
(CANDIDATE,) = MESSAGES.kinds


class Node(Record):
    id: Small
    radius: Small
    head: Small


class Port(Record):
    pass


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.head = me.id
    tell_neighbours(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    before = me.head
    for message in inbox:
        me.head = min(me.head, message.head)
    if me.head < before:
        tell_neighbours(me, ports, out)


@inline
def tell_neighbours(me: Node, ports: Rows[Port], out: Out) -> None:
    if out.round < me.radius:
        for port in range(len(ports)):
            send(out, port, CANDIDATE, me.head)


CLUSTERING = Program(start, step, MESSAGES)


def cluster(network: Network, radius: int, settings: Settings | None = None) -> Fabric:
    fabric = Fabric(network, source=0, settings=settings)
    fabric.phase("cluster")
    fabric.assign(radius=radius)
    fabric.run(CLUSTERING, rounds=radius)
    return fabric


if __name__ == "__main__":
    topology = treecast.load("topohub:sndlib/germany50", weight="hops")
    network = Network.from_links(
        len(topology.nodes), topology.tails, topology.heads, topology.costs
    )
    fabric = cluster(network, radius=3)
    print("cluster heads:", sorted(set(fabric.read("head").tolist())))
    print(fabric.phases)
