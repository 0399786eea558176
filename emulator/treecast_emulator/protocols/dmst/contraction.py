"""Active links, the cheapest way into each component, and soft contraction."""

from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Rows,
    inline,
    send,
)
from treecast_emulator.network import BARRED
from treecast_emulator.primitives.group_minimum import NO_OFFER, NOBODY
from treecast_emulator.primitives.relaxation import UNREACHED, relax
from treecast_emulator.protocols.dmst.state import Node, Port

GREETINGS = Messages(reached="id")
(REACHED,) = GREETINGS.kinds
BOUNDARY_MESSAGES = Messages(component="component")
(COMPONENT,) = BOUNDARY_MESSAGES.kinds
CONTRACT_MESSAGES = Messages(vertex="vertex", vertex_and_turn="vertex", turn="")
VERTEX, VERTEX_AND_TURN, TURN = CONTRACT_MESSAGES.kinds


def choose_active_links(fabric: Fabric) -> None:
    fabric.run(OPEN_DIRECTIONS)
    relax(fabric, origins="is_source", lengths="inner_length", thrifty=True)
    fabric.run(GREET, rounds=1)


def open_directions(me: Node, ports: Rows[Port], out: Out) -> None:
    for port in ports:
        port.inner_length = BARRED if port.cost == BARRED else 0


def start_greeting(me: Node, ports: Rows[Port], out: Out) -> None:
    me.reached, me.vertex, me.active_port = me.distance != UNREACHED, me.id, NO_PORT
    for port in range(len(ports)):
        ports[port].reduced_cost = BARRED
        if me.reached:
            send(out, port, REACHED, me.id)


def step_greeting(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    least = UNREACHED
    for message in inbox:
        port = ports[message.port]
        port.neighbour = message.id
        if not me.is_source and port.cost_in != BARRED:
            port.reduced_cost = port.cost_in
            if (port.cost_in, message.port) < (least, me.active_port):
                least, me.active_port = port.cost_in, message.port
    _add_to_incoming(ports, -least)


def start_bounding(me: Node, ports: Rows[Port], out: Out) -> None:
    for port in range(len(ports)):
        ports[port].in_component, ports[port].inner_length = False, BARRED
        if me.reached:
            send(out, port, COMPONENT, me.component)


def step_bounding(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    """Distances are to the cycle, so they travel against the links, at the incoming cost."""
    for message in inbox:
        port = ports[message.port]
        if message.component == me.component:
            port.in_component, port.inner_length = True, port.reduced_cost


def offer_ways_in(me: Node, ports: Rows[Port], out: Out) -> None:
    me.way_in_cost = NO_OFFER
    if me.distance == UNREACHED:
        return
    for index in range(len(ports)):
        cost = ports[index].reduced_cost
        if cost != BARRED and not ports[index].in_component and cost + me.distance < me.way_in_cost:
            me.way_in_cost, me.way_in_port = cost + me.distance, index


def start_contracting(me: Node, ports: Rows[Port], out: Out) -> None:
    """The way in becomes active, and the active links on the path to the cycle turn to match."""
    me.contracted = me.least_node != NOBODY and me.distance <= me.least_offer
    if me.contracted:
        me.vertex = me.origin
        _add_to_incoming(ports, me.distance - me.least_offer)
        enters = me.least_node == me.id
        if enters:
            me.active_port = me.way_in_port
        for port in range(len(ports)):
            if enters and port == me.toward_origin:
                send(out, port, VERTEX_AND_TURN, me.vertex)
            elif ports[port].in_component and not ports[port].in_vertex:
                send(out, port, VERTEX, me.vertex)


def step_contracting(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        if message.kind != TURN and message.vertex == me.vertex:
            ports[message.port].in_vertex, ports[message.port].reduced_cost = True, 0
        if message.kind != VERTEX:
            me.active_port = message.port
            if me.toward_origin != NO_PORT:
                send(out, me.toward_origin, TURN)


@inline
def _add_to_incoming(ports: Rows[Port], amount: int) -> None:
    for port in ports:
        if port.reduced_cost != BARRED and not port.in_vertex:
            port.reduced_cost += amount


OPEN_DIRECTIONS = Program(open_directions)
GREET = Program(start_greeting, step_greeting, GREETINGS)
FIND_BOUNDARY = Program(start_bounding, step_bounding, BOUNDARY_MESSAGES)
OFFER_WAYS_IN = Program(offer_ways_in)
CONTRACT = Program(start_contracting, step_contracting, CONTRACT_MESSAGES)
