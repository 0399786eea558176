"""The trees that one group could have, within its constraints and the bandwidth that is free."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from treecast.live.grafting import graft
from treecast.live.groups import Spec
from treecast.live.loads import Floats, Loads
from treecast.live.snapshot import NO_ARCS, Ids
from treecast.routing.search import shortest_paths

_TOLERANCE = 1e-9
_MOST_SEARCHES = 8


class TreeBuilder:
    """Builds the trees of one stream from its source's switch. `loads` must not count the group.

    `budget` is what the group may take on each lane, and `barred` are further arcs to keep off.
    """

    def __init__(
        self,
        loads: Loads,
        spec: Spec,
        source: int,
        budget: Floats | None,
        barred: NDArray[np.bool_] | None = None,
    ) -> None:
        self.loads, self.spec, self.source, self.budget = loads, spec, source, budget
        self.cabling = loads.snapshot.cabling
        self.arcs = self.cabling.arcs
        self.allowed = loads.weights
        """Each arc's weight; infinite where the topology or the group's options bar it."""
        for arcs in (barred, self._barred()):
            if arcs is not None:
                self.allowed = np.where(arcs, np.inf, self.allowed)
        self.lengths = self.lengths_beside(NO_ARCS)

    def lengths_beside(self, taken: Ids) -> Floats:
        """`allowed`, but for the arcs that are full once the group has also reserved `taken`."""
        if self.budget is None:
            return self.allowed
        kbps = self.spec.kbps
        full = self.budget[: len(self.allowed)] < kbps
        if len(taken):
            full[taken] = self.budget[taken] < 2 * kbps
        return np.where(full, np.inf, self.allowed)

    def keep(self, standing: Ids, targets: Sequence[int]) -> Ids:
        """A tree to all the targets that can be served, which moves as little as it can."""
        standing = standing[~self.loads.drained[standing]]
        if self.spec.options.max_delay_ms is None:
            return graft(self.arcs, self.lengths, self.source, targets, standing)
        delays = self.delays()
        fastest = graft(self.arcs, delays, self.source, targets, NO_ARCS, from_source=True)
        served = self.served_by(fastest)
        targets = [node for node in targets if node in served]
        undrained = np.where(self.loads.drained, np.inf, delays)
        for lengths, start, from_source in (
            (self.lengths, standing, False),
            (undrained, standing, True),
            (undrained, NO_ARCS, True),
        ):
            tree = graft(self.arcs, lengths, self.source, targets, start, from_source=from_source)
            if self.served_by(tree).issuperset(targets):
                return tree
        return self.prune(fastest, targets)

    def prune(self, tree: Ids, targets: Sequence[int], lengths: Floats | None = None) -> Ids:
        """What still works of a tree, and leads to a target."""
        lengths = self.lengths if lengths is None else lengths
        return graft(self.arcs, lengths, self.source, targets, tree, attach=False)

    def delays(self) -> Floats:
        """The delay of each arc that the stream may use, and infinity for the others."""
        return np.where(self.lengths < np.inf, self.loads.snapshot.delays_ms, np.inf)

    def served_by(self, tree: Ids) -> set[int]:
        """The nodes that a tree reaches within the delay bound."""
        heads = self.arcs.heads[tree].tolist()
        if (bound := self.spec.options.max_delay_ms) is None:
            return {self.source, *heads}
        delays = {self.source: 0.0}
        steps = self.loads.snapshot.delays_ms[tree].tolist()
        for tail, head, step in zip(self.arcs.tails[tree].tolist(), heads, steps, strict=True):
            delays[head] = delays[tail] + step
        return {node for node, delay in delays.items() if delay <= bound * (1 + _TOLERANCE)}

    def cost(self, tree: Ids) -> float:
        """A tree's cost in the user's numbers, to 15 digits so that decimals add up as on paper."""
        return float(f"{math.fsum(self.loads.snapshot.costs[tree].tolist()):.15g}")

    def weight(self, tree: Ids) -> float:
        """A tree's cost, with the surcharge for drained and filling links."""
        return self.cost(tree) + self.loads.surcharge(tree)

    def full_cut(self, targets: Sequence[int]) -> Ids | None:
        """The full arcs that keep the stream from these nodes. `None` if it can reach one."""
        reached = shortest_paths(self.arcs, self.lengths, self.source)[0] < np.inf
        if reached[targets].any():
            return None
        beyond = np.where(reached[self.arcs.tails], np.inf, self.allowed)[self.cabling.twins]
        leads_there = ~reached  # With many targets, take the whole frontier.
        if len(targets) <= _MOST_SEARCHES:
            searches = (shortest_paths(self.arcs, beyond, target)[0] for target in targets)
            leads_there = np.minimum.reduce(list(searches)) < np.inf
        crossing = reached[self.arcs.tails] & (leads_there & ~reached)[self.arcs.heads]
        return np.flatnonzero(crossing & (self.allowed < np.inf)).astype(np.int32)

    def _barred(self) -> NDArray[np.bool_] | None:
        options, snapshot = self.spec.options, self.loads.snapshot
        bounded = options.max_delay_ms is not None
        if not (bounded or options.min_capacity_mbps or options.avoid_nodes or options.avoid_links):
            return None
        barred = np.isnan(snapshot.delays_ms) if bounded else np.zeros(len(self.allowed), np.bool_)
        if options.min_capacity_mbps:
            barred |= ~(snapshot.capacities_mbps >= options.min_capacity_mbps)
        avoided = [(node, None) for node in options.avoid_nodes] + [*options.avoid_links]
        for one, other in avoided:
            arcs = self.cabling.arcs_between(str(one), None if other is None else str(other))
            barred[arcs] = barred[self.cabling.twins[arcs]] = True
        return barred
