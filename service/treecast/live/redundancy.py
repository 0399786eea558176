"""Two trees whose paths to each receiver share only what every path to it must cross.

Taking the cheapest tree first can leave no way for a second, so this goes the other way. First
each receiver gets its cheapest pair of paths (Suurballe), for which arcs that are already chosen
are free. Then the chosen arcs are split into two trees, by the divergent spanning trees of
Georgiadis and Tarjan: the form, for directed graphs, of the redundant trees of Médard et al.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from treecast.live.snapshot import Ids
from treecast.routing.search import Arcs, path_to, shortest_paths


def redundant_trees(
    arcs: Arcs, lengths: NDArray[np.float64], source: int, targets: Sequence[int]
) -> tuple[Ids, Ids]:
    """Unpruned trees that reach every target which can be reached."""
    chosen = _path_pairs(arcs, lengths, source, targets)
    # Each arc is a vertex too, so that sharing an arc counts as sharing a vertex.
    count = len(arcs.first) - 1
    successors: dict[int, list[int]] = {source: []}
    for arc in sorted(chosen, key=lambda arc: (lengths[arc], arc)):
        head = arcs.heads.item(arc)
        successors.setdefault(arcs.tails.item(arc), []).append(count + arc)
        successors.setdefault(head, [])
        successors[count + arc] = [head]
    first, second = (
        np.array([vertex - count for vertex in _top_down(parents, source) if vertex >= count])
        for parents in _divergent_parents(successors, source)
    )
    return first.astype(np.int32), second.astype(np.int32)


def _path_pairs(
    arcs: Arcs, lengths: NDArray[np.float64], source: int, targets: Sequence[int]
) -> set[int]:
    """A flow of two to each target, in which a second unit on an arc or node is very dear."""
    count = len(arcs.first) - 1
    # Node v is the link from 2v to 2v + 1, and arc a is link count + a.
    nodes = 2 * np.arange(count, dtype=np.int32)
    tails, heads = np.append(nodes, 2 * arcs.tails + 1), np.append(nodes + 1, 2 * arcs.heads)
    split = Arcs.of_links(2 * count, tails, heads)
    arc_of_side = split.sides.argsort()
    base = split.spread(np.append(np.zeros(count), lengths), np.full(len(tails), np.inf))
    sharing = 2 * lengths[lengths < np.inf].sum() + 1
    start = 2 * source + 1

    distances, _ = shortest_paths(split, base, start)
    chosen: set[int] = set()
    for target in sorted(targets, key=lambda node: -distances[2 * node]):
        if target == source or distances[2 * target] == np.inf:
            continue
        potentials, entries = shortest_paths(split, base, start)
        one = path_to(split, entries, 2 * target)
        potentials[potentials == np.inf] = 0  # No search gets there.
        residual = np.maximum(base + potentials[split.tails] - potentials[split.heads], 0)
        residual[one] += sharing
        residual[arc_of_side[split.sides[one] ^ 1]] = 0
        _, entries = shortest_paths(split, residual, start, target=2 * target)
        sides = set(split.sides[one + path_to(split, entries, 2 * target)].tolist())
        for side in sides:
            if not side & 1 and side + 1 not in sides and side >> 1 >= count:
                chosen.add((side >> 1) - count)
                base[arc_of_side[side]] = 0
    return chosen


def _divergent_parents(
    successors: dict[int, list[int]], root: int
) -> tuple[dict[int, int], dict[int, int]]:
    """Two spanning trees whose paths to any vertex share only its dominators."""
    order: list[int] = []
    number, parent = {}, []
    stack = [(root, 0)]
    while stack:
        vertex, above = stack.pop()
        if vertex not in number:
            number[vertex] = len(order)
            order.append(vertex)
            parent.append(above)
            stack += ((following, number[vertex]) for following in reversed(successors[vertex]))
    predecessors: list[list[int]] = [[] for _ in order]
    for vertex in order:
        for following in successors[vertex]:
            predecessors[number[following]].append(number[vertex])

    semi, relative, other = _semidominators(parent, predecessors)
    swapped = [False] * len(order)
    trees: tuple[dict[int, int], dict[int, int]] = {}, {}
    for v in range(1, len(order)):
        swapped[v] = semi[v] != semi[relative[v]] and not swapped[relative[v]]
        trees[swapped[v]][order[v]] = order[other[v]]
        trees[not swapped[v]][order[v]] = order[parent[v]]
    return trees


def _semidominators(
    parent: list[int], predecessors: list[list[int]]
) -> tuple[list[int], list[int], list[int]]:
    """Lengauer and Tarjan's, on vertices in preorder. Also each vertex's relative dominator, and
    the predecessor through which its semidominator reaches it."""
    count = len(parent)
    semi, least, relative = list(range(count)), list(range(count)), list(range(count))
    other, ancestor = parent.copy(), [-1] * count
    waiting: list[list[int]] = [[] for _ in parent]

    def evaluate(vertex: int) -> int:
        path = [vertex]
        while ancestor[path[-1]] >= 0:
            path.append(ancestor[path[-1]])
        for v in reversed(path[:-2]):
            if semi[least[ancestor[v]]] < semi[least[v]]:
                least[v] = least[ancestor[v]]
            ancestor[v] = path[-1]
        return least[vertex]

    for v in range(count - 1, 0, -1):
        for predecessor in predecessors[v]:
            if (offer := semi[evaluate(predecessor)]) < semi[v]:
                semi[v], other[v] = offer, predecessor
        waiting[semi[v]].append(v)
        ancestor[v] = parent[v]
        while waiting[parent[v]]:
            below = waiting[parent[v]].pop()
            relative[below] = evaluate(below)
    return semi, relative, other


def _top_down(parents: dict[int, int], root: int) -> Iterable[int]:
    """The vertices of a tree that have children, parents first."""
    children: dict[int, list[int]] = {}
    for child, parent in parents.items():
        children.setdefault(parent, []).append(child)
    order = [root]
    for vertex in order:
        order += children.get(vertex, ())
    return (vertex for vertex in order if vertex in children)
