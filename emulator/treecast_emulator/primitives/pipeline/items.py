"""The items that a node holds in its cells: a heap of those to come, and the root's list.

An item is a link (weight, low, high) between two groups, or anything else that fits those words.
Cells also hold a union-find over group IDs, and the ways back to where links came from. Each is a
digital search tree with the key `group` and four children: `left`, `right`, `low` and `high`.
"""

from treecast_emulator.fabric import Inbox, Record, Rows, Small, Word, inline
from treecast_emulator.primitives.bfs import TreeNode, TreePort

NIL = -1


class Cell(Record):
    weight: Word
    low: Small
    high: Small
    group: Small
    other: Small
    """In an item, the group at the far end. In a group's entry, the cell of its set's parent."""
    port: Small
    """The child that sent the item, or `NO_PORT` if it is this node's own."""
    left: Small
    right: Small
    """With `left`, the children in the heap. In a list, the next cell."""
    mark: Small
    """The root's verdict on the item or group."""


class Holder(Record):
    id: Small
    cells_kept: Small
    """Cells below this outlast an upcast."""
    cell_count: Small
    heap: Small
    discarded: Small
    """A list of the cells whose items are no longer needed."""
    groups: Small
    first_item: Small
    last_item: Small


class Node(Holder, TreeNode):
    item_count: Small
    acyclic: bool
    relays: bool
    """It has one child and no items of its own, so there is nothing to filter or remember."""
    finished: bool
    starved: Small
    """Children that may yet send something, and have nothing in the heap."""
    main_child: Small
    """The last to begin, which is likely to send most. `NO_PORT` until then."""
    detours: Small
    """A search tree with the `port` of each `low` that came by another child."""


class Port(TreePort):
    pending: Small
    """The child's items in the heap, and one more once it is done."""


def no_more_cells(me: Holder, ports: Rows[Record], inbox: Inbox) -> int:
    return 0


@inline
def clear(me: Holder) -> None:
    me.cell_count = me.cells_kept
    me.heap = me.discarded = me.groups = me.first_item = me.last_item = NIL


@inline
def new_cell(me: Holder, cells: Rows[Cell]) -> int:
    index = me.cell_count
    me.cell_count += 1
    cells[index].left = cells[index].right = cells[index].mark = NIL
    return index


@inline
def push(me: Holder, cells: Rows[Cell], words: tuple[int, int, int, int, int], port: int) -> None:
    index = me.discarded
    if index == NIL:
        index = new_cell(me, cells)
    cell = cells[index]
    me.discarded, cell.left, cell.right = cell.right, NIL, NIL
    cell.weight, cell.low, cell.high, cell.group, cell.other = words
    cell.port = port
    me.heap = _meld(cells, me.heap, index)


@inline
def discard(me: Holder, cells: Rows[Cell], index: int) -> None:
    cells[index].right, me.discarded = me.discarded, index


@inline
def without_top(cells: Rows[Cell], heap: int) -> int:
    return _meld(cells, cells[heap].left, cells[heap].right)


@inline
def _meld(cells: Rows[Cell], first: int, second: int) -> int:
    """Join two skew heaps."""
    top = last = NIL
    while first != NIL and second != NIL:
        a, b = cells[first], cells[second]
        if (b.weight, b.low, b.high) < (a.weight, a.low, a.high):
            first, second = second, first
        if last == NIL:
            top = first
        else:
            cells[last].left = first
        last, first = first, cells[first].right
        cells[last].right = cells[last].left
    if last == NIL:
        return max(first, second)
    cells[last].left = max(first, second)
    return top


@inline
def append(me: Holder, cells: Rows[Cell], index: int) -> None:
    cells[index].right = NIL
    if me.last_item == NIL:
        me.first_item = index
    else:
        cells[me.last_item].right = index
    me.last_item = index


@inline
def entry_of(me: Holder, cells: Rows[Cell], group: int) -> int:
    """The cell of a group, added as a set of its own if the group is new."""
    index = find_or_add(me, cells, me.groups, group)
    me.groups = index if me.groups == NIL else me.groups
    return index


@inline
def find(cells: Rows[Cell], top: int, key: int) -> tuple[int, int, int]:
    """The cell with this `group` in a search tree, or `NIL`; the cell above, and which child."""
    index, above, digits, turn = top, NIL, key, 0
    while index != NIL and cells[index].group != key:
        above, turn, digits, entry = index, digits & 3, digits >> 2, cells[index]
        index = (entry.left, entry.right, entry.low, entry.high)[turn]
    return index, above, turn


@inline
def find_or_add(me: Holder, cells: Rows[Cell], top: int, key: int) -> int:
    index, above, turn = find(cells, top, key)
    if index == NIL:
        index = new_cell(me, cells)
        entry = cells[index]
        entry.group, entry.other, entry.low, entry.high = key, index, NIL, NIL
        if above != NIL:
            entry = cells[above]
            entry.left = index if turn == 0 else entry.left
            entry.right = index if turn == 1 else entry.right
            entry.low = index if turn == 2 else entry.low
            entry.high = index if turn == 3 else entry.high
    return index


@inline
def set_of(me: Holder, cells: Rows[Cell], group: int) -> int:
    """The cell that stands for the group's whole set."""
    index = entry_of(me, cells, group)
    while cells[index].other != index:
        cells[index].other = cells[cells[index].other].other
        index = cells[index].other
    return index


@inline
def unite(me: Holder, cells: Rows[Cell], group: int, other: int) -> None:
    """Put the first group's set under the other's."""
    first, second = set_of(me, cells, group), set_of(me, cells, other)
    cells[first].other = second
