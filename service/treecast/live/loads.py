"""What groups have reserved on each lane, and the weights by which further trees avoid them."""

import copy
from collections import Counter
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from treecast.dataplane.ports import usable_ports
from treecast.live.access import NO_LANE, Access
from treecast.live.groups import Route
from treecast.live.snapshot import Ids, Snapshot

Floats = NDArray[np.float64]

FULL_SURCHARGE = 2.0
"""A full arc weighs this many times its cost more, and one half full a quarter of that."""
TIE_BREAK = 1e-7
"""What each tree on an arc adds, as a share of the least cost: enough to settle equal paths."""
_MOST_SURCHARGE = 1000
"""Of the dearest cost, for a protocol: its words have too few bits for more."""


class LinkPolicy(NamedTuple):
    """The settings of a topology that planning obeys."""

    headroom: float = 0.0
    wide_ports: bool = False


class Loads:
    """The trees and the reserved kbit/s on each lane of a snapshot, and each arc's weight."""

    def __init__(
        self, snapshot: Snapshot, policy: LinkPolicy, earlier: "Loads | None" = None
    ) -> None:
        """It takes over what `earlier` holds if their lanes are the same, or starts empty."""
        self.snapshot, self.policy = snapshot, policy
        self.access: Access = Access(
            snapshot, policy.wide_ports, earlier.access if earlier else None
        )
        if earlier is not None and not self.access.has_lanes_of(earlier.access):
            earlier = None
        cabling, costs = snapshot.cabling, snapshot.costs
        if not (usable := usable_ports(cabling.ports, policy.wide_ports)).all():
            costs = np.where(cabling.arcs.spread(usable.all(axis=1)), costs, np.inf)
        self.costs: Floats = costs
        at_ports = np.repeat(list(self.access.port_capacities_mbps.values()), 2)
        capacities = np.append(snapshot.capacities_mbps, at_ports)
        allowed = np.round(capacities * (1000 * (1 - policy.headroom)), 6)
        self.limits: Floats = np.where(np.isnan(allowed), np.inf, np.floor(allowed))
        self.reserved: Floats = earlier.reserved.copy() if earlier else np.zeros(len(allowed))
        self.trees: Floats = earlier.trees.copy() if earlier else np.zeros(len(allowed))
        self._arcs = slice(len(costs))

        positive = costs[(costs > 0) & (costs < np.inf)]
        self._least = float(positive.min()) if len(positive) else 1.0
        self._dearest = float(positive.max(initial=self._least))
        self.prohibitive = float(self._dearest * (1 + FULL_SURCHARGE) * len(cabling.nodes))
        """More than any path weighs."""
        self.drained: NDArray[np.bool_] = cabling.arcs.spread(snapshot.drained)
        self.any_drained = bool(snapshot.drained.any())
        self._fixed = costs + self.prohibitive * self.drained
        scale = np.where(costs < np.inf, np.maximum(costs, self._least), 0)
        self._steepness = FULL_SURCHARGE * scale / np.maximum(self.limits[self._arcs], 1) ** 2
        self.weights: Floats = self._weigh(self._arcs)

    def copy(self) -> Self:
        """Loads that change apart from these."""
        twin = copy.copy(self)
        twin.reserved, twin.trees = self.reserved.copy(), self.trees.copy()
        twin.weights = self.weights.copy()
        return twin

    def add(self, route: Route, times: int = 1) -> None:
        """Count a route's trees and reservations."""
        kbps = times * route.kbps
        for arcs in route.usage():
            if len(arcs):
                self.trees[arcs] += times
                if kbps:
                    self.reserved[arcs] += kbps
                self.weights[arcs] = self._weigh(arcs)
        for lane in route.access:
            self.trees[lane] += times
            self.reserved[lane] += kbps

    def remove(self, route: Route) -> None:
        """Take back an `add`."""
        self.add(route, -1)

    def free(self) -> Floats:
        """The free bandwidth of each lane: its limit less what is reserved."""
        return self.limits - self.reserved

    def drains(self, route: Route) -> bool:
        """Whether a route has a drained arc."""
        return self.any_drained and any(self.drained[arcs].any() for arcs in route.usage())

    def carried_access(self, route: Route) -> Counter[int]:
        """What a route from any revision holds on the access lanes that its ports have here."""
        lanes = Counter(self.access.lanes(route.source, route.served))
        return Counter({lane: times * route.kbps for lane, times in lanes.items()})

    def is_tighter_than(self, old: "Loads", lane: int) -> bool:
        """Whether an overbooked lane is so by a lower limit. Between switches it always is."""
        if (at := self.access.port_of(lane)) is None:
            return True
        was = old.access.lane(*at)
        return was == NO_LANE or bool(self.limits[lane] < old.limits[was])

    def surcharge(self, arcs: Ids) -> float:
        """What a tree's arcs weigh above their cost, for being drained or filling."""
        filling = self._steepness[arcs] * self.reserved[arcs] ** 2
        return float(filling.sum() + self.prohibitive * np.count_nonzero(self.drained[arcs]))

    def surcharges(self, kbps: int) -> Floats | None:
        """What steers a protocol off busy links, by link and direction. `None` if none is busy."""
        working, most = self.snapshot.costs < np.inf, _MOST_SURCHARGE * self._dearest
        added = np.zeros(len(working))
        np.subtract(self.weights, self.snapshot.costs, added, where=working)
        if kbps:
            added[working & (self.free()[self._arcs] < kbps)] = most
        if not added.any():
            return None
        by_link: Floats = np.minimum(added, most)[self.snapshot.cabling.arc_of_side].reshape(-1, 2)
        return by_link

    def _weigh(self, arcs: Ids | slice) -> Floats:
        filling = self._steepness[arcs] * self.reserved[arcs] ** 2
        weights: Floats = self._fixed[arcs] + filling + self.trees[arcs] * (TIE_BREAK * self._least)
        return weights
