"""The congested clique's input and output, which are central work and not the protocol's.

Going in, the members are linked in pairs at their shortest-path distance. Coming out, each link of
their tree is a tunnel along that path, and the union of the paths is cut down to a physical tree.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from treecast.errors import LimitError
from treecast.routing.router import Router
from treecast.solving.request import Request
from treecast.tree import Overlay, OverlayLink
from treecast_emulator.network import MAX_PATH_COST, Network

MAX_MEMBERS = 1000


class Clique:
    def __init__(
        self,
        request: Request,
        physical: Network,
        monitor: Callable[[str, int, int], None] | None,
    ) -> None:
        self.members = members = np.sort(np.append(request.receivers, request.source))
        if len(members) > MAX_MEMBERS:
            raise LimitError(
                f"{request.protocol.name} links every pair of members and takes at most "
                f"{MAX_MEMBERS:,}; this group has {len(members):,}"
            )
        self._request, self._physical, self._monitor = request, physical, monitor
        self._router = request.router if physical is request.network else Router(physical)
        self.source = int(members.searchsorted(request.source))
        self.receivers = np.delete(np.arange(len(members), dtype=np.int32), self.source)

        distances, delays = np.zeros((2, len(members), len(members)), np.int64)
        for row, member in enumerate(members[:-1]):
            lengths, links = self._paths_from(member)
            distances[row] = lengths[members]
            if request.options.delays == "link":
                for column in range(row + 1, len(members)):
                    both_ways = self._delays(links, members[column])
                    delays[row, column], delays[column, row] = both_ways
        pairs = np.triu_indices(len(members), 1)
        costs = distances[pairs]
        # A word must hold a sum of distances. Only costs that use every digit are this large.
        shift = (len(members) * int(costs.max(initial=0)) // MAX_PATH_COST).bit_length()
        self.network = Network.from_links(
            len(members),
            *pairs,
            costs >> shift,
            None,
            delays[pairs],
            reverse_delays_ns=delays.T[pairs],
        )

    def lay_down(self, overlay_links: NDArray[np.int32]) -> tuple[NDArray[np.int32], Overlay]:
        """The tree as links toward the source in the request's network, and the tunnels."""
        request, network = self._request, self.network
        if request.unbarred is not request.network:
            self._physical, self._router = request.network, request.router
        physical = self._physical
        nodes, positions = request.topology.nodes, request.prepared.positions
        true, scale = request.network, request.prepared.scale
        tree = np.full(physical.node_count, -1, np.int32)
        tunnels, total = [], 0
        children: dict[int, list[int]] = {}
        for child, link in enumerate(overlay_links.tolist()):
            if link >= 0:
                parent = int(network.tails[link] + network.heads[link]) - child
                children.setdefault(parent, []).append(child)
        order = [self.source]
        for parent in order:
            if parent not in children:
                continue
            _, links = self._paths_from(self.members[parent])
            for child in children[parent]:
                order.append(child)
                start, route = self.members[parent], self._path(links, self.members[child])
                if not route:  # One-way links lead only toward the parent, so the source serves it.
                    start = request.source
                    route = self._path(request.shortest_path_links, self.members[child])
                way, cost = [start], 0
                for link in reversed(route):
                    real = link if physical is true else physical.origins[link]
                    forward = physical.tails[link] == way[-1]
                    cost += int((true.costs if forward else true.reverse_costs)[real])
                    way.append((physical.heads if forward else physical.tails)[link])
                    # A node keeps the first link that reaches it, so no cycle forms.
                    if tree[way[-1]] < 0 and way[-1] != request.source:
                        tree[way[-1]] = real
                path = tuple(nodes[position] for position in positions[way].tolist())
                tunnels.append(OverlayLink(path[0], path[-1], scale.from_integer(cost), path))
                total += cost
        overlay = Overlay(scale.from_integer(total), tuple(tunnels))
        return request.router.prune(tree, request.receivers), overlay

    def _paths_from(self, node: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        if self._monitor:
            self._monitor("distances", 0, 0)
        return self._router.paths_from(node)

    def _delays(self, links: NDArray[np.int32], node: int) -> tuple[int, int]:
        """Of the path to a node, and of the same path back."""
        physical, path = self._physical, self._path(links, node)
        way = [node]
        for link in path:
            way.append(physical.tails[link] + physical.heads[link] - way[-1])
        there, back = physical.delays_from(way[1:], path), physical.delays_from(way[:-1], path)
        return int(there.sum()), int(back.sum())

    def _path(self, links: NDArray[np.int32], node: int) -> list[int]:
        """The links from a node back to where the paths start."""
        path = []
        while (link := int(links[node])) >= 0:
            path.append(link)
            node = self._physical.tails[link] + self._physical.heads[link] - node
        return path
