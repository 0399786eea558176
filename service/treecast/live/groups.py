"""What is asked of a group, and the route that it has been given."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from treecast.live.members import NO_PORTS, Member, Port, Ports, Reason
from treecast.live.snapshot import NO_ARCS, Ids
from treecast.options import Options

DEFAULT_REROUTE_THRESHOLD = 0.1


class Protection(Enum):
    """How a stream survives a failure without waiting for a repair."""

    NONE = 0
    DISJOINT = 1
    FAST_FAILOVER = 2


class Origin(Enum):
    """Who made a tree."""

    NONE = "nobody: there is no tree to keep"
    EDITED = "the planner, by pruning and grafting"
    COMPUTED = "the protocol"
    REDUNDANT = "the planner, as one of a pair"


def kbps_of(mbps: float) -> int:
    """A bandwidth in whole kbit/s, so that sums of reservations never drift."""
    return math.ceil(round(mbps * 1000, 6))


@dataclass(frozen=True, kw_only=True, slots=True)
class Spec:
    """What the user asks of a group. Each field is that of the same name in the proto's `Group`."""

    address: str
    source_address: str = ""
    vlan: int | None = None
    source: Member
    receivers: tuple[Member, ...] = ()
    options: Options = field(default_factory=Options)
    reroute_threshold: float = DEFAULT_REROUTE_THRESHOLD
    bandwidth_mbps: float = 0.0
    priority: int = 0
    protection: Protection = Protection.NONE
    backup_address: str = ""
    backup_source_address: str = ""
    backup_vlan: int = 0
    create_time: float = 0.0

    @property
    def kbps(self) -> int:
        """The bandwidth to reserve."""
        return kbps_of(self.bandwidth_mbps)

    @property
    def rank(self) -> tuple[int, float]:
        """Sorts groups in the order of service: by falling priority, and then the older first."""
        return -self.priority, self.create_time


class Detour(NamedTuple):
    """The way around one arc of a fast-failover tree, and the tag that packets carry on it."""

    arc: int
    vlan: int
    arcs: tuple[int, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Route:
    """A group's trees, and who gets the stream by them. A tree is its arcs, parents first."""

    arcs: Ids = field(default_factory=lambda: NO_ARCS)
    backup: Ids = field(default_factory=lambda: NO_ARCS)
    detours: tuple[Detour, ...] = ()
    access: tuple[int, ...] = ()
    """The lanes of the members' access links, once for each stream that crosses them."""
    kbps: int = 0
    """What each stream reserves."""
    cost: float = 0.0
    """NaN if some of its links have left the topology."""
    backup_cost: float = 0.0
    source: Ports = NO_PORTS
    source_obstacle: Reason | None = None
    served: Mapping[Member, Ports] = field(default_factory=dict)
    inherited: frozenset[Member] = frozenset()
    """Those served for the any-source group on the same address and ingress."""
    unreachable: Mapping[Member, Reason] = field(default_factory=dict)
    unprotected: Mapping[Member, Reason] = field(default_factory=dict)
    shared_nodes: frozenset[str] = frozenset()
    """The switches that both of some receiver's paths cross."""
    drained_ports: frozenset[Port] = frozenset()
    """Where it still uses a drained link."""
    short_of_bandwidth: bool = False
    """Whether more free bandwidth would give a better route."""
    awaited: frozenset[int] | None = None
    """If it is short: the lanes of which one must be freed first. `None` where any might do."""
    origin: Origin = Origin.EDITED

    @property
    def waiting(self) -> list[Member]:
        """The receivers that are unreachable for lack of bandwidth alone."""
        return [one for one, reason in self.unreachable.items() if reason is Reason.BANDWIDTH]

    @property
    def is_flawed(self) -> bool:
        """Whether another topology or more bandwidth could serve or protect its members better."""
        return bool(self.unreachable or self.unprotected or self.shared_nodes or self.drained_ports)

    def usage(self) -> list[Ids]:
        """The arcs of each tree. One failure takes one detour, so all of them count as one tree."""
        if self.detours:
            around = np.array([arc for detour in self.detours for arc in detour.arcs], np.int32)
            return [self.arcs, np.unique(around)]
        return [self.arcs, self.backup] if len(self.backup) else [self.arcs]

    @cached_property
    def reservation(self) -> Mapping[int, int]:
        """The kbit/s that it holds on each lane."""
        held: dict[int, int] = {}
        if self.kbps:
            for lanes in (*(arcs.tolist() for arcs in self.usage()), self.access):
                for lane in lanes:
                    held[lane] = held.get(lane, 0) + self.kbps
        return held

    def differs_from(self, other: "Route") -> bool:
        """Whether a watcher would see a difference."""
        return (
            any(getattr(self, name) != getattr(other, name) for name in _COMPARED)
            or set(self.arcs.tolist()) != set(other.arcs.tolist())
            or set(self.backup.tolist()) != set(other.backup.tolist())
        )


_NOT_COMPARED = ("arcs", "backup", "access", "awaited", "origin")
_COMPARED = [one.name for one in fields(Route) if one.name not in _NOT_COMPARED]

NO_ROUTE = Route(origin=Origin.NONE)


class Group(NamedTuple):
    """A group in a plan. Its route may lag behind its spec until it is next planned."""

    spec: Spec
    route: Route
