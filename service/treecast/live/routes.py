"""Building one group's next route: keep the trees in use, unless a new one saves enough."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.live.access import NO_LANE, Attachment
from treecast.live.detours import find_detours
from treecast.live.disjoint import choose_pair
from treecast.live.groups import Detour, Origin, Protection, Route, Spec
from treecast.live.loads import Floats, Loads
from treecast.live.members import Member, Port, Ports, Reason
from treecast.live.snapshot import NO_ARCS, Ids
from treecast.live.trees import TreeBuilder
from treecast.options import Options

_PROTOCOL_MARGIN = 0.05
"""A new group takes the protocol's tree, unless filling links make it weigh this much more."""

Switches = dict[Member, int]
"""The receivers of one stream, each with the position of its switch."""


class RunRequest(NamedTuple):
    """What to run the protocol on."""

    source: str
    receivers: list[str]
    options: Options
    surcharges: Floats | None


class RouteBuilder:
    """Builds routes for one group at one moment. `loads` must not count the group itself.

    `held` is the route that holds its reservation, and `installed` the detours on the switches.
    Streams are numbered from 0, and only a disjoint group has two.
    """

    def __init__(
        self,
        loads: Loads,
        spec: Spec,
        inherited: Sequence[Member],
        held: Route,
        installed: Sequence[Detour],
    ) -> None:
        self.loads, self.spec, self.kbps = loads, spec, spec.kbps
        self._inherited, self._held, self._installed = inherited, held, installed
        count = 2 if spec.protection is Protection.DISJOINT else 1
        self.sources = loads.access.attach(spec.source)[:count]
        own_ports = {source.port for source in self.sources}
        self.receivers = {
            member: [
                one._replace(obstacle=one.obstacle or Reason.PORT_TAKEN)
                if one.port in own_ports
                else one
                for one in loads.access.attach(member)[:count]
            ]
            for member in (*spec.receivers, *inherited)
        }
        """Each receiver's attachment for each stream."""

    def free(self, lower: Floats | None = None) -> Floats | None:
        """What the group may take on each lane, with what `lower` ones hold, or `None` for all.

        It may keep what it has on an access link, which an older release may have overbooked.
        """
        if not self.kbps:
            return None
        free = self.loads.free() if lower is None else self.loads.free() + lower
        for lane in self._held.access:
            free[lane] = max(free[lane], self._held.reservation.get(lane, 0))
        return free

    def build(
        self,
        previous: Route,
        free: Floats | None,
        computed: Ids | None = None,
        *,
        ignore_drains: bool = False,
    ) -> Route:
        """The route that follows `previous` within `free`, where `None` is no limit.

        `computed` is the protocol's tree, which a `previous` of no origin takes whatever it saves.
        Those who lack bandwidth get the reason `NO_PATH`, until `shortage.explained` tells.
        """
        spec = self.spec
        if all(source.obstacle for source in self.sources):
            unreachable = dict.fromkeys(self.receivers, Reason.SOURCE)
            obstacle = self.sources[0].obstacle
            return Route(kbps=self.kbps, source_obstacle=obstacle, unreachable=unreachable)
        barred = None
        if spec.protection is not Protection.NONE and self.loads.any_drained and not ignore_drains:
            barred = self._drains_to_leave(previous, free)

        builder = self.trees(0, free, barred)
        tree, first = _reach(builder, previous.arcs, self._admitted(0, free))
        if computed is not None and not _is_tree_to(builder, computed, _targets(first)):
            computed = None
        if spec.protection is Protection.DISJOINT:
            return self._disjoint(
                previous, (builder, self.trees(1, free, barred)), tree, first, computed
            )

        origin, around, exposed = Origin.EDITED, NO_ARCS, set[int]()
        detours: tuple[Detour, ...] = ()
        if computed is not None and _is_better(builder, computed, tree, previous):
            tree, origin = computed, Origin.COMPUTED
        if spec.protection is Protection.FAST_FAILOVER:
            detours, exposed = find_detours(builder, tree, previous.detours, self._installed)
            around = Route(detours=detours).usage()[-1]
        return self._route(
            first,
            {},
            arcs=tree,
            detours=detours,
            cost=builder.cost(tree),
            backup_cost=builder.cost(around),
            unprotected={one: Reason.NO_PATH for one, switch in first.items() if switch in exposed},
            origin=origin,
        )

    def run_request(self, route: Route) -> RunRequest | None:
        """What the protocol is to connect: the first stream's switches, if it can be sent."""
        if (ingress := route.source[0]) is None:
            return None
        spec, cabling = self.spec, self.loads.snapshot.cabling
        # What has left the topology needs no avoiding.
        options = replace(
            spec.options,
            avoid_nodes=tuple(one for one in spec.options.avoid_nodes if one in cabling.positions),
            avoid_links=tuple(
                pair for pair in spec.options.avoid_links if cabling.arcs_between(*map(str, pair))
            ),
        )
        receivers = list(dict.fromkeys(port.node for port, _ in route.served.values() if port))
        return RunRequest(ingress.node, receivers, options, self.loads.surcharges(self.kbps))

    def trees(
        self, stream: int, free: Floats | None, barred: NDArray[np.bool_] | None = None
    ) -> TreeBuilder:
        """The builder of one stream's trees. One that cannot be sent borrows the other's root."""
        root = next(one for one in (self.sources[stream], *self.sources) if not one.obstacle)
        return TreeBuilder(self.loads, self.spec, root.switch, free, barred)

    def lane(self, attachment: Attachment, inward: bool) -> int:
        """The lane of an access link, or `NO_LANE`."""
        return self.loads.access.lane(attachment.port, inward) if attachment.port else NO_LANE

    def _admitted(self, stream: int, free: Floats | None, taken: Container[int] = ()) -> Switches:
        """The receivers whose access link works and fits the stream, if the source's does too.

        `taken` are the lanes that the other stream crosses.
        """

        def admits(attachment: Attachment, inward: bool) -> bool:
            if attachment.obstacle or free is None:
                return not attachment.obstacle
            lane = self.lane(attachment, inward)
            return lane == NO_LANE or free.item(lane) >= self.kbps * (2 if lane in taken else 1)

        if not admits(self.sources[stream], inward=True):
            return {}
        ends = ((member, both[stream]) for member, both in self.receivers.items())
        return {member: end.switch for member, end in ends if admits(end, inward=False)}

    def _drains_to_leave(self, previous: Route, free: Floats | None) -> NDArray[np.bool_]:
        """The drained arcs, but for those that are some receiver's only way to any stream."""
        barred, streams = self.loads.drained.copy(), range(len(self.sources))
        standing, stranded = (previous.arcs, previous.backup), set(self.receivers)
        admitted = [self._admitted(stream, free) for stream in streams]
        for bar in (self.loads.drained, None):
            for stream in streams:
                wanted = {one: at for one, at in admitted[stream].items() if one in stranded}
                tree, reached = _reach(self.trees(stream, free, bar), standing[stream], wanted)
                barred[tree] = False
                stranded -= reached.keys()
        return barred

    def _disjoint(
        self,
        previous: Route,
        builders: tuple[TreeBuilder, TreeBuilder],
        kept: Ids,
        first: Switches,
        computed: Ids | None,
    ) -> Route:
        taken = self.loads.access.lanes(self._ingress(), self._served(first, {}))
        second = self._admitted(1, builders[1].budget, set(taken))
        if builders[0].source != builders[1].source or second.items() - first.items():
            _, second = _reach(builders[1], NO_ARCS, second)
        ends = {one: (first.get(one), second.get(one)) for one in self.receivers}
        targets = [both for both in dict.fromkeys(ends.values()) if both != (None, None)]
        pair = choose_pair(builders, targets, kept, previous, computed)

        reached = builders[1].served_by(pair.backup)
        second = {one: switch for one, switch in second.items() if switch in reached}
        unprotected = {}
        for one in (*first, *second):
            if ends[one] in pair.unprotected:
                obstacles = (end.obstacle for end in self.receivers[one])
                dark_source = any(source.obstacle for source in self.sources)
                otherwise = Reason.SOURCE if dark_source else Reason.NO_PATH
                unprotected[one] = next(filter(None, obstacles), otherwise)
            elif _is_one_link(self.sources) or _is_one_link(self.receivers[one]):
                unprotected[one] = Reason.SINGLE_ACCESS_LINK
        names = self.loads.snapshot.cabling.nodes
        return self._route(
            first,
            second,
            arcs=pair.arcs,
            backup=pair.backup,
            cost=builders[0].cost(pair.arcs),
            backup_cost=builders[1].cost(pair.backup),
            unprotected=unprotected,
            shared_nodes=frozenset(names[node] for node in pair.shared_nodes),
            origin=pair.origin,
        )

    def _route(self, first: Switches, second: Switches, **trees: Any) -> Route:
        source, served = self._ingress(), self._served(first, second)
        route = Route(
            access=self.loads.access.lanes(source, served),
            kbps=self.kbps,
            source=source,
            served=served,
            inherited=frozenset(one for one in self._inherited if one in served),
            unreachable={one: self._why_dark(one) for one in self.receivers if one not in served},
            **trees,
        )
        if self.loads.any_drained:
            route = replace(route, drained_ports=frozenset(self._drained_ports(route)))
        return route

    def _ingress(self) -> Ports:
        ports = [None if source.obstacle else source.port for source in self.sources]
        return ports[0], ports[1] if len(ports) > 1 else None

    def _served(self, first: Switches, second: Switches) -> dict[Member, Ports]:
        return {
            one: (ends[0].port if one in first else None, ends[1].port if one in second else None)
            for one, ends in self.receivers.items()
            if one in first or one in second
        }

    def _why_dark(self, member: Member) -> Reason:
        ends = self.receivers[member]
        if any(
            not (end.obstacle or source.obstacle)
            for end, source in zip(ends, self.sources, strict=True)
        ):
            return Reason.NO_PATH
        return next(filter(None, (end.obstacle for end in ends)), Reason.SOURCE)

    def _drained_ports(self, route: Route) -> Iterable[Port]:
        cabling, arcs = self.loads.snapshot.cabling, np.concatenate(route.usage())
        for arc in arcs[self.loads.drained[arcs]].tolist():
            yield Port(cabling.nodes[cabling.arcs.tails[arc]], cabling.out_ports.item(arc))
        for member, ports in route.served.items():
            for port, end, source in zip(ports, self.receivers[member], self.sources, strict=False):
                yield from (one.port for one in (end, source) if port and one.port and one.drained)


