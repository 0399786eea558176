"""Central shortest paths: for checking requests, for the baseline, and for overlays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.routing.search import Arcs, shortest_paths
from treecast_emulator.arrays import filled
from treecast_emulator.compiling import kernel
from treecast_emulator.network import BARRED, Network

UNREACHED = 2**61
"""Above every path's cost, and small enough to be added to one."""


class Router:
    """Dijkstra in the direction of the stream. It breaks ties as `spt` does: by hops, then link."""

    def __init__(self, network: Network) -> None:
        self._network = network
        arcs = Arcs.of_links(network.node_count, network.tails, network.heads)
        self.arcs = arcs._replace(tails=np.empty(0, np.int32))  # Not worth their memory.
        self._lengths = self.arcs.spread(network.costs, network.reverse_costs)
        self._lengths[self._lengths == BARRED] = UNREACHED

    def paths_from(self, source: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """Each node's distance, or `UNREACHED`, and its link toward the source, or -1."""
        count = self._network.node_count
        distances, queue = shortest_paths(self.arcs, self._lengths, source, UNREACHED)
        links, hops = filled(count, -1, np.int32), filled(count, -1, np.int32)
        _fewest_hops(self.arcs, self._lengths, int(source), distances, links, hops, queue)
        return distances, links

    def prune(self, links: NDArray[np.int32], receivers: NDArray[np.int32]) -> NDArray[np.int32]:
        """Only those links toward the source that lie on a receiver's path."""
        kept = filled(len(links), -1, np.int32)
        _keep_paths(self._network.tails, self._network.heads, links, receivers, kept)
        return kept


@kernel
def _fewest_hops(
    arcs: Arcs, lengths: Any, source: int, distances: Any, links: Any, hops: Any, queue: Any
) -> None:
    """Breadth first over the arcs that lie on shortest paths."""
    queue[0], hops[source] = source, 0
    first, _, heads, sides = arcs
    done, size = 0, 1
    while done < size:
        node = queue[done]
        done += 1
        for arc in range(first[node], first[node + 1]):
            head, link = heads[arc], sides[arc] >> 1
            if lengths[arc] == UNREACHED or distances[node] + lengths[arc] != distances[head]:
                continue
            if hops[head] < 0:
                hops[head], links[head], queue[size] = hops[node] + 1, link, head
                size += 1
            elif hops[head] == hops[node] + 1 and link < links[head]:
                links[head] = link


@kernel
def _keep_paths(tails: Any, heads: Any, links: Any, receivers: Any, kept: Any) -> None:
    for node in receivers:
        while kept[node] != links[node]:
            link = kept[node] = links[node]
            node = tails[link] + heads[link] - node
