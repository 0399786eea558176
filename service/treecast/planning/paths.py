"""Shortest paths at the controller: for checking requests, for the baseline, and for overlays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast_emulator.arrays import filled
from treecast_emulator.compiling import inline, kernel
from treecast_emulator.network import BARRED, Network

UNREACHED = np.iinfo(np.int64).max


class Router:
    """Dijkstra in the direction of the stream. It breaks ties as `spt` does: by hops, then link."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._starts, self._arcs = _list_arcs(
            network.node_count, network.tails, network.heads, network.costs, network.reverse_costs
        )

    def paths_from(self, source: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """Each node's distance, or `UNREACHED`, and its link toward the source, or -1."""
        count = self._network.node_count
        distances, links = filled(count, UNREACHED), filled(count, -1, np.int32)
        heap = np.empty((len(self._arcs) + 1, 2), np.int64)
        hops = np.zeros(count, np.int64)
        _dijkstra(self._starts, self._arcs, int(source), distances, hops, links, heap)
        return distances, links

    def prune(self, links: NDArray[np.int32], receivers: NDArray[np.int32]) -> NDArray[np.int32]:
        """Only those links toward the source that lie on a receiver's path."""
        kept = filled(len(links), -1, np.int32)
        _keep_paths(self._network.tails, self._network.heads, links, receivers, kept)
        return kept


_COST, _HEAD, _LINK = range(3)


@kernel
def _list_arcs(count: int, tails: Any, heads: Any, costs: Any, back_costs: Any) -> tuple[Any, Any]:
    starts = np.zeros(count + 2, np.int64)
    for link in range(len(tails)):
        starts[tails[link] + 2] += 1
        starts[heads[link] + 2] += 1
    for node in range(count):
        starts[node + 2] += starts[node + 1]
    arcs = np.empty((2 * len(tails), 3), np.int64)
    for link in range(len(tails)):
        tail, head = tails[link], heads[link]
        for start, end, cost in ((tail, head, costs[link]), (head, tail, back_costs[link])):
            arc = starts[start + 1]
            arcs[arc, _COST], arcs[arc, _HEAD], arcs[arc, _LINK] = cost, end, link
            starts[start + 1] += 1
    return starts, arcs


@kernel
def _dijkstra(
    starts: Any, arcs: Any, source: int, distances: Any, hops: Any, links: Any, heap: Any
) -> None:
    """A heap entry is the distance, then the hops and the node in one integer."""
    distances[source] = heap[0, 0] = 0
    heap[0, 1] = source
    size = 1
    while size:
        distance, node, depth = heap[0, 0], heap[0, 1] & 0xFFFFFFFF, heap[0, 1] >> 32
        size -= 1
        _sift_down(heap, size)
        if distance != distances[node] or depth != hops[node]:
            continue
        for arc in range(starts[node], starts[node + 1]):
            far, offer = arcs[arc, _HEAD], (distance + arcs[arc, _COST], depth + 1)
            if arcs[arc, _COST] == BARRED or offer > (distances[far], hops[far]):
                continue
            if offer == (distances[far], hops[far]):
                links[far] = min(links[far], arcs[arc, _LINK])
                continue
            distances[far], hops[far], links[far] = offer[0], offer[1], arcs[arc, _LINK]
            _sift_up(heap, size, offer[0], offer[1] << 32 | far)
            size += 1


@inline
def _sift_up(heap: Any, index: int, distance: int, rest: int) -> None:
    while index and (distance, rest) < (heap[(index - 1) >> 1, 0], heap[(index - 1) >> 1, 1]):
        heap[index, 0], heap[index, 1] = heap[(index - 1) >> 1, 0], heap[(index - 1) >> 1, 1]
        index = (index - 1) >> 1
    heap[index, 0], heap[index, 1] = distance, rest


@inline
def _sift_down(heap: Any, size: int) -> None:
    """Fill the top's place: move the lesser child up all the way, then put the last entry in."""
    index = 0
    while 2 * index + 2 < size:
        child = 2 * index + 1
        child += (heap[child + 1, 0], heap[child + 1, 1]) < (heap[child, 0], heap[child, 1])
        heap[index, 0], heap[index, 1] = heap[child, 0], heap[child, 1]
        index = child
    if 2 * index + 1 < size:
        heap[index, 0], heap[index, 1] = heap[size - 1, 0], heap[size - 1, 1]
        index = size - 1
    _sift_up(heap, index, heap[size, 0], heap[size, 1])


@kernel
def _keep_paths(tails: Any, heads: Any, links: Any, receivers: Any, kept: Any) -> None:
    for node in receivers:
        while kept[node] != links[node]:
            link = kept[node] = links[node]
            node = tails[link] + heads[link] - node
