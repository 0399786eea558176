"""A multicast tree and what it took to compute it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from treecast.drawable import Drawable

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, slots=True)
class TreeLink:
    """One link of a tree, in the direction that the stream flows."""

    parent: Hashable
    child: Hashable
    cost: float
    """The cost from parent to child."""
    index: int
    """The link's position in the topology, which tells parallel links apart."""
    key: Hashable | None = None
    """The caller's own name for the link, such as a multigraph's edge key."""
    parent_port: int | None = None
    child_port: int | None = None
    delay_ms: float | None = None
    parent_interface: str | None = None
    """The name of the interface by which the stream leaves the parent, such as `swp49`."""
    child_interface: str | None = None


@dataclass(frozen=True, slots=True)
class Phase:
    """What one phase of a protocol paid, as counted by the fabric."""

    name: str
    rounds: int
    messages: int
    bits: int


@dataclass(frozen=True, slots=True)
class LinkLoad:
    """The protocol's messages over one link, both ways together."""

    tail: Hashable
    head: Hashable
    messages: int


@dataclass(frozen=True, slots=True)
class Timing:
    """The clock of an asynchronous run, and what synchronizing and loss added to it."""

    completion_ms: float
    synchronizer_messages: int
    synchronizer_bits: int
    reliability_messages: int = 0
    """Acknowledgements and retransmissions, on links that lose messages."""
    reliability_bits: int = 0
    """Their size, and that of the sequence number on every message."""
    lost_messages: int = 0
    """Of any kind, acknowledgements included."""


@dataclass(frozen=True, slots=True)
class OverlayLink:
    """A tunnel between two members, along a shortest path."""

    parent: Hashable
    child: Hashable
    cost: float
    path: tuple[Hashable, ...]
    """The nodes from parent to child, both included."""


@dataclass(frozen=True, slots=True)
class Overlay:
    """A tree of tunnels. Its cost pays for a link once for each tunnel that crosses it."""

    cost: float
    links: tuple[OverlayLink, ...]


@dataclass(frozen=True, slots=True)
class Delivery:
    """The way from the source to one receiver."""

    receiver: Hashable
    hops: int
    delay_ms: float | None
    """`None` if a link on the way has no known delay."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Tree(Drawable):
    """A checked tree from the source to every receiver, in the caller's own names and numbers."""

    algorithm: str
    source: Hashable
    receivers: tuple[Hashable, ...]
    """Each once, without the source."""
    links: tuple[TreeLink, ...]
    """A parent's link comes before its children's."""
    cost: float

    protocol_cost: float
    """The cost of the protocol's own tree, before any central work."""
    phases: tuple[Phase, ...]
    busiest_link: LinkLoad | None = None
    timing: Timing | None = None
    """Set by asynchronous runs."""
    overlay: Overlay | None = None
    """Set by `clique-mst`."""

    deliveries: tuple[Delivery, ...] = ()
    shortest_path_tree_cost: float | None = None
    """The baseline, computed centrally."""
    lower_bound: float | None = None
    """No tree for this request is cheaper. Set by refinement."""
    proven_optimal: bool = False
    notes: tuple[str, ...] = ()

    @property
    def rounds(self) -> int:
        return sum(phase.rounds for phase in self.phases)

    @property
    def messages(self) -> int:
        return sum(phase.messages for phase in self.phases)

    @property
    def bits(self) -> int:
        return sum(phase.bits for phase in self.phases)

    @property
    def gap(self) -> float | None:
        """The share of the cost that may lie above the optimum."""
        if self.lower_bound is None:
            return None
        return (self.cost - self.lower_bound) / self.cost if self.cost else 0.0

    @property
    def saving(self) -> float | None:
        """The share of the shortest-path tree's cost that this tree saves."""
        baseline = self.shortest_path_tree_cost
        if baseline is None:
            return None
        return (baseline - self.cost) / baseline if baseline else 0.0

    def to_networkx(self) -> "nx.DiGraph[Hashable]":
        """The tree as an arborescence, with each link's cost as both `weight` and `cost`."""
        import networkx as nx

        graph: nx.DiGraph[Hashable] = nx.DiGraph()
        graph.add_node(self.source)
        for link in self.links:
            graph.add_edge(link.parent, link.child, weight=link.cost, cost=link.cost, key=link.key)
        return graph

    def __repr__(self) -> str:
        return (
            f"<Tree by {self.algorithm}: cost {self.cost}, {len(self.links)} links, "
            f"{self.rounds} rounds, {self.messages} messages>"
        )
