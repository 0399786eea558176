"""How one revision of a topology differs from another, as far as groups can tell."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from treecast.live.groups import Detour, Group, Route
from treecast.live.loads import Floats, Loads
from treecast.live.members import Member, Ports
from treecast.live.snapshot import Ids, Snapshot
from treecast.routing.search import NO_ARC, shortest_paths

_MOST_ARCS_EXAMINED = 8
"""Each takes two searches of the whole topology. Past this, any group might gain."""


class Differences:
    """What has changed from one revision to another. Arcs and nodes are those of the newer."""

    def __init__(self, old: Loads, new: Loads) -> None:
        self.old, self.new = old, new
        before, after = old.snapshot, new.snapshot
        self.renumbered = not new.access.has_lanes_of(old.access)
        """Whether the lanes have other numbers, so that every route has to be carried over."""
        self._arc_now: Ids | None = None
        states = _node_states(before)
        if before.cabling is not after.cabling:
            cabling = before.cabling
            nodes = after.cabling.find_nodes(cabling.nodes)
            tails, heads = nodes[cabling.arcs.tails], nodes[cabling.arcs.heads]
            self._arc_now = after.cabling.find_arcs(
                tails, cabling.out_ports, heads, cabling.in_ports
            )
            states = _moved(states, nodes, len(after.cabling.nodes), -1)

        def earlier(values: Floats, new_arcs: float) -> Floats:
            if self._arc_now is None:
                return values
            return _moved(values, self._arc_now, len(new.costs), new_arcs)

        costs = earlier(old.costs, np.inf)
        drained = earlier(old.drained.astype(np.float64), 0)
        measures = [
            (np.nan_to_num(earlier(was, 0), nan=unknown), np.nan_to_num(now, nan=unknown))
            for was, now, unknown in (
                (before.delays_ms, after.delays_ms, np.inf),
                (before.capacities_mbps, after.capacities_mbps, 0),
            )
        ]
        (delays_were, delays), (capacities_were, capacities) = measures
        worse = (new.drained > drained) | (delays > delays_were) | (capacities < capacities_were)
        self.changed_arcs: Ids = np.flatnonzero(worse | (costs != new.costs)).astype(np.int32)
        """Those that no tree may go on using unexamined."""
        changed = states != _node_states(after)
        self.changed_nodes = np.flatnonzero(changed)
        self.access_nodes = None if self.renumbered else _access_nodes(old, new)
        """Those on which a member's attachment may have changed. `None` if that may be any."""

        working = new.costs < np.inf
        better = (new.costs < costs) | (new.drained < drained)
        better |= (delays < delays_were) | (capacities > capacities_were)
        self._better_arcs = np.flatnonzero(better & working)
        self.opens_ways = bool(
            len(self._better_arcs)
            or self.access_nodes != []
            or (new.limits > old.limits).any()
            or changed.any()
            or old.policy != new.policy
        )
        """Whether a receiver that lacks something might get it now, or have another cause."""

    def reattaches(self, member: Member) -> bool:
        """Whether a member has moved, or its access link has changed its state."""
        return any(
            was._replace(switch=now.switch) != now
            for was, now in zip(
                self.old.access.attach(member), self.new.access.attach(member), strict=True
            )
        )

    def still_works(self, old_arc: int) -> bool:
        """Whether an arc of the older revision is in the newer, and carries streams."""
        arc = old_arc if self._arc_now is None else self._arc_now.item(old_arc)
        return arc != NO_ARC and self.new.costs.item(arc) < np.inf

    def carry_over(self, route: Route) -> Route:
        """A route in the newer revision's lanes. If some of its arcs are gone, its cost is NaN."""
        access = self.new.access.lanes(route.source, route.served)
        route = replace(route, access=access, awaited=None)
        if (now := self._arc_now) is None:
            return route
        return with_arcs(
            route,
            now[route.arcs],
            now[route.backup],
            [
                Detour(now.item(one.arc), one.vlan, tuple(now[list(one.arcs)].tolist()))
                for one in route.detours
                if one.arc != NO_ARC
            ],
        )

    def might_gain(self, groups: Mapping[str, Group]) -> set[str]:
        """The groups for which a tree over a better arc could save enough to be moved to.

        Such a tree costs at least the way from the source over that arc to some receiver.
        """
        movable = {
            key: group
            for key, group in (groups.items() if len(self._better_arcs) else ())
            if len(group.route.arcs) and group.spec.reroute_threshold < 1
        }
        if len(self._better_arcs) > _MOST_ARCS_EXAMINED:
            return set(movable)
        cabling, costs = self.new.snapshot.cabling, self.new.costs
        gaining = set()

        def nearest(distances: Floats, ends: Iterable[Ports]) -> float:
            switches = cabling.find_nodes([port.node for ports in ends for port in ports if port])
            return float(distances[switches[switches >= 0]].min(initial=np.inf))

        for arc in self._better_arcs.tolist() if movable else ():
            to_arc, _ = shortest_paths(cabling.arcs, costs[cabling.twins], cabling.arcs.tails[arc])
            onward, _ = shortest_paths(cabling.arcs, costs, cabling.arcs.heads[arc])
            for key, (spec, route) in movable.items():
                least = nearest(to_arc, [route.source]) + costs[arc]
                least += nearest(onward, route.served.values())
                if least < (route.cost + route.backup_cost) * (1 - spec.reroute_threshold):
                    gaining.add(key)
        return gaining


def with_arcs(route: Route, arcs: Ids, backup: Ids, detours: list[Detour]) -> Route:
    """A route over arcs of which some may be `NO_ARC`. It then has NaN for its cost."""
    broken = [one.arc == NO_ARC or NO_ARC in one.arcs for one in detours]
    whole = NO_ARC not in arcs and NO_ARC not in backup and not any(broken)
    return replace(
        route,
        arcs=arcs[arcs != NO_ARC],
        backup=backup[backup != NO_ARC],
        # A broken detour stands in for nothing, but its tag is still on the switches.
        detours=tuple(
            Detour(NO_ARC, one.vlan, tuple(arc for arc in one.arcs if arc != NO_ARC))
            if gone
            else one
            for one, gone in zip(detours, broken, strict=True)
        ),
        cost=route.cost if whole else np.nan,
    )


def _access_nodes(old: Loads, new: Loads) -> list[int] | None:
    """For two revisions with the same lanes: the ends of the hosts' links that have changed."""
    before, after = old.snapshot.topology, new.snapshot.topology
    for names in ("tail_interfaces", "head_interfaces", "access_ports"):
        if getattr(before, names) is not getattr(after, names):
            return None
    if after.hosts is None:
        return []
    links = np.flatnonzero(old.access.link_states != new.access.link_states)
    ends = np.stack([after.tails[links], after.heads[links]])
    nodes: list[int] = np.unique(ends[:, after.hosts[ends].any(axis=0)]).tolist()
    return nodes


def _node_states(snapshot: Snapshot) -> Floats:
    topology = snapshot.topology
    states = np.zeros(len(topology.nodes))
    for weight, marked in ((1, topology.down_nodes), (2, topology.hosts)):
        if marked is not None:
            states += weight * marked
    return states


def _moved(values: Floats, places: NDArray[np.int32], count: int, missing: float) -> Floats:
    moved = np.full(count, missing, np.float64)
    moved[places[places >= 0]] = values[places >= 0]
    return moved
