"""A stored topology at one moment: its columns, its ports, and its links as arcs."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from treecast.names import find_nodes
from treecast.routing.search import NO_ARC, Arcs, by_side
from treecast.topology import Topology

Ids = NDArray[np.int32]
NO_ARCS: Ids = np.empty(0, np.int32)


class Cabling:
    """What is plugged in where. Snapshots share it for as long as no cable changes."""

    def __init__(
        self, nodes: Sequence[Hashable], tails: Ids, heads: Ids, ports: NDArray[np.int64]
    ) -> None:
        self.nodes: Sequence[str] = nodes  # type: ignore[assignment]
        self._tails, self._heads = tails, heads
        self.ports = ports
        """For each link, the port at its tail and at its head, whether given or assigned."""

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each node's position, by its ID."""
        return dict(zip(self.nodes, range(len(self.nodes)), strict=True))

    @cached_property
    def arcs(self) -> Arcs:
        """The links as arcs, in the order of their ports, so that a file's order breaks no tie."""
        order = self.ports.ravel().argsort(kind="stable")
        return Arcs.of_links(len(self.nodes), self._tails, self._heads, order)

    @cached_property
    def arc_of_side(self) -> Ids:
        """The arc of link `i` from its tail at `2 * i`, and that from its head after it."""
        arcs = np.empty_like(self.arcs.sides)
        arcs[self.arcs.sides] = np.arange(len(arcs), dtype=np.int32)
        return arcs

    @cached_property
    def twins(self) -> Ids:
        """The other direction of each arc's link."""
        twins: Ids = self.arc_of_side[self.arcs.sides ^ 1]
        return twins

    @cached_property
    def out_ports(self) -> NDArray[np.int64]:
        """The port by which each arc leaves its tail."""
        return self.ports.ravel()[self.arcs.sides]

    @cached_property
    def in_ports(self) -> NDArray[np.int64]:
        """The port by which each arc enters its head."""
        return self.out_ports[self.twins]

    @cached_property
    def _exits(self) -> NDArray[np.int64]:
        """Each arc's tail and port in one number, in rising order."""
        return self.arcs.tails.astype(np.int64) << 32 | self.out_ports

    def arcs_from(self, node: int) -> range:
        """The arcs that leave a node."""
        return range(self.arcs.first.item(node), self.arcs.first.item(node + 1))

    def arcs_between(self, tail: str, head: str | None) -> list[int]:
        """The arcs from one node to another, or to any. They are IDs, of nodes that may be gone."""
        positions = self.positions
        arcs = self.arcs_from(positions[tail]) if tail in positions else ()
        return [arc for arc in arcs if head is None or self.arcs.heads[arc] == positions.get(head)]

    def arc_at(self, node: int, port: int) -> int:
        """The arc that leaves by a port, or `NO_ARC`."""
        arcs, ports = self.arcs_from(node), self.out_ports
        if not arcs or not ports.item(arcs[0]) <= port <= ports.item(arcs[-1]):
            return NO_ARC
        arc = int(self._exits.searchsorted(node << 32 | port))
        return arc if ports.item(arc) == port else NO_ARC

    def find_arcs(
        self, tails: Ids, out_ports: NDArray[np.int64], heads: Ids, in_ports: NDArray[np.int64]
    ) -> Ids:
        """Arcs by their nodes and ports, which outlast positions. `NO_ARC` for those now gone."""
        wanted = tails.astype(np.int64) << 32 | out_ports
        found = np.full(len(wanted), NO_ARC, np.int32)
        arcs, ends = (self._exits.searchsorted(wanted, side) for side in ("left", "right"))
        while len(open_ := np.flatnonzero((arcs < ends) & (found == NO_ARC))):
            at = arcs[open_]  # A file may have put several links on one port.
            same = (self.arcs.heads[at] == heads[open_]) & (self.in_ports[at] == in_ports[open_])
            found[open_[same]] = at[same]
            arcs += 1
        return found

    def find_nodes(self, names: Sequence[str]) -> Ids:
        """Positions by ID, and -1 for those now gone."""
        position = self.positions.get
        return np.array([position(name, -1) for name in names], np.int32)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One revision of a topology, never changed. The next shares the columns that stay."""

    topology: Topology
    cabling: Cabling
    drained: NDArray[np.bool_]
    two_costs: NDArray[np.bool_]
    """The links that were given a cost for each direction, even if the two are equal."""

    @property
    def size(self) -> int:
        """Its nodes and links together, by which memory is budgeted."""
        return len(self.topology.nodes) + len(self.topology.tails)

    def position(self, name: str, field: str) -> int:
        """A node by ID or label."""
        position = self.cabling.positions.get(name)
        return find_nodes(self.topology, [name], field)[0] if position is None else position

    def describe(self, name: str) -> str:
        """Name the node of this ID for a message, by its label too. It may be gone."""
        position = self.cabling.positions.get(name)
        return repr(name) if position is None else self.topology.describe_node(position)

    def is_down(self, node: int) -> bool:
        """Whether the node at this position is marked down."""
        down = self.topology.down_nodes
        return down is not None and down.item(node)

    def is_host(self, node: int) -> bool:
        """Whether the node at this position is a host, which passes no stream on."""
        hosts = self.topology.hosts
        return hosts is not None and hosts.item(node)

    def is_missing(self, name: str) -> bool:
        """Whether the node of this ID is down or gone."""
        position = self.cabling.positions.get(name)
        return position is None or self.is_down(position)

    @cached_property
    def costs(self) -> NDArray[np.float64]:
        """The cost of each arc; infinite where it cannot carry a stream between switches."""
        topology = self.topology
        ahead, back = topology.costs, topology.reverse_costs
        usable = topology.tails != topology.heads
        if (working := topology.working_links()) is not None:
            usable &= working
        if topology.hosts is not None:
            usable &= ~(topology.hosts[topology.tails] | topology.hosts[topology.heads])
        back = ahead if back is None else np.where(np.isnan(back), np.inf, back)
        sides = by_side(np.where(usable, ahead, np.inf), np.where(usable, back, np.inf))
        return sides[self.cabling.arcs.sides]

    @cached_property
    def delays_ms(self) -> NDArray[np.float64]:
        """The delay of each arc, or NaN."""
        return self._spread(self.topology.delays_ms, self.topology.reverse_delays_ms)

    @cached_property
    def capacities_mbps(self) -> NDArray[np.float64]:
        """The capacity of each arc, or NaN."""
        return self._spread(self.topology.capacities_mbps, self.topology.reverse_capacities_mbps)

    def _spread(
        self, ahead: NDArray[np.float64] | None, back: NDArray[np.float64] | None
    ) -> NDArray[np.float64]:
        if ahead is None:
            ahead = np.full(len(self.topology.tails), np.nan)
        return self.cabling.arcs.spread(ahead, back)
