"""Key-path exchange and key-vertex elimination where directions or a delay bound matter.

A move cuts subtrees loose, as in `key_moves`, and hangs each on again by a backward search from
it. The subtree may be entered at a node other than its root, at the price of turning the links
between the two around. A path is taken only if the subtree's farthest receiver stays in time.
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
    reading,
    record_type,
    routine,
)
from treecast.refine.paths import prune
from treecast.refine.problem import Graph, Problem
from treecast.routing.heap import clear, is_empty, new_heap, pop, push
from treecast.routing.work import HEAP_WORK, spend
from treecast_emulator.compiling import inline

_MOST_NEW_ROOTS = 256

# price: the cost of serving the loose subtree from this node. lag: the delay from here to its
# farthest receiver. below, runner_up, aside: the longest delay down through one child, through
# another, and through the parent. exit: the arc toward the loose subtree.
_LABEL = record_type(wide="price lag below runner_up aside loose_in seen_in", narrow="exit")
_CHANGE = record_type(narrow="node entry")
_TALLY = record_type(wide="changes searches")


class _Tree(NamedTuple):
    """A tree that can be edited, and put back as it was."""

    entries: Ids
    children: Ids
    terminals: Flags
    log: Records
    tally: Records


class _Timing(NamedTuple):
    delays: Costs
    fastest: Costs
    """Each node's least possible delay from the source."""
    max_delay: int
    """`INFINITE` for no bound."""


def regraft(
    problem: Problem, costs: Costs, arcs: Ids, order: Ids, fastest: Costs, meter: Meter
) -> Ids | None:
    """A cheaper tree by moves at the nodes of `order`, or `None`. The given tree is in time."""
    node_count = problem.node_count
    tree = _Tree(
        problem.entries(arcs),
        np.bincount(problem.graph.tails[arcs], minlength=node_count).astype(np.int32),
        problem.terminals,
        np.empty(4 * node_count, _CHANGE),
        np.zeros(1, _TALLY),
    )
    max_delay = INFINITE if problem.max_delay is None else problem.max_delay
    moved = _try_moves(
        problem.graph,
        costs,
        _Timing(problem.delays, fastest, max_delay),
        tree,
        order,
        np.zeros(node_count, _LABEL),
        np.empty(node_count, np.int32),
        np.empty(node_count, np.int32),
        new_heap(node_count),
        meter.counter,
        meter.end_of_pass(problem.arc_count),
    )
    meter.charge(3 * node_count)
    return prune(problem, tree.entries) if moved else None


