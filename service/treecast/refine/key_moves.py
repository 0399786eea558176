"""Key-path exchange and key-vertex elimination, on symmetric costs (Uchoa and Werneck).

An exchange takes one key path out of the tree; an elimination takes out a fork that is no
terminal, with all its key paths. Either then joins the pieces by a spanning tree of shortest
paths, if that is cheaper. One Voronoi diagram serves a whole pass: the useful bridges are sorted
out beforehand, and each move redraws only the cells of the nodes that it takes out. A pass tries
every move in O(m log n) and applies all that do not disturb an earlier one.
"""

from typing import NamedTuple

import numpy as np

from treecast.refine.kernels import (
    INFINITE,
    NONE,
    Costs,
    Flags,
    Ids,
    Meter,
    Records,
    find,
    record_type,
    routine,
)
from treecast.refine.key_tree import holds, lay_out, meeting_point
from treecast.refine.problem import Graph, Problem
from treecast.refine.voronoi import draw_cells, spread
from treecast.routing.heap import new_heap, push
from treecast.routing.work import spend
from treecast_emulator.compiling import inline

# The best bridge out of a key node's subtree that avoids its key path, and the best that also
# avoids the key path above that one; and the first of the bridges between its children's subtrees.
_SHORTLIST = record_type(narrow="past_path past_fork across")
_CANDIDATE = record_type(wide="length", narrow="arc one other")
# cut: an earlier move took out the link to the parent. pinned: one ends a new path here.
_MARKS = record_type(flags="cut pinned")


class _Move(NamedTuple):
    """Room to work out one move."""

    orphans: Ids
    """The roots of the subtrees that come loose, by falling rank. The rest is one more piece."""
    removed: Ids
    redrawn: Ids
    candidates: Records
    leaders: Ids
    lightest: Ids
    chosen: Ids


def improve_key_paths(problem: Problem, costs: Costs, arcs: Ids, meter: Meter) -> Flags | None:
    """The nodes of a cheaper tree, or `None` if no move helps."""
    graph, node_count = problem.graph, problem.node_count
    members = problem.members(arcs)
    tree = lay_out(problem, costs, arcs)
    longest = int(np.where(problem.terminals, tree["path_cost"], tree["star_cost"]).max())
    cells, bridges = draw_cells(problem, costs, members, longest, meter)
    shortlists = np.full(3 * node_count, NONE, np.int32).view(_SHORTLIST)
    next_across = np.empty(len(bridges), np.int32)
    open_path, open_fork = (np.arange(node_count, dtype=np.int32) for _ in range(2))
    _shortlist(
        graph, tree, cells, bridges, shortlists, next_across, open_path, open_fork, meter.counter
    )
    meter.charge(4 * len(arcs))
    ids = np.empty((6, node_count), np.int32)
    candidates = np.empty(problem.arc_count + node_count, _CANDIDATE)
    moved = _try_moves(
        graph,
        costs,
        problem.terminals,
        arcs,
        tree,
        cells,
        cells.view(np.uint8).copy().view(cells.dtype),
        bridges,
        shortlists,
        next_across,
        _Move(ids[0], ids[1], ids[2], candidates, ids[3], ids[4], ids[5]),
        np.zeros(node_count, _MARKS),
        members,
        new_heap(node_count),
        meter.counter,
    )
    meter.charge(2 * node_count)
    return members if moved else None


@routine
def _shortlist(
    graph: Graph,
    tree: Records,
    cells: Records,
    bridges: Ids,
    shortlists: Records,
    next_across: Ids,
    open_path: Ids,
    open_fork: Ids,
    counter: Costs,
) -> None:
    """Give each bridge, shortest first, to the key nodes that it serves and that have none yet."""
    for place in range(len(bridges)):
        if not spend(counter, 16):
            return
        arc = bridges[place]
        one, other = cells[graph.tails[arc]].base, cells[graph.heads[arc]].base
        fork = meeting_point(tree, one, other)
        if tree[one].anchor != fork and tree[other].anchor != fork:
            next_across[place], shortlists[fork].across = shortlists[fork].across, place
        for _ in range(2):
            node = find(open_path, tree[one].anchor)
            while not holds(tree, tree[node].top, other):
                shortlists[node].past_path = arc
                open_path[node] = tree[node].above
                node = find(open_path, tree[node].above)
            node = find(open_fork, tree[one].anchor)
            while not holds(tree, tree[tree[node].above].top, other):
                shortlists[node].past_fork = arc
                open_fork[node] = tree[node].above
                node = find(open_fork, tree[node].above)
            one, other = other, one


