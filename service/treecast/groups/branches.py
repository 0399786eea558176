"""Pruning and grafting a tree at the controller. No protocol is involved."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator

from treecast.groups.snapshot import Arc, Snapshot
from treecast.options import Options

Branches = dict[str, Arc]
"""A tree, as the arc into each node but the source. A parent comes before its children."""

_TOLERANCE = 1e-9


class Terrain:
    """The arcs that one group may use, as seen from its source."""

    def __init__(self, snapshot: Snapshot, source: str, options: Options) -> None:
        self._snapshot = snapshot
        self._links = snapshot.graph.links
        self._source = source
        self._options = options
        self._avoided_nodes = set(options.avoid_nodes)
        self._avoided_links = set(map(frozenset, options.avoid_links))

    def arcs_from(self, node: str) -> Iterator[Arc]:
        return filter(self._is_allowed, self._snapshot.arcs.get(node, ()))

    def within_reach(self, nodes: Iterable[str]) -> set[str]:
        """Those of the nodes that some tree can serve within the constraints."""
        wanted = set(nodes)
        return self._served(self.graft({}, wanted, fastest=True)) & wanted

    def serves(self, branches: Branches, nodes: Collection[str]) -> bool:
        return self._served(branches).issuperset(nodes)

    def surviving(self, links: Iterable[tuple[str, int, str, int]]) -> Branches:
        """What the source still reaches of an earlier tree, given by nodes and ports."""
        branches: Branches = {}
        for link in links:
            parent, _, child, _ = link
            arc = self._snapshot.arc_by_ports.get(link)
            if arc and self._is_allowed(arc) and (parent == self._source or parent in branches):
                branches[child] = arc
        return branches

    def graft(self, branches: Branches, nodes: Collection[str], fastest: bool = False) -> Branches:
        """Attach each node that can be attached, moving nothing that is in the tree.

        The nearest goes first, by the cheapest path from any node of the tree (Takahashi and
        Matsuyama). With `fastest` each takes the path of least delay from the source.
        """
        tree = dict(branches)
        missing = set(nodes) - tree.keys() - {self._source}
        length: Callable[[Arc], float] = self._delay if fastest else lambda arc: arc.cost
        best = self._delays(tree) if fastest else dict.fromkeys((self._source, *tree), 0.0)
        via: Branches = {}
        heap = sorted((distance, node) for node, distance in best.items())
        while missing and heap:
            distance, node = heapq.heappop(heap)
            if distance > best[node]:
                continue
            if node in missing:
                for arc in self._path_to(node, tree, via):
                    tree[arc.child] = arc
                    missing.discard(arc.child)
                    if not fastest:
                        best[arc.child] = 0.0
                        heapq.heappush(heap, (0.0, arc.child))
            for arc in self.arcs_from(node):
                through = best[node] + length(arc)
                outside = arc.child not in tree and arc.child != self._source
                if outside and through < best.get(arc.child, math.inf):
                    best[arc.child], via[arc.child] = through, arc
                    heapq.heappush(heap, (through, arc.child))
        return tree

    def _path_to(self, node: str, tree: Branches, via: Branches) -> list[Arc]:
        path = []
        while node != self._source and node not in tree:
            path.append(via[node])
            node = via[node].parent
        return path[::-1]

    def _is_allowed(self, arc: Arc) -> bool:
        options, link = self._options, self._links[arc.link]
        if options.max_delay_ms is not None and not link.HasField("delay_ms"):
            return False
        if options.min_capacity_mbps and link.capacity_mbps < options.min_capacity_mbps:
            return False
        ends = frozenset((arc.parent, arc.child))
        return ends.isdisjoint(self._avoided_nodes) and ends not in self._avoided_links

    def _delay(self, arc: Arc) -> float:
        return self._links[arc.link].delay_ms

    def _delays(self, branches: Branches) -> dict[str, float]:
        delays = {self._source: 0.0}
        for child, arc in branches.items():
            delays[child] = delays[arc.parent] + self._delay(arc)
        return delays

    def _served(self, branches: Branches) -> set[str]:
        bound = self._options.max_delay_ms
        bound = math.inf if bound is None else bound * (1 + _TOLERANCE)
        return {node for node, delay in self._delays(branches).items() if delay <= bound}


def prune(branches: Branches, nodes: Iterable[str]) -> Branches:
    """Keep only the arcs on the way to these nodes."""
    needed = set(nodes)
    for child, arc in reversed(branches.items()):
        if child in needed:
            needed.add(arc.parent)
    return {child: arc for child, arc in branches.items() if child in needed}


def cost_of(branches: Branches) -> float:
    """Rounded to 15 digits, so that decimal costs add up as they do on paper."""
    return float(f"{math.fsum(arc.cost for arc in branches.values()):.15g}")