@routine
def _try_moves(
    graph: Graph,
    costs: Costs,
    timing: _Timing,
    tree: _Tree,
    order: Ids,
    labels: Records,
    orphans: Ids,
    subtree: Ids,
    heap: Records,
    counter: Costs,
    until: int,
) -> bool:
    moved, tally = False, tree.tally[0]
    for attempt in range(2 * len(order)):
        centre, eliminate = order[attempt // 2], attempt % 2 == 0
        if tree.entries[centre] == NONE or not _is_key(tree, centre):
            continue
        if eliminate and tree.children[centre] == 0:
            continue
        if not spend(counter, 10) or reading(counter) > until:
            break
        orphans[0], loose = centre, 1
        if eliminate:
            loose = _key_children(graph, tree, centre, orphans)
            if tree.terminals[centre]:  # It stays, but may be better off as a leaf.
                orphans[loose] = centre
                loose += 1
        tally.changes = saving = 0
        for piece in range(loose):
            saving += _cut(graph, costs, tree, orphans[piece])
        for piece in range(loose):
            if saving <= 0 or tally.changes + len(subtree) > len(tree.log):
                saving = 0
                break
            tally.searches += 1
            root = orphans[(piece + order[0]) % loose]
            size = _label_subtree(graph, costs, timing, tree, root, labels, subtree, counter)
            for place in range(min(size, _MOST_NEW_ROOTS)):
                if labels[subtree[place]].price < saving:
                    push(heap, subtree[place], labels[subtree[place]].price)
            arc = _find_graft(graph, costs, timing, tree, saving, labels, heap, counter)
            if arc == NONE:
                saving = 0
                break
            saving -= costs[arc] + labels[graph.heads[arc]].price
            _graft(graph, tree, labels, arc)
        moved |= saving > 0
        for place in range(tally.changes - 1 if saving <= 0 else -1, -1, -1):
            _set_entry(graph, tree, tree.log[place].node, tree.log[place].entry)
    return moved


@inline
def _is_key(tree: _Tree, node: int) -> bool:
    return bool(tree.terminals[node] or tree.children[node] > 1)


@inline
def _set_entry(graph: Graph, tree: _Tree, node: int, arc: int) -> None:
    if tree.entries[node] != NONE:
        tree.children[graph.tails[tree.entries[node]]] -= 1
    if arc != NONE:
        tree.children[graph.tails[arc]] += 1
    tree.entries[node] = arc


@inline
def _change(graph: Graph, tree: _Tree, node: int, arc: int) -> None:
    change = tree.log[tree.tally[0].changes]
    change.node, change.entry = node, tree.entries[node]
    tree.tally[0].changes += 1
    _set_entry(graph, tree, node, arc)


@inline
def _key_children(graph: Graph, tree: _Tree, centre: int, found: Ids) -> int:
    count = 0
    for arc in range(graph.first[centre], graph.first[centre + 1]):
        node = graph.heads[arc]
        if tree.entries[node] != arc:
            continue
        while not _is_key(tree, node) and tree.children[node]:
            down = graph.first[node]
            while tree.entries[graph.heads[down]] != down:
                down += 1
            node = graph.heads[down]
        found[count] = node
        count += 1
    return count


@inline
def _cut(graph: Graph, costs: Costs, tree: _Tree, node: int) -> int:
    """Cut a subtree loose and prune what served only it. Returns the saving."""
    saving = 0
    while True:
        arc = tree.entries[node]
        saving += costs[arc]
        _change(graph, tree, node, NONE)
        node = graph.tails[arc]
        if tree.terminals[node] or tree.children[node]:
            return int(saving)


@inline
def _label_subtree(
    graph: Graph,
    costs: Costs,
    timing: _Timing,
    tree: _Tree,
    root: int,
    labels: Records,
    subtree: Ids,
    counter: Costs,
) -> int:
    """List a loose subtree breadth first, with the price and lag of each node as its root."""
    subtree[0], size, done, work = root, 1, 0, 0
    labels[root].price = 0
    while done < size:
        node = subtree[done]
        done += 1
        label = labels[node]
        label.loose_in = tree.tally[0].searches
        label.lag = label.below = label.runner_up = label.aside = 0
        arc, missing = graph.first[node], tree.children[node] + 0
        while missing:
            if tree.entries[graph.heads[arc]] == arc:
                back = costs[graph.twins[arc]]
                barred = back >= INFINITE or label.price >= INFINITE
                price = INFINITE if barred else label.price + back - costs[arc]
                labels[graph.heads[arc]].price = price
                subtree[size] = graph.heads[arc]
                size += 1
                missing -= 1
            arc += 1
        work += 3 + arc - graph.first[node]
    spend(counter, work)
    if timing.max_delay == INFINITE:
        return size
    spend(counter, 2 * size)
    for place in range(size - 1, 0, -1):
        arc = tree.entries[subtree[place]]
        parent, delay = labels[graph.tails[arc]], labels[subtree[place]].below + timing.delays[arc]
        parent.runner_up = max(parent.runner_up, min(parent.below, delay))
        parent.below = max(parent.below, delay)
    labels[root].lag = labels[root].below
    for place in range(1, min(size, _MOST_NEW_ROOTS)):
        arc = tree.entries[subtree[place]]
        parent, label = labels[graph.tails[arc]], labels[subtree[place]]
        on_longest = label.below + timing.delays[arc] == parent.below
        sibling = parent.runner_up if on_longest else parent.below
        label.aside = timing.delays[graph.twins[arc]] + max(parent.aside, sibling)
        label.lag = max(label.below, label.aside)
    return size


@inline
def _find_graft(
    graph: Graph,
    costs: Costs,
    timing: _Timing,
    tree: _Tree,
    limit: int,
    labels: Records,
    heap: Records,
    counter: Costs,
) -> int:
    """The first arc of the cheapest timely path found to the loose subtree, priced below limit."""
    search, best = tree.tally[0].searches, NONE
    while not is_empty(heap) and heap[1].key < limit:
        node = pop(heap)
        if not spend(counter, HEAP_WORK + 2 * (graph.first[node + 1] - graph.first[node])):
            break
        for out in range(graph.first[node], graph.first[node + 1]):
            tail, arc = graph.heads[out], graph.twins[out]
            label, price = labels[tail], labels[node].price + costs[arc]
            if price >= limit or label.loose_in == search:
                continue
            lag = labels[node].lag + timing.delays[arc]
            if timing.fastest[tail] + lag > timing.max_delay:
                continue
            if tree.terminals[tail] or tree.children[tail]:
                if _in_time(graph, timing, tree, tail, lag, counter):
                    limit, best = price, arc
            elif label.seen_in != search or price < label.price:
                label.seen_in, label.price, label.lag, label.exit = search, price, lag, arc
                push(heap, tail, price)
    clear(heap)
    return best


@inline
def _in_time(
    graph: Graph, timing: _Timing, tree: _Tree, node: int, lag: int, counter: Costs
) -> bool:
    """Whether a tree node can bear this lag. A piece that is itself loose is checked later."""
    if timing.max_delay == INFINITE:
        return True
    while tree.entries[node] != NONE:
        lag += timing.delays[tree.entries[node]]
        node = graph.tails[tree.entries[node]]
        spend(counter, 1)
    return bool(timing.fastest[node] + lag <= timing.max_delay)


@inline
def _graft(graph: Graph, tree: _Tree, labels: Records, arc: int) -> None:
    """Add the path that starts with this arc, and turn the way up to the old root around."""
    while arc != NONE:
        node = graph.heads[arc]
        old = tree.entries[node]
        _change(graph, tree, node, arc)
        if labels[node].loose_in != tree.tally[0].searches:
            arc = labels[node].exit
        else:
            arc = NONE if old == NONE else graph.twins[old]
