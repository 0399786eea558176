"""Edmonds' minimum arborescence of the arcs that one node has been told of, in its own memory.

It is that node's local computing, and sends nothing. Vertex `v` is set `v`, and each cycle that is
contracted becomes a further set, so `count` vertices take `2 * count` cells, and each arc one.
"""

from treecast_emulator.fabric import Record, Rows, Small, Word, inline

NONE = -1


class Work(Record):
    """Cell `i` holds both arc `i` and set `i`."""

    arc_tail: Small
    arc_head: Small
    arc_cost: Word
    arc_port: Small
    """The tail's port, where the tail has to be told."""
    reduced: Word
    """The arc's cost, less the duals of the sets that it enters."""
    is_vertex: bool
    is_wanted: bool
    """The vertex is a member, or after `keep_members_paths` on the way to one."""
    outermost: Small
    """The largest set so far that holds this one."""
    enclosing: Small
    """The smallest set that holds this one, or `NONE`."""
    entry: Small
    """The arc by which the set is entered. For a vertex it is in the end that of the tree."""
    dual: Word
    """What the cheapest arc into the set still cost when the set was made."""
    walker: Small
    is_settled: bool
    size: Small
    position: Small
    """A set's vertices have the positions from here up to `size` more."""
    next_position: Small


@inline
def solve(cells: Rows[Work], count: int, arc_count: int, root: int) -> int:
    """Give each vertex its `entry`, and each set its dual and positions. Returns the sets' number.

    The arcs must lead from the root to every cell that `is_vertex`.
    """
    for index in range(2 * count):
        one = cells[index]
        one.outermost, one.enclosing, one.entry = index, NONE, NONE
        one.dual, one.is_settled, one.size = 0, False, int(index < count and one.is_vertex)
    for index in range(arc_count):
        cells[index].reduced = cells[index].arc_cost
    first_new, set_count = 0, count
    while first_new < set_count:
        _enter_cheapest(cells, arc_count, first_new, root)
        first_new, set_count = set_count, _contract_cycles(cells, first_new, set_count)
    _expand(cells, set_count)
    return set_count


@inline
def keep_members_paths(cells: Rows[Work], count: int) -> None:
    """After `solve`: mark as wanted every vertex that lies between the root and a wanted one."""
    for vertex in range(count):
        at = vertex
        while cells[at].is_wanted and cells[at].entry != NONE:
            at = cells[cells[at].entry].arc_tail
            if cells[at].is_wanted:
                break
            cells[at].is_wanted = True


@inline
def _enter_cheapest(cells: Rows[Work], arc_count: int, first_new: int, root: int) -> None:
    """Each new set takes its cheapest arc from outside, and all such arcs get cheaper by that."""
    for index in range(arc_count):
        arc = cells[index]
        head = cells[arc.arc_head].outermost
        if head >= first_new and head != root and head != cells[arc.arc_tail].outermost:
            one = cells[head]
            if one.entry == NONE or arc.reduced < one.dual:
                one.entry, one.dual = index, arc.reduced
    for index in range(arc_count):
        arc = cells[index]
        head = cells[arc.arc_head].outermost
        if head >= first_new and head != cells[arc.arc_tail].outermost:
            arc.reduced -= cells[head].dual


@inline
def _contract_cycles(cells: Rows[Work], first_new: int, set_count: int) -> int:
    """Make a set of each cycle of entries, which must pass a new set. Returns the sets' number."""
    made = set_count
    for index in range(set_count):
        cells[index].walker = NONE
    for start in range(first_new, set_count):
        at = start
        while cells[at].entry != NONE and cells[at].walker == NONE:
            cells[at].walker = start
            at = _feeder(cells, at)
        if cells[at].walker == start:
            while cells[at].enclosing == NONE:
                cells[at].enclosing = made
                cells[made].size += cells[at].size
                at = _feeder(cells, at)
            made += 1
    for index in range(set_count):
        enclosing = cells[cells[index].outermost].enclosing
        if enclosing != NONE:
            cells[index].outermost = enclosing
    return made


@inline
def _feeder(cells: Rows[Work], one: int) -> int:
    return cells[cells[cells[one].entry].arc_tail].outermost + 0


@inline
def _expand(cells: Rows[Work], set_count: int) -> None:
    """From the outside in: the arc into a set replaces those into its parts around its head."""
    free_position = 0
    for index in range(set_count - 1, -1, -1):
        one = cells[index]
        if one.enclosing == NONE:
            one.position = free_position
            free_position += one.size
        else:
            one.position = cells[one.enclosing].next_position
            cells[one.enclosing].next_position += one.size
        one.next_position = one.position
        if one.entry != NONE and not one.is_settled:
            inner = cells[one.entry].arc_head + 0
            while inner != index:
                cells[inner].entry, cells[inner].is_settled = one.entry, True
                inner = cells[inner].enclosing + 0
