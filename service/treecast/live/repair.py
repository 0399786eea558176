"""Mending routes in the order of service. A group that lacks bandwidth displaces lower ones."""

import heapq
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from treecast.live.groups import Group, Route, Spec
from treecast.live.ledger import Ledger
from treecast.live.members import NO_PORTS, Member, Port, Ports, Reason
from treecast.live.shortage import explained
from treecast.live.snapshot import NO_ARCS
from treecast.live.trees import TreeBuilder

_MOST_OFFERS = 32
"""Those who take freed bandwidth can free more. It is offered again at most this often."""


class Repair:
    """A queue of groups to plan again, by falling priority and the older first."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._queue: list[tuple[tuple[int, float], str]] = []
        self._previous: dict[str, Route] = {}
        """The routes that the queued groups had."""
        self._victims: dict[int, list[str]] = {}
        """Each lane's holders, with the first to be displaced at the end."""

    def add(self, group_id: str, lost_lane: int | None = None) -> None:
        """Queue a group. Until its turn, what it cannot keep is free for those who go before."""
        ledger = self._ledger
        spec, route = ledger.groups[group_id]
        if group_id not in self._previous:
            self._previous[group_id] = route
            ledger.note_installed(group_id, route)
            heapq.heappush(self._queue, (spec.rank, group_id))
        if route.reservation:
            ledger.put(group_id, Group(spec, remains(ledger, spec, route, lost_lane)))

    def displace(self, lanes: Iterable[int], below: float = math.inf) -> None:
        """Take groups of a priority `below` this off each lane, until it is not overbooked."""
        groups, loads = self._ledger.groups, self._ledger.loads
        for lane in lanes:
            while loads.reserved[lane] > loads.limits[lane]:
                victim = self._next_victim(lane, below)
                if victim is None:
                    break
                if lane in groups[victim].route.reservation:
                    self.add(victim, lane)

    def run(self) -> None:
        """Plan the queued groups. Once no repair is owed, offer what is freed to those who wait."""
        ledger = self._ledger
        self._work_off({})
        for _ in range(_MOST_OFFERS):
            if ledger.owed or not ledger.freed:
                return
            freed = dict(ledger.freed)
            ledger.freed.clear()
            self._victims.clear()
            self._queue = [
                (ledger.groups[key].spec.rank, key) for key in ledger.holdings.awaiting(freed)
            ]
            heapq.heapify(self._queue)
            self._work_off(freed)

    def _work_off(self, freed: Mapping[int, int]) -> None:
        ledger = self._ledger
        while self._queue:
            _, group_id = heapq.heappop(self._queue)
            spec, held = group = ledger.groups[group_id]
            if group_id not in self._previous and not self._could_gain(group, freed):
                continue
            previous = self._previous.pop(group_id, held)
            route = self._best_route(group_id, spec, previous)
            ledger.revise(group_id, Group(spec, route), previous)
            taken = route.reservation.items()
            more = [lane for lane, kbps in taken if kbps > held.reservation.get(lane, 0)]
            self.displace(more, spec.priority)

    def _could_gain(self, group: Group, freed: Mapping[int, int]) -> bool:
        """Whether any of the freed bandwidth is still there, on a lane that held the group back."""
        (spec, route), loads = group, self._ledger.loads
        if not route.short_of_bandwidth:
            return False
        lower = self._ledger.holdings.held_below(spec.priority) if route.waiting else None
        for lane in freed if route.awaited is None else route.awaited & freed.keys():
            free = loads.limits.item(lane) - loads.reserved.item(lane)
            was_tight = free - freed[lane] < 2 * route.kbps
            if was_tight and free + (0 if lower is None else lower.item(lane)) >= route.kbps:
                return True
        return False

    def _best_route(self, group_id: str, spec: Spec, previous: Route) -> Route:
        with self._ledger.planning(group_id, spec) as builder:
            budget = utmost = builder.free()
            route = builder.build(previous, budget)
            if budget is not None and Reason.NO_PATH in route.unreachable.values():
                lower = self._ledger.holdings.held_below(spec.priority)
                if lower.any():
                    forced = builder.build(route, utmost := builder.free(lower))
                    if len(forced.served) > len(route.served):
                        route, budget = forced, utmost
            return explained(builder, route, budget, utmost)

    def _next_victim(self, lane: int, below: float) -> str | None:
        groups, victims = self._ledger.groups, self._victims.get(lane)
        if not victims or groups[victims[-1]].spec.priority >= below:  # Others may have come.
            holders = self._ledger.holdings.holders.get(lane, ())
            victims = sorted(holders, key=lambda key: (groups[key].spec.rank, key))
            self._victims[lane] = victims
        return victims.pop() if victims and groups[victims[-1]].spec.priority < below else None


def remains(
    ledger: Ledger, spec: Spec, route: Route, lost_lane: int | None = None, *, trees: bool = True
) -> Route:
    """What a group can keep of a route, which holds its reservation until it is planned.

    Without `trees` that is only its receivers' access links.
    """
    loads, access = ledger.loads, ledger.loads.access
    positions = ledger.snapshot.cabling.positions

    def kept(member: Member, ports: Ports, inward: bool) -> Ports:
        def keeps(port: Port | None, stream: int) -> bool:
            now = access.attach(member)[stream]
            stays = port == now.port and not now.obstacle
            return port is not None and stays and access.lane(port, inward) != lost_lane

        return ports[0] if keeps(ports[0], 0) else None, ports[1] if keeps(ports[1], 1) else None

    members = {*spec.receivers, *ledger.inherited(spec)}
    source = kept(spec.source, route.source, inward=True) if trees else NO_PORTS
    served = {one: kept(one, ports, False) for one, ports in route.served.items() if one in members}
    usable = loads.costs
    if lost_lane is not None and lost_lane < len(usable):
        usable = usable.copy()
        usable[lost_lane] = np.inf
    pruned = [NO_ARCS, NO_ARCS]
    for stream, (ingress, tree) in enumerate(zip(source, (route.arcs, route.backup), strict=True)):
        if ingress is not None and len(tree):
            targets = [positions[port.node] for ports in served.values() if (port := ports[stream])]
            builder = TreeBuilder(loads, spec, positions[ingress.node], None)
            pruned[stream] = builder.prune(tree, targets, usable)
    in_tree = set(pruned[0].tolist()) if route.detours else set()
    return replace(
        route,
        arcs=pruned[0],
        backup=pruned[1],
        detours=tuple(
            one
            for one in route.detours
            if one.arc in in_tree and usable[list(one.arcs)].sum() < np.inf
        ),
        access=access.lanes(source, served),
        kbps=min(route.kbps, spec.kbps),
        source=source,
        served=served,
    )