def _targets(receivers: Switches) -> list[int]:
    return list(dict.fromkeys(receivers.values()))


def _reach(builder: TreeBuilder, standing: Ids, wanted: Switches) -> tuple[Ids, Switches]:
    """A tree that keeps what it can of `standing`, and the receivers that it reaches."""
    if not wanted:
        return NO_ARCS, {}
    tree = builder.keep(standing, _targets(wanted))
    reached = builder.served_by(tree)
    return tree, {one: switch for one, switch in wanted.items() if switch in reached}


def _is_one_link(ends: Sequence[Attachment]) -> bool:
    return ends[0].is_link and ends[0].port == ends[1].port


def _is_tree_to(builder: TreeBuilder, tree: Ids, targets: list[int]) -> bool:
    """Links may have failed or filled since the protocol ran, or have been its only way."""
    whole = len(builder.prune(tree, targets)) == len(tree)
    return whole and builder.served_by(tree).issuperset(targets)


def _is_better(builder: TreeBuilder, computed: Ids, kept: Ids, previous: Route) -> bool:
    if previous.origin is Origin.NONE:
        busier = builder.loads.surcharge(computed) > builder.loads.surcharge(kept)
        heavier = builder.weight(computed) > builder.weight(kept) * (1 + _PROTOCOL_MARGIN)
        return not (busier and heavier)
    share = builder.spec.reroute_threshold
    return all(
        measure(kept) - measure(computed) > share * measure(kept)
        for measure in (builder.cost, builder.weight)
    )
