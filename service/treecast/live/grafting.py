"""Pruning a tree and grafting receivers onto it, centrally. No protocol is involved."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treecast.routing.heap import is_empty, new_heap, pop
from treecast.routing.search import NO_ARC, Arcs, relax_from, shortest_paths
from treecast.topology import Topology
from treecast_emulator.compiling import kernel

Ids = NDArray[np.int32]

_IN_TREE = -1.0
"""As a key: below every distance, so that no search enters the node again."""


def graft(
    arcs: Arcs,
    lengths: NDArray[np.float64],
    source: int,
    targets: ArrayLike,
    standing: Ids,
    *,
    from_source: bool = False,
    attach: bool = True,
) -> Ids:
    """What the source still reaches of `standing`, pruned, with the other targets attached.

    The nearest goes first, by the shortest path from any node of the tree (Takahashi and
    Matsuyama). With `from_source`, each takes the shortest path from the source that moves
    nothing. An arc of infinite length is barred, and a target out of reach is left out.
    """
    count = len(arcs.first) - 1
    tree = np.empty(count, np.int32)
    scratch = np.empty((2, count)), np.empty(count, np.int32), np.zeros(count, np.bool_)
    heap, wanted = new_heap(count, np.float64), np.asarray(targets, np.int32)
    size = _graft(
        *arcs[:3], lengths, int(source), wanted, standing, from_source, attach, *scratch, heap, tree
    )
    return tree[:size].copy()


def reattach(
    topology: Topology, source: int, receivers: Sequence[int], parent_links: NDArray[Any]
) -> Ids:
    """The repair of one tree on a topology that no other group uses.

    A tree is each node's link toward the source, or -1. All are positions in the topology.
    """
    tails, heads = topology.tails, topology.heads
    arcs = Arcs.of_links(len(topology.nodes), tails, heads)
    lengths = np.nan_to_num(arcs.spread(topology.costs, topology.reverse_costs), nan=np.inf)
    if (working := topology.working_links()) is not None:
        lengths[~arcs.spread(working)] = np.inf
    below: dict[int, list[int]] = {}
    for arc in np.flatnonzero(parent_links[arcs.heads] == arcs.sides >> 1).tolist():
        below.setdefault(arcs.tails.item(arc), []).append(arc)
    standing = below.pop(source, [])
    for arc in standing:
        standing += below.pop(arcs.heads.item(arc), ())
    tree = graft(arcs, lengths, source, receivers, np.array(standing, np.int32))
    links = np.full(len(topology.nodes), -1, np.int32)
    links[arcs.heads[tree]] = arcs.sides[tree] >> 1
    return links


@kernel
def _graft(
    first: Any,
    tails: Any,
    heads: Any,
    lengths: Any,
    source: int,
    targets: Any,
    standing: Any,
    from_source: bool,
    attach: bool,
    numbers: Any,
    entries: Any,
    wanted: Any,
    heap: Any,
    tree: Any,
) -> int:
    keys, depths = numbers[0], numbers[1]
    for node in range(len(keys)):
        keys[node], entries[node] = np.inf, NO_ARC
    keys[source], depths[source] = _IN_TREE, 0.0
    for arc in standing:
        fed = tails[arc] == source or entries[tails[arc]] != NO_ARC
        if fed and lengths[arc] < np.inf and heads[arc] != source:
            entries[heads[arc]] = arc
    missing = 0
    for target in targets:
        node = target
        while entries[node] != NO_ARC and keys[node] != _IN_TREE:
            keys[node] = _IN_TREE
            node = tails[entries[node]]
        if keys[target] != _IN_TREE and not wanted[target]:
            wanted[target] = True
            missing += 1
    size = 0
    for arc in standing:
        if entries[heads[arc]] == arc and keys[heads[arc]] == _IN_TREE:
            tree[size] = arc
            size += 1

    searched = -1  # The source, then the head of each arc of the tree.
    while attach and missing:
        if searched < size:
            node = source
            if searched >= 0:
                arc = tree[searched]
                node = heads[arc]
                depths[node] = depths[tails[arc]] + lengths[arc] if from_source else 0.0
            searched += 1
            keys[node] = depths[node]
            relax_from(node, first, heads, lengths, keys, entries, heap)
            keys[node] = _IN_TREE
            continue
        if is_empty(heap):
            break
        node = pop(heap)
        if keys[node] == _IN_TREE:
            continue
        if not wanted[node]:
            relax_from(node, first, heads, lengths, keys, entries, heap)
        else:
            start, above = size, node
            while keys[above] != _IN_TREE:
                above = tails[entries[above]]
                size += 1
            for place in range(size - 1, start - 1, -1):
                tree[place], keys[node] = entries[node], _IN_TREE
                missing -= wanted[node]
                node = tails[entries[node]]
    return size


def warm_up() -> None:
    """Compile or load the kernels, so that the first repair need not."""
    arcs = Arcs.of_links(2, np.zeros(1, np.int32), np.ones(1, np.int32))
    graft(arcs, np.ones(2), 0, [1], np.empty(0, np.int32))
    shortest_paths(arcs, np.ones(2), 0)
