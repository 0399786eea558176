"""A lower bound by dual ascent on the directed cut relaxation (Wong).

Every tree enters each set of nodes that holds a terminal and not the source. So the cheapest arc
into such a set can be paid for in advance and taken off all the arcs into it; what has been paid
is a lower bound at every moment. The sets with the fewest arcs into them go first. One turn of a
terminal is a backward Dijkstra search over the reduced costs, which raises many nested sets at
once and ends when its cut has outgrown the next terminal's.
"""

from typing import NamedTuple

import numpy as np

from treecast.refine.kernels import (
    INFINITE,
    Costs,
    Flags,
    Ids,
    Meter,
    Records,
    find,
    reading,
    record_type,
    routine,
)
from treecast.refine.paths import distances_to, shortest_paths
from treecast.refine.problem import Graph, Problem
from treecast.routing.heap import clear, is_empty, new_heap, pop, push
from treecast.routing.work import HEAP_WORK, spend

_NODE = record_type(wide="distance", narrow="exit seen_in settled_in")


class Ascent(NamedTuple):
    bound: int
    """`INFINITE` if some terminal cannot be reached."""
    reduced_costs: Costs
    """A tree costs at least the bound plus its arcs' reduced costs."""
    paid_at: Costs
    """When each arc was paid in full and put to use, or `INFINITE`."""
    complete: bool
    """Whether the paid arcs lead to every terminal."""


def ascend(problem: Problem, costs: Costs, meter: Meter, until: int = INFINITE) -> Ascent:
    """Raise the bound until it is stuck. Past the reading `until`, each turn runs to its end."""
    twins = problem.graph.twins
    inward = costs[twins]
    paid_at = np.full(problem.arc_count, INFINITE, np.int64)
    bound, complete = _ascend(
        problem.graph,
        inward,
        paid_at,
        problem.source,
        problem.terminals,
        np.zeros(problem.node_count, _NODE),
        np.arange(problem.node_count, dtype=np.int32),
        np.empty(problem.node_count, np.int32),
        new_heap(problem.node_count),
        new_heap(problem.node_count),
        meter.counter,
        until,
    )
    return Ascent(bound, inward[twins], paid_at[twins], complete)


def promising_arcs(problem: Problem, ascent: Ascent, best_cost: int, meter: Meter) -> Flags:
    """The arcs that a tree cheaper than `best_cost` could use."""
    graph, reduced, gap = problem.graph, ascent.reduced_costs, best_cost - ascent.bound
    receivers = problem.terminals.copy()
    receivers[problem.source] = False
    before, _ = shortest_paths(problem, reduced, meter, gap)
    after = distances_to(problem, reduced, receivers, meter, gap)
    meter.charge(problem.arc_count)
    cheap_enough: Flags = before[graph.tails] + reduced + after[graph.heads] < gap
    return cheap_enough & np.not_equal(graph.heads, problem.source)


@routine
def _ascend(
    graph: Graph,
    inward: Costs,
    paid_at: Costs,
    source: int,
    terminals: Flags,
    nodes: Records,
    feeders: Ids,
    inside: Ids,
    waiting: Records,
    heap: Records,
    counter: Costs,
    until: int,
) -> tuple[int, bool]:
    """`inward[a]` and `paid_at[a]` describe the twin of arc `a`, which enters the tail of `a`.

    A node's feeders lead to an active terminal, or the source, that reaches it over paid arcs.
    """
    for node in range(len(terminals)):
        if terminals[node] and node != source:
            push(waiting, node, graph.first[node + 1] - graph.first[node] + 0)
    bound = turn = clock = 0
    while not is_empty(waiting):
        terminal = pop(waiting)
        turn += 1
        widest = INFINITE
        if not is_empty(waiting) and reading(counter) < until:
            widest = waiting[1].key + waiting[1].key // 4
        nodes[terminal].distance = radius = size = cut = 0
        nodes[terminal].seen_in = turn
        push(heap, terminal, nodes[terminal].distance)
        while True:
            if is_empty(heap):
                return INFINITE, False
            if heap[1].key > radius and cut > widest:
                push(waiting, terminal, cut)
                break
            node = pop(heap)
            if not spend(counter, HEAP_WORK + 3 * (graph.first[node + 1] - graph.first[node])):
                return bound, False
            radius = nodes[node].distance
            if node != terminal:
                clock += 1
                paid_at[nodes[node].exit] = min(paid_at[nodes[node].exit], clock)
                if (terminals[node] or feeders[node] != node) and find(feeders, node) != terminal:
                    feeder = node
                    while node != terminal:
                        node = graph.tails[nodes[node].exit]
                        feeders[node] = feeder
                    break
            nodes[node].settled_in = turn
            inside[size] = node
            size += 1
            for arc in range(graph.first[node], graph.first[node + 1]):
                head = graph.heads[arc]
                other = nodes[head]
                if other.settled_in == turn:
                    cut -= inward[graph.twins[arc]] < INFINITE
                elif inward[arc] < INFINITE:
                    cut += 1
                    distance = radius + inward[arc]
                    if other.seen_in != turn or distance < other.distance:
                        other.seen_in, other.distance, other.exit = turn, distance, arc
                        push(heap, head, distance)
        clear(heap)
        bound += radius
        for place in range(size if radius else 0):
            node = inside[place]
            for arc in range(graph.first[node], graph.first[node + 1]):
                other = nodes[graph.heads[arc]]
                crossed_until = other.distance if other.settled_in == turn else radius
                if crossed_until > nodes[node].distance and inward[arc] < INFINITE:
                    inward[arc] -= crossed_until - nodes[node].distance
    return bound, True
