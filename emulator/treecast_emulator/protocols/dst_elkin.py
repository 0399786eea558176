"""The modified DST of Saikia and Karmakar: the same tree, with Elkin's MST as step 3.

Controlled merging leaves n/k base fragments, for k = max(sqrt(n), h). Boruvka phases follow. Each
base fragment finds its lightest link out of its current fragment; the lightest of each fragment is
upcast; the BFS root merges; and its answers are routed to the base fragments' roots, which spread
them. Routing instead of flooding is what removes the n^1.5 messages.

O((S + sqrt(n)) log n) rounds and O(mS + m log n + n log n log* n) messages.

Reference: Elkin, A simple deterministic distributed MST algorithm, with near-optimal time and
message complexities, 2017.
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
    inline,
    send,
    wake_at,
)
from treecast_emulator.primitives import intervals
from treecast_emulator.primitives.merging import (
    merge_fragments,
    phases_for,
    start_from_single_nodes,
    state,
)
from treecast_emulator.primitives.merging.choosing import choose_lightest_links
from treecast_emulator.primitives.pipeline import items
from treecast_emulator.primitives.pipeline.bridges import bridge_fragments
from treecast_emulator.primitives.pipeline.items import NIL, Cell
from treecast_emulator.primitives.pipeline.upcast import upcast_best_of_groups
from treecast_emulator.primitives.pruning import orient, prune
from treecast_emulator.primitives.voronoi import grow_cells

ROUTE_MESSAGES = Messages(answer="fragment low high label")
(ANSWER,) = ROUTE_MESSAGES.kinds
SPREAD_MESSAGES = Messages(news="fragment low high", name="fragment", name_and_chosen="fragment")
NEWS, NAME, NAME_AND_CHOSEN = SPREAD_MESSAGES.kinds


class Answered(Record):
    is_base_root: bool
    new_fragment: Small
    chosen_low: Small
    chosen_high: Small


class RoutingNode(items.Node, Answered):
    label: Small
    table: Small
    """At the BFS root, a list with a cell for each base fragment: its label and its fragment."""
    next_row: Small


class SpreadingNode(state.Node, Answered):
    pass


class SpreadingPort(state.Port):
    chosen: bool


def run(fabric: Fabric) -> None:
    cell_depth = grow_cells(fabric)
    height = fabric.agreed("height")

    fabric.phase("merge")
    start_from_single_nodes(fabric)
    size = max(ceil(sqrt(fabric.agreed("node_count"))), height)
    diameter = merge_fragments(fabric, phases_for(size))
    fabric.copy(base_fragment="fragment")
    fabric.copy_ports(neighbour_base_fragment="neighbour_fragment")

    fabric.phase("boruvka")
    intervals.label_intervals(fabric)
    fabric.run(FIND_BASE_ROOTS)
    base_count = fragments = upcast_best_of_groups(
        fabric, "is_base_root", low="label", group="fragment"
    )
    fabric.run(KEEP_TABLE)
    fabric.assign_ports(chosen=False)
    while fragments > 1:
        choose_lightest_links(fabric, diameter)
        best = {word: f"best_{word}" for word in ("weight", "low", "high", "other")}
        links = upcast_best_of_groups(fabric, "leader", group="fragment", **best)
        if links:
            fabric.run(ROUTE, rounds=base_count + height - 1)
            fabric.run(SPREAD, rounds=diameter + 1)
        fragments = links // 2  # At most: each fragment merged with another.

    # The chosen links pass through the root once more, to learn which way the stream crosses them.
    fabric.phase("pipeline")
    fabric.copy(fragment="base_fragment")
    fabric.copy_ports(neighbour_fragment="neighbour_base_fragment", open="chosen")
    bridge_fragments(fabric)
    prune(fabric, cell_depth)
    orient(fabric, diameter)


def find_base_roots(me: SpreadingNode, ports: Rows[SpreadingPort], out: Out) -> None:
    me.is_base_root = me.parent == NO_PORT


def keep_table(me: RoutingNode, ports: Rows[intervals.Port], out: Out) -> None:
    if me.depth == 0:
        me.table, me.cells_kept = me.first_item, me.cell_count


def start_routing(
    me: RoutingNode, ports: Rows[intervals.Port], out: Out, cells: Rows[Cell]
) -> None:
    if me.depth > 0:
        return
    index = me.first_item
    while index != NIL:
        link = cells[index]
        items.unite(me, cells, link.group, link.other)
        cells[items.entry_of(me, cells, link.group)].mark = index
        index = link.right
    me.next_row = me.table
    _answer_next(me, ports, out, cells)


def step_routing(
    me: RoutingNode, ports: Rows[intervals.Port], inbox: Inbox, out: Out, cells: Rows[Cell]
) -> None:
    if me.depth == 0:
        _answer_next(me, ports, out, cells)
    else:
        _route(me, ports, out, (inbox[0].fragment, inbox[0].low, inbox[0].high), inbox[0].label)


@inline
def _answer_next(me: RoutingNode, ports: Rows[intervals.Port], out: Out, cells: Rows[Cell]) -> None:
    row = cells[me.next_row]
    link = cells[cells[items.entry_of(me, cells, row.group)].mark]
    row.group = cells[items.set_of(me, cells, row.group)].group
    _route(me, ports, out, (row.group, link.low, link.high), row.low)
    me.next_row = row.right
    if me.next_row != NIL:
        wake_at(out, out.round + 1)


@inline
def _route(
    me: RoutingNode, ports: Rows[intervals.Port], out: Out, answer: tuple[int, int, int], label: int
) -> None:
    if label == me.label:
        me.new_fragment, me.chosen_low, me.chosen_high = answer
    else:
        send(
            out, intervals.port_toward(ports, label), ANSWER, answer[0], answer[1], answer[2], label
        )


def start_spreading(me: SpreadingNode, ports: Rows[SpreadingPort], out: Out) -> None:
    if me.is_base_root:
        _spread(me, ports, out, NO_PORT)


def step_spreading(me: SpreadingNode, ports: Rows[SpreadingPort], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        if message.kind == NEWS:
            me.new_fragment, me.chosen_low, me.chosen_high = (
                message.fragment,
                message.low,
                message.high,
            )
            _spread(me, ports, out, message.port)
        else:
            ports[message.port].neighbour_fragment = message.fragment
            ports[message.port].chosen |= message.kind == NAME_AND_CHOSEN


@inline
def _spread(me: SpreadingNode, ports: Rows[SpreadingPort], out: Out, arrival: int) -> None:
    won = me.leader and (me.best_low, me.best_high) == (me.chosen_low, me.chosen_high)
    for index in range(len(ports)):
        if ports[index].in_tree:
            if index != arrival:
                send(out, index, NEWS, me.new_fragment, me.chosen_low, me.chosen_high)
        elif won and index == me.best_port:
            ports[index].chosen = True
            send(out, index, NAME_AND_CHOSEN, me.new_fragment)
        elif ports[index].open and me.new_fragment != me.fragment:
            send(out, index, NAME, me.new_fragment)
    me.fragment = me.new_fragment


FIND_BASE_ROOTS = Program(find_base_roots)
KEEP_TABLE = Program(keep_table)
ROUTE = Program(start_routing, step_routing, ROUTE_MESSAGES, cells=items.no_more_cells)
SPREAD = Program(start_spreading, step_spreading, SPREAD_MESSAGES)
