"""A request as arrays of arcs, and a tree as a list of them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from treecast.refine.kernels import INFINITE, NONE, Costs, Flags, Ids
from treecast.routing.search import Arcs
from treecast_emulator.network import BARRED, MAX_PATH_COST, Network


class Graph(NamedTuple):
    """`Arcs`, with each arc's twin in place of its link, since moves turn paths round."""

    first: Ids
    tails: Ids
    heads: Ids
    twins: Ids
    """The same link the other way."""


class Solution(NamedTuple):
    """A tree directed away from the source, with only terminals as leaves."""

    cost: int
    arcs: Ids
    """A parent's arc comes before its children's."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Reach every terminal from the source, over a whole network or a part of one."""

    graph: Graph
    costs: Costs
    """By arc; `INFINITE` where the stream may not flow."""
    delays: Costs
    max_delay: int | None
    source: int
    terminals: Flags
    """By node. The source is one."""
    symmetric: bool
    links: Ids
    """Each arc's link in the network."""
    origins: Ids
    """Each arc's number in the whole problem, rising."""

    @classmethod
    def of(cls, network: Network, source: int, receivers: Ids, max_delay: int | None) -> Self:
        arc_count = 2 * network.link_count
        first, tails, heads, sides = Arcs.of_links(network.node_count, network.tails, network.heads)
        arc_of_side, links = np.empty_like(sides), sides >> 1
        arc_of_side[sides] = np.arange(arc_count, dtype=np.int32)
        graph = Graph(first, tails, heads, arc_of_side[sides ^ 1])
        costs = np.where(tails < heads, network.costs[links], network.reverse_costs[links])
        terminals = np.zeros(network.node_count, np.bool_)
        terminals[receivers] = terminals[source] = True
        return cls(
            graph=graph,
            costs=np.where(costs == BARRED, INFINITE, costs),
            delays=network.delays_from(tails, links),
            max_delay=None if max_delay is None else min(int(max_delay), MAX_PATH_COST),
            source=int(source),
            terminals=terminals,
            symmetric=np.array_equal(network.costs, network.reverse_costs),
            links=links,
            origins=np.arange(arc_count, dtype=np.int32),
        )

    @property
    def node_count(self) -> int:
        return len(self.terminals)

    @property
    def arc_count(self) -> int:
        return len(self.costs)

    @property
    def undirected(self) -> bool:
        """Whether a tree is as good from one root as from any other."""
        return self.symmetric and self.max_delay is None

    def solution(self, arcs: Ids) -> Solution:
        return Solution(int(self.costs[arcs].sum()), arcs)

    def arc_flags(self, arcs: Ids) -> Flags:
        flags = np.zeros(self.arc_count, np.bool_)
        flags[arcs] = True
        return flags

    def members(self, arcs: Ids) -> Flags:
        """Which nodes are terminals or lie on these arcs of a tree."""
        members = self.terminals.copy()
        members[self.graph.heads[arcs]] = True
        return members

    def entries(self, arcs: Ids) -> Ids:
        """By node, the arc of this tree that enters it, or `NONE`."""
        entries = np.full(self.node_count, NONE, np.int32)
        entries[self.graph.heads[arcs]] = arcs
        return entries

    def part(self, wanted: Flags) -> Self:
        """The smaller problem on the links of the wanted arcs."""
        whole = self.graph
        kept = wanted | wanted[whole.twins]
        arcs = np.flatnonzero(kept)
        degrees = np.bincount(whole.tails[arcs], minlength=self.node_count)
        nodes = (degrees > 0) | self.terminals
        node_ids = np.cumsum(nodes, dtype=np.int32) - 1
        arc_ids = np.cumsum(kept, dtype=np.int32) - 1
        return replace(
            self,
            graph=Graph(
                _offsets(degrees[nodes]),
                node_ids[whole.tails[arcs]],
                node_ids[whole.heads[arcs]],
                arc_ids[whole.twins[arcs]],
            ),
            costs=self.costs[arcs],
            delays=self.delays[arcs],
            source=int(node_ids[self.source]),
            terminals=self.terminals[nodes],
            links=self.links[arcs],
            origins=self.origins[arcs],
        )

    def export(self, tree: Solution) -> Solution:
        """A tree of this part, in the arc numbers of the whole problem."""
        return Solution(tree.cost, self.origins[tree.arcs])

    def adopt(self, tree: Solution) -> Solution:
        """The reverse of `export`, for a tree that lies within this part."""
        return Solution(tree.cost, np.searchsorted(self.origins, tree.arcs).astype(np.int32))

    def entries_of(self, parent_links: Ids) -> Ids:
        """As `entries`, from each node's link toward the source."""
        return self.entries(
            np.flatnonzero(parent_links[self.graph.heads] == self.links).astype(np.int32)
        )

    def parent_links(self, arcs: Ids) -> Ids:
        parent_links = np.full(self.node_count, NONE, np.int32)
        parent_links[self.graph.heads[arcs]] = self.links[arcs]
        return parent_links


def _offsets(degrees: Costs) -> Ids:
    return np.concatenate(([0], np.cumsum(degrees))).astype(np.int32)
