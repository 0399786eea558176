"""Steiner-vertex insertion, on symmetric costs (Uchoa and Werneck).

A node next to the tree is hung on by its cheapest link. Each of its other links then replaces the
dearest link of the cycle that it closes, and what is left dangling is pruned. The change is kept
unless it costs more: moves that gain nothing let the search cross plateaus of equal costs.
"""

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
from treecast.refine.problem import Graph, Problem
from treecast.routing.work import spend
from treecast_emulator.compiling import inline

# `cost` is that of the link to the parent.
_NODE = record_type(wide="cost seen", narrow="parent degree", flags="member saved")


def insert_nodes(
    problem: Problem, costs: Costs, arcs: Ids, order: Ids, meter: Meter
) -> Flags | None:
    """The nodes of a tree that is no dearer, or `None` if no node of `order` can be inserted."""
    tree = np.zeros(problem.node_count, _NODE)
    moved = _insert(
        problem.graph,
        costs,
        problem.source,
        problem.terminals,
        arcs,
        order,
        tree,
        np.empty(problem.node_count, _NODE),
        np.empty(problem.node_count, np.int32),
        meter.counter,
        meter.end_of_pass(problem.arc_count),
    )
    meter.charge(problem.node_count)
    return tree["member"].copy() if moved else None


@routine
def _insert(
    graph: Graph,
    costs: Costs,
    source: int,
    terminals: Flags,
    arcs: Ids,
    order: Ids,
    tree: Records,
    saved: Records,
    touched: Ids,
    counter: Costs,
    until: int,
) -> bool:
    tree[source].member, tree[source].parent = True, NONE
    for arc in arcs:
        child = tree[graph.heads[arc]]
        child.member, child.parent, child.cost = True, graph.tails[arc], costs[arc]
        child.degree += 1
        tree[child.parent].degree += 1
    moved, search = False, 0
    for new in order:
        if tree[new].member:
            continue
        if not spend(counter, 2 + graph.first[new + 1] - graph.first[new]):
            break
        if reading(counter) > until:
            break
        cheapest, neighbours = NONE, 0
        for arc in range(graph.first[new], graph.first[new + 1]):
            if tree[graph.heads[arc]].member and costs[arc] < INFINITE:
                neighbours += 1
                if cheapest == NONE or costs[arc] < costs[cheapest]:
                    cheapest = arc
        if neighbours < 2:
            continue

        count = _save(tree, saved, touched, 0, new)
        count = _save(tree, saved, touched, count, graph.heads[cheapest])
        node = tree[new]
        node.member, node.parent, node.cost = True, graph.heads[cheapest], costs[cheapest]
        node.degree = 1
        tree[node.parent].degree += 1
        gain = -costs[cheapest]
        for arc in range(graph.first[new], graph.first[new + 1]):
            head = graph.heads[arc]
            if arc == cheapest or not tree[head].member:
                continue
            search += 1
            dearest, above_new = _dearest_between(tree, terminals, new, head, search, counter)
            if tree[dearest].cost < costs[arc]:
                continue
            gain += tree[dearest].cost - costs[arc]
            # Turn the stretch below the dearest link upside down, and hang it on the new link.
            lower, upper, cost = (new, head, costs[arc]) if above_new else (head, new, costs[arc])
            count = _save(tree, saved, touched, count, head)
            tree[lower].degree += 1
            tree[upper].degree += 1
            while True:
                count = _save(tree, saved, touched, count, lower)
                node = tree[lower]
                node.cost, cost = cost, node.cost
                node.parent, upper, lower = upper, lower, node.parent
                if upper == dearest:
                    break
            count = _save(tree, saved, touched, count, lower)
            tree[lower].degree -= 1
            tree[upper].degree -= 1
        for place in range(count):
            leaf = touched[place]
            while tree[leaf].degree == 1 and not terminals[leaf]:
                gain += tree[leaf].cost
                tree[leaf].member, tree[leaf].degree = False, 0
                leaf = tree[leaf].parent
                count = _save(tree, saved, touched, count, leaf)
                tree[leaf].degree -= 1
        keep = gain >= 0 and tree[new].member
        moved |= keep
        for place in range(count):
            if not keep:
                tree[touched[place]] = saved[place]
            tree[touched[place]].saved = False
        spend(counter, 4 * count)
    return moved


@inline
def _save(tree: Records, saved: Records, touched: Ids, count: int, node: int) -> int:
    """Remember a node as it was before this move; returns how many are remembered."""
    if tree[node].saved:
        return count
    saved[count], touched[count] = tree[node], node
    tree[node].saved = True
    return count + 1


@inline
def _dearest_between(
    tree: Records, terminals: Flags, one: int, other: int, search: int, counter: Costs
) -> tuple[int, bool]:
    """The lower end of the dearest link between two nodes, and whether it lies above `one`.

    Of equal links, it takes the one whose loss comes nearest to freeing a non-terminal.
    """
    # The two climb in turn, so the time is that of their path and not of the tree's depth.
    climber, waiter, steps = one, other, 0
    while tree[climber].seen != search:
        tree[climber].seen = search
        climber = tree[climber].parent
        if waiter != NONE:
            climber, waiter = waiter, climber
        steps += 1
    spend(counter, 2 * steps)
    dearest, above_one, most, fewest = NONE, True, -1, INFINITE
    for side in range(2):
        node = other if side else one
        while node != climber:
            parent = tree[node].parent
            if tree[node].cost >= most:
                lower = INFINITE if terminals[node] or node == one else tree[node].degree
                upper = INFINITE if terminals[parent] or parent == one else tree[parent].degree
                if tree[node].cost > most or min(lower, upper) < fewest:
                    dearest, above_one = node, side == 0
                    most, fewest = tree[node].cost, min(lower, upper)
            node = parent
    return dearest, above_one
