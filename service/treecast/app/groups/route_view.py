"""A topology's groups as routes: what each router holds now, and the steps that are still to come.

Routes are not stored. They follow from the groups' revisions and the topology's interface names.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping

from treecast.dataplane.route_moves import Step, steps_between
from treecast.dataplane.routes import Addresses, Route, RoutedTree, Routing, routing_of
from treecast.live.port_names import interfaces_of
from treecast.live.snapshot import Snapshot
from treecast.routing.search import NO_ARC
from treecast.v1.group_pb2 import GroupRevision
from treecast.v1.route_pb2 import RouteProblem, RouterLink
from treecast.wire.rules import streams_of

Changes = dict[str, list[Route]]
"""By router."""


class Interfaces:
    """The interfaces of one revision of a topology, by the IDs of their nodes."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._names: dict[str, dict[int, str]] = {}

    def same_names(self, other: Snapshot) -> bool:
        """Whether another revision is known to name every port alike."""
        columns = ("tail_interfaces", "head_interfaces", "access_ports")
        topology = self.snapshot.topology
        return other.cabling is self.snapshot.cabling and all(
            getattr(other.topology, name) is getattr(topology, name) for name in columns
        )

    def name(self, node: str, port: int) -> str:
        """Empty if the port has no name, or shares it with another."""
        return self._of(node).get(port, "")

    def explain_unnamed(self, node: str, port: int) -> str:
        """The error for a port that a route needs and that has no name."""
        topology, cabling = self.snapshot.topology, self.snapshot.cabling
        if (position := cabling.positions.get(node)) is None:
            return f"there is no node {node!r} any more"
        router = topology.describe_node(position)
        if (arc := cabling.arc_at(position, port)) == NO_ARC:
            return f"port {port} of {router} has no interface name; give it one as an access port"
        link = topology.describe_link(cabling.arcs.sides.item(arc) >> 1)
        return f"the link {link} has no interface name of its own at {router} (port {port})"

    def links(self, node: str) -> list[RouterLink]:
        """A router's links that have a name there."""
        down, sides = self.snapshot.topology.down_links, self.snapshot.cabling.arcs.sides
        return [
            RouterLink(interface=name, down=down is not None and down.item(sides[arc] >> 1))
            for name, arc in self._arcs(node)
        ]

    def is_broken(self, node: str, interface: str) -> bool:
        """Whether no stream from another router can come in by this interface."""
        costs, twins = self.snapshot.costs, self.snapshot.cabling.twins
        arcs = (arc for name, arc in self._arcs(node) if name == interface)
        return all(costs[twins[arc]] == math.inf for arc in arcs)

    def _arcs(self, node: str) -> Iterator[tuple[str, int]]:
        cabling = self.snapshot.cabling
        for arc in cabling.arcs_between(node, None):
            if name := self.name(node, cabling.out_ports.item(arc)):
                yield name, arc

    def _of(self, node: str) -> dict[int, str]:
        if node not in self._names:
            position = self.snapshot.cabling.positions.get(node)
            names = {} if position is None else interfaces_of(self.snapshot, position)
            uses = Counter(names.values())
            self._names[node] = {port: name for port, name in names.items() if uses[name] == 1}
        return self._names[node]


class RouteView:
    """Follows the groups. Each tree moves a step at a time, and ends one move before the next."""

    def __init__(self, step_seconds: float = 0.0) -> None:
        self._step_seconds = step_seconds
        self._interfaces: Interfaces | None = None
        self._groups: dict[str, tuple[GroupRevision, Routing]] = {}
        self._wanted: dict[Addresses, RoutedTree] = {}
        self._reached: dict[Addresses, RoutedTree] = {}
        """The trees that the routers will hold once the moves under way have ended."""
        self._moves: dict[Addresses, tuple[float, deque[Step]]] = {}
        """When each tree may next change, and the rest of its move."""
        self.held: defaultdict[str, dict[Addresses, Route]] = defaultdict(dict)
        self.problems: dict[str, list[RouteProblem]] = {}
        """By router. Under "" are those of all."""

    @property
    def min_ttl(self) -> int:
        """What the sender of the deepest tree needs."""
        return max((routing.min_ttl for _, routing in self._groups.values()), default=0)

    @property
    def next_step_time(self) -> float:
        """When `advance` next has work to do."""
        return min((time for time, _ in self._moves.values()), default=math.inf)

    def follow(self, revisions: Mapping[str, GroupRevision], planned_on: Snapshot) -> None:
        """Aim at these revisions, by group ID. Only those that are new objects cost any work."""
        known = self._groups
        renamed = self._interfaces is None or not self._interfaces.same_names(planned_on)
        if self._interfaces is None or self._interfaces.snapshot is not planned_on:
            self._interfaces = Interfaces(planned_on)
        outdated = [
            group_id
            for group_id, (revision, _) in known.items()
            if renamed or revisions.get(group_id) is not revision
        ]
        changed: dict[Addresses, RoutedTree] = {}
        for group_id in outdated:
            changed |= dict.fromkeys(known.pop(group_id)[1].trees, {})  # noqa: RUF024
        added = sorted(revisions.keys() - known.keys())
        for group_id in added:
            streams = streams_of(revisions[group_id])
            routing = routing_of(streams, self._interfaces.name, self._interfaces.explain_unnamed)
            known[group_id] = revisions[group_id], routing
            changed |= routing.trees
        for addresses, tree in changed.items():
            if tree != self._wanted.get(addresses, self._reached.get(addresses, {})):
                self._wanted[addresses] = tree
                self._moves.setdefault(addresses, (-math.inf, deque()))
        if outdated or added:
            self._list_problems()

    def advance(self, now: float) -> Changes:
        """Take the steps that are due, and return what they change."""
        changes: Changes = defaultdict(list)
        for addresses, (time, steps) in list(self._moves.items()):
            if time > now:
                continue
            if not steps and addresses in self._wanted:
                steps.extend(self._start_move(addresses))
            if not steps:
                del self._moves[addresses]
                continue
            self._moves[addresses] = now + self._step_seconds, steps
            for node, route in steps.popleft().items():
                changes[node].append(route)
                self.held[node][addresses] = route
                if not route.out_interfaces:
                    del self.held[node][addresses]
        return dict(changes)

    def _start_move(self, addresses: Addresses) -> list[Step]:
        assert self._interfaces is not None
        old, new = self._reached.pop(addresses, {}), self._wanted.pop(addresses)
        if new:
            self._reached[addresses] = new
        return steps_between(old, new, self._interfaces.is_broken)

    def _list_problems(self) -> None:
        problems = defaultdict(list)
        for group_id, (_, routing) in self._groups.items():
            for message, error in routing.problems:
                problem = RouteProblem(group=f"groups/{group_id}", message=message, error=error)
                for node in ("", *routing.routers):
                    problems[node].append(problem)
        self.problems = {
            node: sorted(found, key=lambda one: one.group) for node, found in problems.items()
        }
