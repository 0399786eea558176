"""The Voronoi cells of a tree's nodes, and the bridges between them.

Each node belongs to the cell of its nearest tree node, its base. A link between two cells is a
bridge: with the paths to the two bases, it joins two nodes of the tree. Every node of a path
that costs less than L is within L / 2 of an end, so the cells need go no farther.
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
    record_type,
    routine,
)
from treecast.refine.problem import Graph, Problem
from treecast.routing.heap import is_empty, new_heap, pop, push
from treecast.routing.work import HEAP_WORK, spend
from treecast_emulator.compiling import inline

# `previous` is the next node on the way to the base; `next` chains a cell, from its base.
_CELL = record_type(wide="distance", narrow="base previous next")


def draw_cells(
    problem: Problem, costs: Costs, members: Flags, longest: int, meter: Meter
) -> tuple[Records, Ids]:
    """The cells by node, and the arcs that are bridges shorter than `longest`, shortest first."""
    cells = np.empty(problem.node_count, _CELL)
    bridges = np.empty(problem.arc_count // 2, np.int32)
    lengths = np.empty(len(bridges), np.int64)
    heap = new_heap(problem.node_count)
    count = _draw(
        problem.graph, costs, members, longest, cells, bridges, lengths, heap, meter.counter
    )
    meter.charge(problem.node_count + 4 * count)
    return cells, bridges[:count][np.argsort(_ranked(lengths[:count]))]


def _ranked(lengths: Costs) -> Costs:
    """Keys that differ, so that the fast, unstable sort has only one answer on any machine."""
    place_bits = len(lengths).bit_length()
    excess = max(0, int(lengths.max(initial=0)).bit_length() + place_bits - 63)
    return (lengths >> excess << place_bits) | np.arange(len(lengths))


@inline
def spread(
    graph: Graph, costs: Costs, cells: Records, heap: Records, longest: int, counter: Costs
) -> None:
    """Extend the cells from the nodes on the heap."""
    while not is_empty(heap):
        node = pop(heap)
        if not spend(counter, HEAP_WORK + graph.first[node + 1] - graph.first[node]):
            return
        for arc in range(graph.first[node], graph.first[node + 1]):
            cell, distance = cells[graph.heads[arc]], cells[node].distance + costs[arc]
            if distance < cell.distance and 2 * distance < longest:
                cell.distance, cell.base, cell.previous = distance, cells[node].base, node
                push(heap, graph.heads[arc], distance)


@routine
def _draw(
    graph: Graph,
    costs: Costs,
    members: Flags,
    longest: int,
    cells: Records,
    bridges: Ids,
    lengths: Costs,
    heap: Records,
    counter: Costs,
) -> int:
    for node in range(len(cells)):
        cell = cells[node]
        cell.distance, cell.base, cell.previous, cell.next = INFINITE, NONE, NONE, NONE
        if members[node]:
            cell.distance, cell.base = 0, node
            push(heap, node, cell.distance)
    spread(graph, costs, cells, heap, longest, counter)
    count = 0
    for node in range(len(cells)):
        cell = cells[node]
        if cell.base == NONE:
            continue
        if not spend(counter, graph.first[node + 1] - graph.first[node]):
            break
        if cell.base != node:
            cell.next, cells[cell.base].next = cells[cell.base].next, node
        for arc in range(graph.first[node], graph.first[node + 1]):
            other = cells[graph.heads[arc]]
            length = cell.distance + costs[arc] + other.distance
            if other.base > cell.base and length < longest:
                bridges[count], lengths[count] = arc, length
                count += 1
    return count
