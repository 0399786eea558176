"""The congested clique of a whole topology, in which any node can send to any other."""

import numpy as np
from numpy.typing import NDArray

from treecast_emulator.network import BARRED, Network


class AllToAll:
    """A link between every two nodes, at the cost each way of their cheapest real one, or barred.

    Nothing is computed for the protocol: each node is given only the costs of its own links.
    """

    def __init__(self, physical: Network) -> None:
        count = physical.node_count
        tails, heads = (
            np.append(physical.tails, physical.heads),
            np.append(physical.heads, physical.tails),
        )
        costs = np.append(physical.costs, physical.reverse_costs)
        arcs = np.flatnonzero(costs != BARRED)
        arcs = arcs[costs[arcs].argsort(kind="stable")]
        _, first = np.unique(tails[arcs].astype(np.int64) * count + heads[arcs], return_index=True)
        arcs = arcs[first]
        matrix, self._links = np.full((count, count), BARRED), np.full((count, count), -1, np.int32)
        matrix[tails[arcs], heads[arcs]] = costs[arcs]
        self._links[tails[arcs], heads[arcs]] = arcs % max(physical.link_count, 1)
        pairs = np.triu_indices(count, 1)
        self.network = Network.from_links(count, *pairs, matrix[pairs], matrix.T[pairs])

    def lay_down(self, parent_links: NDArray[np.int32]) -> NDArray[np.int32]:
        """A tree of the clique's links as one of the real links."""
        children = np.flatnonzero(parent_links >= 0)
        used, links = parent_links[children], parent_links.copy()
        parents = self.network.tails[used] + self.network.heads[used] - children
        links[children] = self._links[parents, children]
        return links
