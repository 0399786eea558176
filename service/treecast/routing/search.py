"""Dijkstra's search over arcs that are grouped by their tails, with whole or decimal lengths."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from treecast.routing.heap import Records, is_empty, new_heap, pop, push
from treecast.routing.work import HEAP_WORK, new_counter, spend
from treecast_emulator.arrays import filled
from treecast_emulator.compiling import inline, kernel

NO_ARC = -1


class Arcs(NamedTuple):
    """Both directions of each link. Those out of node `v` are `first[v]` up to `first[v + 1]`."""

    first: NDArray[np.int32]
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    sides: NDArray[np.int32]
    """Twice the arc's link, and one more if it runs from the link's head to its tail."""

    @classmethod
    def of_links(
        cls,
        node_count: int,
        tails: NDArray[np.int32],
        heads: NDArray[np.int32],
        order: NDArray[Any] | None = None,
    ) -> Self:
        """A node's arcs come in the order in which `order` lists their sides, or by link."""
        count = 2 * len(tails)
        arcs = cls(
            np.zeros(node_count + 1, np.int32), *(np.empty(count, np.int32) for _ in range(3))
        )
        order = np.arange(count, dtype=np.int32) if order is None else order.astype(np.int32)
        _group_by_tail(tails, heads, order, *arcs)
        return arcs

    def spread(self, ahead: NDArray[Any], back: NDArray[Any] | None = None) -> NDArray[Any]:
        """A value for each arc, from a column of the links or one for each direction."""
        return by_side(ahead, ahead if back is None else back)[self.sides]


def by_side(ahead: NDArray[Any], back: NDArray[Any]) -> NDArray[Any]:
    values = np.empty(2 * len(ahead), ahead.dtype)
    values[0::2], values[1::2] = ahead, back
    return values


def shortest_paths(
    arcs: Arcs, lengths: NDArray[Any], source: int, unreached: float = np.inf, target: int = -1
) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """Each node's distance and the arc that enters it. An arc as long as `unreached` is barred.

    With a `target` the search ends there, and says nothing sure of nodes that lie farther.
    """
    count = len(arcs.first) - 1
    distances, entries = np.full(count, unreached, lengths.dtype), filled(count, NO_ARC, np.int32)
    heap = new_heap(count, lengths.dtype)
    distances[source] = 0
    ends = np.array([source], np.intp), int(target)
    search(arcs.first, arcs.heads, lengths, *ends, False, distances, entries, heap, new_counter())
    return distances, entries


def path_to(arcs: Arcs, entries: NDArray[np.int32], node: int) -> list[int]:
    """The arcs from where a search began to a node."""
    path = []
    while (arc := entries.item(node)) != NO_ARC:
        path.append(arc)
        node = arcs.tails.item(arc)
    return path[::-1]


@inline
def relax_from(
    node: int, first: Any, heads: Any, lengths: Any, keys: Any, entries: Any, heap: Records
) -> None:
    """The step that every search is made of."""
    for arc in range(first[node], first[node + 1]):
        head, key = heads[arc], keys[node] + lengths[arc]
        if key < keys[head]:
            keys[head] = key
            entries[head] = arc
            push(heap, head, key)


@kernel
def search(
    first: Any,
    heads: Any,
    lengths: Any,
    sources: Any,
    target: int,
    spanning: bool,
    keys: Any,
    entries: Any,
    heap: Records,
    counter: Any,
) -> None:
    """Lower the keys in place, starting from those of the sources, and note the arcs taken.

    It ends at `target`, or when `counter` is spent. With `spanning` a key is one arc's length and
    not a path's, which gives Prim's tree.
    """
    for node in sources:
        push(heap, node, keys[node])
    while not is_empty(heap):
        node = pop(heap)
        if node == target or not spend(counter, HEAP_WORK + first[node + 1] - first[node]):
            return
        if spanning:
            keys[node] = 0
        relax_from(node, first, heads, lengths, keys, entries, heap)


@kernel
def _group_by_tail(
    link_tails: Any, link_heads: Any, order: Any, first: Any, tails: Any, heads: Any, sides: Any
) -> None:
    for link in range(len(link_tails)):
        first[link_tails[link]] += 1
        first[link_heads[link]] += 1
    for node in range(1, len(first)):
        first[node] += first[node - 1]
    for index in range(len(order) - 1, -1, -1):
        side = order[index]
        tail, head = link_tails[side >> 1], link_heads[side >> 1]
        if side & 1:
            tail, head = head, tail
        first[tail] -= 1
        arc = first[tail]
        tails[arc], heads[arc], sides[arc] = tail, head, side
