"""Pipelined upcast: each node passes items to its BFS parent, one a round, in rising order.

It drops an item that closes a cycle among the groups, or else one whose group it has served. Either
way what is left is a matroid's lightest basis, so no node stalls once it has begun, and k items
reach the root in h + k + 1 rounds. The go-ahead takes h more.

Reference: Peleg, Distributed Computing: A Locality-Sensitive Approach, 2000.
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
    inline,
    send,
    wake_at,
)
from treecast_emulator.primitives.bfs import go_ahead
from treecast_emulator.primitives.pipeline import items
from treecast_emulator.primitives.pipeline.items import NIL, Cell, Node, Port

WORDS = "weight low high group other"
KINDS = {"item": WORDS, "done": "", "go": "count"}
MESSAGES = Messages(**KINDS)
ITEM, DONE, GO = MESSAGES.kinds


class Offerer(Node):
    offers: bool
    item_weight: Word
    item_low: Small
    item_high: Small
    item_group: Small
    item_other: Small


def upcast_best_of_groups(fabric: Fabric, offers: str, **words: str) -> int:
    """Bring each group's lightest item to the root's list, and return how many got there.

    Each node whose flag is set offers one item, whose words are the named variables, or 0.
    """
    fabric.assign(acyclic=False, **{f"item_{word}": 0 for word in WORDS.split()})
    fabric.copy(offers=offers, **{f"item_{word}": name for word, name in words.items()})
    fabric.run(OFFER)
    fabric.run(UPCAST)
    return fabric.agreed("item_count")


def offer(me: Offerer, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    items.clear(me)
    if me.offers:
        words = (me.item_weight, me.item_low, me.item_high, me.item_group, me.item_other)
        items.push(me, cells, words, NO_PORT)


def cells_to_offer(me: Offerer, ports: Rows[Port], inbox: Inbox) -> int:
    return me.cells_kept + me.offers


def start(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    if begin(me, ports, out, cells):
        go_ahead(me, ports, out, GO, me.item_count)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    if collect(me, ports, inbox, out, cells):
        go_ahead(me, ports, out, GO, me.item_count)


@inline
def begin(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> bool:
    """The first step, once the node's own items are in its heap. Returns as `collect` does."""
    me.starved = me.item_count = 0
    me.finished = False
    for index in range(len(ports)):
        if ports[index].bfs_child:
            ports[index].pending = 0
            me.starved += 1
            me.main_child = index
    me.relays = me.starved == 1 and me.depth > 0 and me.heap == NIL
    me.main_child, me.detours = me.main_child if me.relays else NO_PORT, NIL
    return _advance(me, ports, out, cells)


@inline
def collect(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> bool:
    """A later step. True once the node knows that the root has all `item_count` items."""
    for message in inbox:
        if message.kind == GO:
            me.item_count = message.count
            return True
        weight, low, high = message.weight, message.low, message.high
        if me.relays:
            send(out, me.bfs_parent, message.kind, weight, low, high, message.group, message.other)
            return False
        child = ports[message.port]
        me.starved -= child.pending == 0
        child.pending += 1
        if me.main_child == NO_PORT and me.starved == 0:
            me.main_child = message.port
        if message.kind == ITEM:
            items.push(me, cells, (weight, low, high, message.group, message.other), message.port)
    return _advance(me, ports, out, cells)


@inline
def cells_for_step(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """One for each new item, and three for the groups and the way of the one that is passed on."""
    arriving = 0
    for message in inbox:
        arriving += message.kind == ITEM and not me.relays
    return me.cell_count + arriving + 3 * (arriving > 0 or me.heap != NIL)


@inline
def _advance(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> bool:
    """Pass on the lightest item, which is known once every child has shown its next."""
    while me.starved == 0 and me.heap != NIL:
        index, me.heap = me.heap, items.without_top(cells, me.heap)
        item = cells[index]
        if item.port != NO_PORT:
            child = ports[item.port]
            child.pending -= 1
            me.starved += child.pending == 0
        if _admit(me, cells, item):
            me.item_count += 1
            if me.depth == 0:
                items.append(me, cells, index)
            else:
                _remember_way_back(me, cells, item)
                items.discard(me, cells, index)
                weight, low, high = item.weight, item.low, item.high
                send(out, me.bfs_parent, ITEM, weight, low, high, item.group, item.other)
            if me.starved == 0:
                wake_at(out, out.round + 1)
            return False
        items.discard(me, cells, index)
    if me.starved == 0 and not me.finished:
        me.finished = True
        if me.depth == 0:
            return True
        send(out, me.bfs_parent, DONE)
    return False


@inline
def _remember_way_back(me: Node, cells: Rows[Cell], item: Cell) -> None:
    """A link's `low` end offered it, and so lies behind one child."""
    if me.acyclic and item.port != NO_PORT and item.port != me.main_child:
        detour = items.find_or_add(me, cells, me.detours, item.low)
        cells[detour].port = item.port
        me.detours = detour if me.detours == NIL else me.detours


@inline
def _admit(me: Node, cells: Rows[Cell], item: Cell) -> bool:
    if me.acyclic:
        first, second = items.set_of(me, cells, item.group), items.set_of(me, cells, item.other)
        cells[max(first, second)].other = min(first, second)  # The older set is likely the larger.
        return first != second
    known = me.cell_count
    return items.entry_of(me, cells, item.group) >= known


OFFER = Program(offer, cells=cells_to_offer)
UPCAST = Program(start, step, MESSAGES, cells=cells_for_step)
