"""Which component of active links each node is in, and one node on each component's cycle.

Controlled merging cuts the active links into fragments of diameter O(sqrt(n)). In each fragment
exactly one node's active link is not a link of the fragment: that node is its centre. A small
component is one fragment, so its centre is on the cycle. Large components have at most sqrt(n)
fragments in all. Their centres tell the BFS root which fragment precedes theirs; it finds the
cycles of that centre graph, and tells everyone. O(D + sqrt(n) log* n) rounds.
"""

from math import ceil, sqrt

from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Rows,
    Small,
    Word,
    send,
)
from treecast_emulator.primitives.merging import (
    merge_fragments,
    phases_for,
    start_from_single_nodes,
    state,
)
from treecast_emulator.primitives.merging.choosing import choose_lightest_links
from treecast_emulator.primitives.pipeline import items
from treecast_emulator.primitives.pipeline.downcast import downcast
from treecast_emulator.primitives.pipeline.items import NIL, Cell
from treecast_emulator.primitives.pipeline.upcast import upcast_best_of_groups
from treecast_emulator.primitives.tally import tally

MESSAGES = Messages(active="")
(ACTIVE,) = MESSAGES.kinds


class Node(state.Node):
    reached: bool
    active_port: Small
    entering_port: Small
    two_way: bool
    """The link is the active one of both its ends, and this is the end with the lower ID."""
    is_centre: bool
    speaks: bool
    predecessor: Small
    answer_weight: Word
    component: Small


class Port(state.Port):
    in_vertex: bool


def find_components(fabric: Fabric) -> int:
    """Set `component`, `is_centre` and `entering_port`, and return the number of components."""
    fabric.phase("components")
    fabric.run(MARK_ACTIVE, rounds=1)
    start_from_single_nodes(fabric)
    diameter = merge_fragments(fabric, phases_for(ceil(sqrt(fabric.agreed("node_count")))))
    choose_lightest_links(fabric, diameter)  # Only a large component's fragments find one.
    fabric.run(FIND_CENTRES)
    count = upcast_best_of_groups(
        fabric, "speaks", low="fragment", group="fragment", other="predecessor"
    )
    fabric.run(FIND_CYCLES)
    fabric.copy(group="fragment", answer_weight="fragment")
    downcast(fabric, count)
    fabric.run(KEEP_ONE_CENTRE)
    return tally(fabric, "is_centre")


def start_marking(me: Node, ports: Rows[Port], out: Out) -> None:
    for index in range(len(ports)):
        ports[index].weight, ports[index].open = 0, index == me.active_port
    me.two_way, me.entering_port = False, NO_PORT
    if me.active_port != NO_PORT:
        send(out, me.active_port, ACTIVE)
        if not ports[me.active_port].in_vertex:
            me.entering_port = me.active_port


def step_marking(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        ports[message.port].open = True
        me.two_way |= message.port == me.active_port and me.id < ports[message.port].neighbour


def find_centres(me: Node, ports: Rows[Port], out: Out) -> None:
    me.is_centre, me.predecessor = me.reached, me.fragment
    if me.active_port != NO_PORT:
        port = ports[me.active_port]
        me.is_centre = me.two_way or not port.in_tree
        if port.open and not port.in_tree:
            me.predecessor = port.neighbour_fragment
    me.speaks = me.is_centre and me.active


def find_cycles(me: items.Node, ports: Rows[items.Port], out: Out, cells: Rows[Cell]) -> None:
    """Each fragment goes under its predecessor, so a set is named by one that closed a cycle."""
    for answering in (False, True):
        index = me.first_item if me.depth == 0 else NIL
        while index != NIL:
            item = cells[index]
            if answering:
                item.weight = cells[items.set_of(me, cells, item.group)].group
            else:
                items.unite(me, cells, item.group, item.other)
            index = item.right


def keep_one_centre(me: Node, ports: Rows[Port], out: Out) -> None:
    me.component = me.answer_weight
    me.is_centre &= me.component == me.fragment


MARK_ACTIVE = Program(start_marking, step_marking, MESSAGES)
FIND_CENTRES = Program(find_centres)
FIND_CYCLES = Program(find_cycles, cells=items.no_more_cells)
KEEP_ONE_CENTRE = Program(keep_one_centre)
