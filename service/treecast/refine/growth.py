"""The shortest-path heuristic: join the nearest terminal to the tree, again and again.

One Dijkstra search serves all the steps: the nodes of each new path go back on the heap as
sources. It follows directions. (Takahashi and Matsuyama; Poggi de Aragao and Werneck.)
"""

import numpy as np

from treecast.refine.kernels import INFINITE, NONE, Costs, Flags, Ids, Meter, Records, routine
from treecast.refine.paths import prune
from treecast.refine.problem import Graph, Problem
from treecast.routing.heap import is_empty, new_heap, pop, push
from treecast.routing.work import HEAP_WORK, spend


def grow(problem: Problem, costs: Costs, meter: Meter, tolls: Costs | None = None) -> Ids:
    """Grow a tree from the source.

    An arc's toll is paid by every path through it, even once it is in the tree. Tolls in
    proportion to delay trade cost for speed.
    """
    tolls = np.zeros_like(costs) if tolls is None else tolls
    entries = np.full(problem.node_count, NONE, np.int32)
    distances = np.full(problem.node_count, INFINITE, np.int64)
    _grow(
        problem.graph,
        costs,
        tolls,
        problem.source,
        problem.terminals,
        int(np.count_nonzero(problem.terminals)) - 1,
        entries,
        distances,
        np.zeros(problem.node_count, np.bool_),
        np.empty(problem.node_count, np.int32),
        new_heap(problem.node_count),
        meter.counter,
    )
    meter.charge(problem.node_count)
    return prune(problem, entries)


@routine
def _grow(
    graph: Graph,
    costs: Costs,
    tolls: Costs,
    source: int,
    terminals: Flags,
    missing: int,
    entries: Ids,
    distances: Costs,
    joined: Flags,
    path: Ids,
    heap: Records,
    counter: Costs,
) -> None:
    joined[source] = True
    distances[source] = 0
    push(heap, source, distances[source])
    while missing and not is_empty(heap):
        node = pop(heap)
        if not spend(counter, HEAP_WORK + graph.first[node + 1] - graph.first[node]):
            return
        if terminals[node] and not joined[node]:
            length = 0
            while not joined[node]:
                path[length] = node
                length += 1
                node = graph.tails[entries[node]]
            for step in range(length - 1, -1, -1):
                child = path[step]
                joined[child] = True
                missing -= terminals[child]
                distances[child] = distances[node] + tolls[entries[child]]
                push(heap, child, distances[child])
                node = child
            continue
        for arc in range(graph.first[node], graph.first[node + 1]):
            head, distance = graph.heads[arc], distances[node] + costs[arc] + tolls[arc]
            if distance < distances[head] and not joined[head]:
                distances[head] = distance
                entries[head] = arc
                push(heap, head, distance)