@routine
def _try_moves(
    graph: Graph,
    costs: Costs,
    terminals: Flags,
    arcs: Ids,
    tree: Records,
    cells: Records,
    saved_cells: Records,
    bridges: Ids,
    shortlists: Records,
    next_across: Ids,
    move: _Move,
    marks: Records,
    members: Flags,
    heap: Records,
    counter: Costs,
) -> bool:
    moved = False
    for attempt in range(2 * len(arcs) - 1, -1, -1):
        centre, eliminate = graph.heads[arcs[attempt // 2]], attempt % 2 == 1
        if not tree[centre].key or (eliminate and terminals[centre]):
            continue
        if not spend(counter, 30):
            break
        loose = listed = 0
        if eliminate:
            below = tree[centre].first_below
            while below != NONE:
                move.orphans[loose] = below
                move.candidates[loose].arc = shortlists[below].past_fork
                loose += 1
                below = tree[below].sibling
            listed, place = loose, shortlists[centre].across
            while place != NONE:
                move.candidates[listed].arc = bridges[place]
                listed += 1
                place = next_across[place]
        else:
            move.orphans[0], move.candidates[0].arc = centre, shortlists[centre].past_path
            loose = listed = 1
        saving = tree[centre].star_cost if eliminate else tree[centre].path_cost
        top = tree[centre].top
        removed = _list_removed(tree, marks, move, loose, tree[centre].above)
        if removed == NONE:
            continue

        redrawn = _redraw(graph, costs, cells, move, removed, saving, heap, counter)
        for place in range(redrawn):
            node = move.redrawn[place]
            for arc in range(graph.first[node], graph.first[node + 1]):
                other_cell = cells[graph.heads[arc]]
                length = cells[node].distance + costs[arc] + other_cell.distance
                if length < saving and other_cell.base != cells[node].base:
                    move.candidates[listed].arc = arc
                    listed += 1
        spend(counter, 4 * listed)
        joined = _join(graph, costs, tree, cells, move, loose, top, listed, saving)
        if joined and _undisturbed(graph, tree, cells, marks, move, loose, counter):
            _apply(graph, cells, marks, members, move, loose, removed)
            moved = True
        for place in range(redrawn):
            cells[move.redrawn[place]] = saved_cells[move.redrawn[place]]
    return moved


@inline
def _list_removed(tree: Records, marks: Records, move: _Move, loose: int, above: int) -> int:
    """List the nodes between the orphans and `above`; `NONE` if an earlier move touched them."""
    count = 0
    for piece in range(loose):
        node = move.orphans[piece]
        # The first orphan's way leads through the fork, and the others' end there.
        end = above if piece == 0 else tree[node].above
        while not marks[node].cut and tree[node].parent != end:
            node = tree[node].parent
            if marks[node].pinned:
                return NONE
            move.removed[count] = node
            count += 1
        if marks[node].cut:
            return NONE
    return count


@inline
def _redraw(
    graph: Graph,
    costs: Costs,
    cells: Records,
    move: _Move,
    removed: int,
    saving: int,
    heap: Records,
    counter: Costs,
) -> int:
    """Share the removed nodes' cells out among their neighbours, as far as that could pay."""
    count = work = 0
    for place in range(removed):
        node = move.removed[place]
        while node != NONE:
            work += 1
            if 2 * cells[node].distance < saving:
                cells[node].distance, cells[node].base = INFINITE, NONE
                move.redrawn[count] = node
                count += 1
            node = cells[node].next
    for place in range(count):
        node = move.redrawn[place]
        cell = cells[node]
        work += 2 * (graph.first[node + 1] - graph.first[node])
        for arc in range(graph.first[node], graph.first[node + 1]):
            other = cells[graph.heads[arc]]
            distance = other.distance + costs[arc]
            if distance < cell.distance and distance < (saving + 1) // 2:
                cell.distance, cell.base, cell.previous = distance, other.base, graph.heads[arc]
        if cell.base != NONE:
            push(heap, node, cell.distance)
    spend(counter, work)
    spread(graph, costs, cells, heap, saving, counter)
    return count


@inline
def _piece_of(tree: Records, move: _Move, loose: int, top: int, node: int) -> int:
    """The piece that a tree node is in, or `NONE` if it is removed."""
    if not holds(tree, top, node):
        return loose
    low, high = 0, loose - 1
    while low < high:
        middle = (low + high) // 2
        if tree[move.orphans[middle]].rank <= tree[node].rank:
            high = middle
        else:
            low = middle + 1
    return low if holds(tree, move.orphans[low], node) else NONE


@inline
def _join(
    graph: Graph,
    costs: Costs,
    tree: Records,
    cells: Records,
    move: _Move,
    loose: int,
    top: int,
    listed: int,
    saving: int,
) -> bool:
    """Choose bridges that join the pieces, by Boruvka's rule. True if they cost less."""
    candidates, count = move.candidates, 0
    for place in range(listed):
        arc = candidates[place].arc
        if arc == NONE:
            continue
        near, far = cells[graph.tails[arc]], cells[graph.heads[arc]]
        bridge = candidates[count]
        bridge.arc, bridge.length = arc, near.distance + costs[arc] + far.distance
        if bridge.length < saving:
            bridge.one = _piece_of(tree, move, loose, top, near.base)
            bridge.other = _piece_of(tree, move, loose, top, far.base)
            count += bridge.one != bridge.other and min(bridge.one, bridge.other) != NONE
    for piece in range(loose + 1):
        move.leaders[piece] = piece
    chosen = 0
    while chosen < loose:
        for piece in range(loose + 1):
            move.lightest[piece] = NONE
        for place in range(count):
            one = find(move.leaders, candidates[place].one)
            other = find(move.leaders, candidates[place].other)
            for _ in range(2 if one != other else 0):
                best = move.lightest[one]
                if best == NONE or candidates[place].length < candidates[best].length:
                    move.lightest[one] = place
                one, other = other, one
        chosen_before = chosen
        for piece in range(loose + 1):
            if move.lightest[piece] != NONE:
                bridge = candidates[move.lightest[piece]]
                one, other = find(move.leaders, bridge.one), find(move.leaders, bridge.other)
                if one != other:
                    move.leaders[one] = other
                    move.chosen[chosen] = bridge.arc
                    chosen += 1
                    saving -= bridge.length
                    if saving <= 0:
                        return False
        if chosen == chosen_before:
            return False
    return True


@inline
def _undisturbed(
    graph: Graph,
    tree: Records,
    cells: Records,
    marks: Records,
    move: _Move,
    loose: int,
    counter: Costs,
) -> bool:
    """Whether the cycle that each chosen bridge closes is still whole after the earlier moves."""
    for place in range(loose):
        arc = move.chosen[place]
        one, other = cells[graph.tails[arc]].base, cells[graph.heads[arc]].base
        while one != other:
            if tree[one].rank < tree[other].rank:
                one, other = other, one
            if marks[one].cut or not spend(counter, 1):
                return False
            one = tree[one].parent
    return True


@inline
def _apply(
    graph: Graph,
    cells: Records,
    marks: Records,
    members: Flags,
    move: _Move,
    loose: int,
    removed: int,
) -> None:
    for place in range(removed):
        members[move.removed[place]] = False
        marks[move.removed[place]].cut = True
    for place in range(loose):
        marks[move.orphans[place]].cut = True
        for node in (graph.tails[move.chosen[place]], graph.heads[move.chosen[place]]):
            marks[cells[node].base].pinned = True
            while node != NONE:
                members[node] = True
                node = cells[node].previous
