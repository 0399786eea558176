"""The second part of the Garay-Kutten-Peleg MST: the links that join the last fragments.

Links between fragments are upcast with cycles filtered out, so the root receives exactly the MST's.
It roots the tree of fragments at its own, which is the source's. Each link then goes back down the
way that it came, right behind the go-ahead, saying which side is the child, and crosses to its
other end. For F fragments it takes 2h + 2F + O(1) rounds in all.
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
    Word,
    finish_at,
    inline,
    send,
    wake_at,
)
from treecast_emulator.primitives.pipeline import items, upcast
from treecast_emulator.primitives.pipeline.items import NIL, Cell

MESSAGES = Messages(
    **upcast.KINDS, chosen="low_is_child low high", bridge_to_parent="", bridge_to_child=""
)
_, _, GO, CHOSEN, BRIDGE_TO_PARENT, BRIDGE_TO_CHILD = MESSAGES.kinds


class Node(items.Node):
    fragment: Small
    entry: Small
    """The bridge by which the stream enters the fragment, at the one node that has it."""
    offered: bool
    crossing_round: Small
    """0 until the go-ahead has come."""


class Port(items.Port):
    weight: Word
    neighbour: Small
    neighbour_fragment: Small
    open: bool
    in_tree: bool
    bridge: bool


def bridge_fragments(fabric: Fabric) -> None:
    """Add the MST's open links between fragments to `in_tree`, as each port's `bridge`."""
    fabric.assign(acyclic=True, offered=False, entry=NO_PORT, crossing_round=0)
    fabric.run(BRIDGE)


def start(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    items.clear(me)
    me.offered = True
    for port in ports:
        if _is_offered(me, port):
            words = (port.weight, me.id, port.neighbour, me.fragment, port.neighbour_fragment)
            items.push(me, cells, words, NO_PORT)
    if upcast.begin(me, ports, out, cells):
        finish_at(out, 0)  # The root is the only node.


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    if me.crossing_round:
        _return_links(me, ports, inbox, out, cells)
    elif upcast.collect(me, ports, inbox, out, cells):
        me.crossing_round = out.round - me.depth + me.height + me.item_count
        finish_at(out, me.crossing_round + (me.item_count > 0))
        for port in range(len(ports)):
            if ports[port].bfs_child:
                send(out, port, GO, me.item_count)
        if me.depth == 0 and me.item_count:
            _orient(me, cells)
            wake_at(out, out.round + 1)


def cells_needed(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    if me.offered:
        return upcast.cells_for_step(me, ports, inbox)
    count = 0
    for port in ports:
        count += _is_offered(me, port)
    return me.cells_kept + count + 2 * (count > 0)


@inline
def _is_offered(me: Node, port: Port) -> bool:
    """The end with the lower ID speaks for a link."""
    outgoing = port.open and not port.in_tree and port.neighbour_fragment != me.fragment
    return outgoing and me.id < port.neighbour


@inline
def _return_links(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    for message in inbox:
        if message.kind != CHOSEN:
            _take(me, ports, message.port, message.kind == BRIDGE_TO_CHILD)
        else:
            detour = items.find(cells, me.detours, message.low)[0]
            port = me.main_child if detour == NIL else cells[detour].port
            _hand_down(me, ports, out, port, (message.low_is_child, message.low, message.high))
    if me.depth == 0 and me.first_item != NIL:
        item = cells[me.first_item]
        me.first_item = item.right
        _hand_down(me, ports, out, item.port, (item.mark, item.low, item.high))
        wake_at(out, me.crossing_round if me.first_item == NIL else out.round + 1)
    if out.round == me.crossing_round:
        _cross(me, ports, out)


@inline
def _hand_down(
    me: Node, ports: Rows[Port], out: Out, child: int, link: tuple[int, int, int]
) -> None:
    low_is_child, low, high = link
    if low != me.id:
        send(out, child, CHOSEN, low_is_child, low, high)
        return
    for port in range(len(ports)):
        if ports[port].open and ports[port].neighbour == high:
            _take(me, ports, port, low_is_child == 1)
    if out.round < me.crossing_round:
        wake_at(out, me.crossing_round)


@inline
def _take(me: Node, ports: Rows[Port], port: int, as_child: bool) -> None:
    ports[port].in_tree = ports[port].bridge = True
    if as_child:
        me.entry = port


@inline
def _cross(me: Node, ports: Rows[Port], out: Out) -> None:
    """Tell the other ends, in the last round, when the BFS tree's links are free again."""
    for port in range(len(ports)):
        if ports[port].bridge:
            send(out, port, BRIDGE_TO_PARENT if port == me.entry else BRIDGE_TO_CHILD)


@inline
def _orient(me: Node, cells: Rows[Cell]) -> None:
    """Set each link's `mark` to whether its low end is the child, by peeling leaves.

    A group's entry holds its degree in `mark`, and in `port` the XOR of its links' cells, which
    for a leaf is its one link.
    """
    for counting in (False, True):
        index = me.first_item
        while index != NIL:
            for group in (cells[index].group, cells[index].other):
                entry = cells[items.entry_of(me, cells, group)]
                entry.mark = entry.mark + 1 if counting else 0
                entry.port = entry.port ^ index if counting else 0
            index = cells[index].right
    index = me.first_item
    while index != NIL:
        for group in (cells[index].group, cells[index].other):
            leaf = cells[items.entry_of(me, cells, group)]
            while leaf.mark == 1 and leaf.group != me.fragment:
                link, link_index = cells[leaf.port], leaf.port
                link.mark = link.group == leaf.group
                leaf.mark = 0
                leaf = cells[items.entry_of(me, cells, link.other if link.mark else link.group)]
                leaf.mark -= 1
                leaf.port ^= link_index
        index = cells[index].right


BRIDGE = Program(start, step, MESSAGES, cells=cells_needed)
