"""Shortest paths, spanning trees and pruning: the steps that the methods are built from."""

import numpy as np

from treecast.refine.kernels import INFINITE, NONE, Costs, Flags, Ids, Meter, routine
from treecast.refine.problem import Problem
from treecast.routing.heap import new_heap
from treecast.routing.search import search


def shortest_paths(
    problem: Problem, lengths: Costs, meter: Meter, radius: int = INFINITE
) -> tuple[Costs, Ids]:
    """Each node's distance from the source and the arc that enters it; `radius` if it is as far."""
    distances = np.full(problem.node_count, radius, np.int64)
    distances[problem.source] = 0
    return distances, relax(problem, lengths, distances, radius, meter)


def distances_to(
    problem: Problem, lengths: Costs, targets: Flags, meter: Meter, radius: int = INFINITE
) -> Costs:
    """Each node's distance to the nearest target, or `radius` if that is less."""
    distances = np.where(targets, 0, radius)
    relax(problem, lengths[problem.graph.twins], distances, radius, meter)
    return distances


def relax(problem: Problem, lengths: Costs, distances: Costs, radius: int, meter: Meter) -> Ids:
    """Lower the distances in place, from each that is below `radius`. Returns the arcs taken."""
    return _search_from(problem, lengths, distances, radius, False, meter)


def span(problem: Problem, costs: Costs, members: Flags, meter: Meter) -> Ids:
    """Prim's tree over the members, pruned. On symmetric costs no tree on them all is cheaper."""
    keys = np.where(members, INFINITE, -1)
    keys[problem.source] = 0
    return prune(problem, _search_from(problem, costs, keys, INFINITE, True, meter))


def prune(problem: Problem, entries: Ids) -> Ids:
    """The arcs on the terminals' paths from the source, each parent's before its children's."""
    arcs = np.empty(problem.node_count, np.int32)
    reached = np.zeros(problem.node_count, np.bool_)
    reached[problem.source] = True
    count = _collect_paths(problem.graph.tails, entries, problem.terminals, reached, arcs)
    if count == NONE:
        raise ValueError("the tree does not lead from the source to every receiver")
    return arcs[:count].copy()


def _search_from(
    problem: Problem, lengths: Costs, keys: Costs, radius: int, prim: bool, meter: Meter
) -> Ids:
    """Dijkstra or Prim, from the keys below `radius`. A negative key keeps a node out."""
    graph, entries = problem.graph, np.full(problem.node_count, NONE, np.int32)
    (sources,) = ((keys >= 0) & (keys < radius)).nonzero()
    scratch = new_heap(len(keys)), meter.counter
    search(graph.first, graph.heads, lengths, sources, NONE, prim, keys, entries, *scratch)
    meter.charge(len(keys))
    return entries


@routine
def _collect_paths(tails: Ids, entries: Ids, terminals: Flags, reached: Flags, arcs: Ids) -> int:
    count = 0
    for terminal in range(len(terminals)):
        if not terminals[terminal]:
            continue
        node = terminal
        while not reached[node]:
            if entries[node] == NONE or count == len(arcs):
                return NONE
            node = tails[entries[node]]
            count += 1
        node, place = terminal, count
        while not reached[node]:
            reached[node] = True
            place -= 1
            arcs[place] = entries[node]
            node = tails[entries[node]]
    return count
