"""A network as Treecast understood it, held in columns so that a million links stay cheap."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError

NO_PORT = -1


class Measure(NamedTuple):
    """One numeric attribute of every link, NaN where a link lacks it. Internal."""

    values: NDArray[np.float64]
    reverse_values: NDArray[np.float64] | None = None
    """From head to tail, if that can differ."""
    fault: str = ""
    """Why the attribute cannot serve as a cost, such as a value that is no number."""


class AccessPort(NamedTuple):
    """A switch's port that leads to a host, or a whole segment, that is no node of the topology."""

    port: int
    interface: str = ""
    capacity_mbps: float | None = None
    """In each direction."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Topology:
    """Nodes and links, with a cost on every link. Made by `treecast.load`; never changed after.

    Link `i` joins `nodes[tails[i]]` and `nodes[heads[i]]`. Parallel links and self-loops are
    kept. A column that is `None` is unknown throughout; NaN marks one unknown value.
    """

    nodes: Sequence[Hashable]
    """The caller's own node IDs, all different."""
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    costs: NDArray[np.float64]
    """The cost from tail to head: finite and not negative."""
    reverse_costs: NDArray[np.float64] | None = None
    """The cost from head to tail, NaN where the stream may not flow that way.
    `None` if each link costs the same both ways."""

    keys: Sequence[Hashable | None] | None = None
    """The caller's own name for each link, such as a multigraph's edge key."""
    reverse_keys: Sequence[Hashable | None] | None = None
    """The name from head to tail, where a link was paired from two arcs with a name each."""
    tail_ports: NDArray[np.int64] | None = None
    """The switch port at the tail, or `NO_PORT`."""
    head_ports: NDArray[np.int64] | None = None
    tail_interfaces: Sequence[str | None] | None = None
    """The name of the interface at the tail, such as `Ethernet1/1`."""
    head_interfaces: Sequence[str | None] | None = None
    delays_ms: NDArray[np.float64] | None = None
    """From tail to head."""
    reverse_delays_ms: NDArray[np.float64] | None = None
    """From head to tail, for every link. `None` if each link has the same both ways."""
    capacities_mbps: NDArray[np.float64] | None = None
    """From tail to head."""
    reverse_capacities_mbps: NDArray[np.float64] | None = None
    """From head to tail, for every link. `None` if each link has the same both ways."""
    down_links: NDArray[np.bool_] | None = None
    """The links that carry nothing just now."""

    down_nodes: NDArray[np.bool_] | None = None
    """The nodes whose links carry nothing just now."""
    hosts: NDArray[np.bool_] | None = None
    """The nodes that may send or receive a stream, but pass none on."""
    access_ports: Sequence[tuple[AccessPort, ...]] | None = None
    """For each node, those of its ports without a link that have a name or a capacity."""

    labels: Sequence[str] | None = None
    """A display name for each node, empty where it has none. Labels may repeat."""
    longitudes: NDArray[np.float64] | None = None
    """Degrees east, or a plain x where the source is not geographic."""
    latitudes: NDArray[np.float64] | None = None

    name: str = ""
    terminals: Sequence[Hashable] = ()
    """The default group, the source first."""
    cost_attribute: str = ""
    """Where the costs came from: an attribute's name, or a rule such as `hops`."""
    notes: Sequence[str] = ()
    """What was assumed or left out while reading."""
    attributes: Mapping[str, Measure] = field(default_factory=dict)
    """Internal: the links' numeric attributes, from which costs can be chosen again."""

    def __post_init__(self) -> None:
        self._require_costs(self.costs, np.isfinite(self.costs) & (self.costs >= 0))
        if (back := self.reverse_costs) is not None:
            self._require_costs(back, np.isnan(back) | (np.isfinite(back) & (back >= 0)))

    def __repr__(self) -> str:
        return f"<Topology {self.name!r}: {len(self.nodes)} nodes, {len(self.tails)} links>"

    def working_links(self) -> NDArray[np.bool_] | None:
        """The links that are up, with both their ends; `None` if nothing is down. Internal."""
        working = None if self.down_links is None else ~self.down_links
        if self.down_nodes is not None:
            ends_up = ~(self.down_nodes[self.tails] | self.down_nodes[self.heads])
            working = ends_up if working is None else working & ends_up
        return working

    def describe_node(self, node: int) -> str:
        """Name the node at this position, for a message."""
        name = self.nodes[node]
        label = self.labels[node] if self.labels is not None else ""
        return f"{label!r} (ID {name})" if label and label != str(name) else repr(name)

    def describe_link(self, link: int) -> str:
        """Name the link at this position, for a message."""
        return f"{self.describe_node(self.tails[link])} - {self.describe_node(self.heads[link])}"

    def key_from(self, link: int, node: int) -> Hashable | None:
        """The caller's own name for a link, when it is crossed from the node at this position."""
        backward = self.reverse_keys is not None and self.tails[link] != node
        keys = self.reverse_keys if backward else self.keys
        return None if keys is None else keys[link]

    def interface_on(self, link: int, node: int) -> str | None:
        """The name of a link's interface on the node at this position."""
        names = self.tail_interfaces if self.tails[link] == node else self.head_interfaces
        return None if names is None else names[link]

    def access_ports_of(self, node: int) -> tuple[AccessPort, ...]:
        """The access ports of the node at this position."""
        return () if self.access_ports is None else self.access_ports[node]

    def _require_costs(self, costs: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        if np.count_nonzero(valid) < len(valid):
            link = int(np.argmin(valid))
            raise InvalidInputError(
                f"link {self.describe_link(link)} has the cost {costs[link]:g}; "
                "a cost must be finite and not negative",
                "topology",
            )
