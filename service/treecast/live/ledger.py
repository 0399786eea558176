"""All the groups of one topology with their routes, and the indexes that find who is hit."""

import copy
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from treecast.live.addresses import AddressIndex
from treecast.live.differences import Differences
from treecast.live.groups import NO_ROUTE, Detour, Group, Route, Spec
from treecast.live.holdings import Holdings, copy_index, discard
from treecast.live.loads import LinkPolicy, Loads
from treecast.live.members import Member
from treecast.live.routes import RouteBuilder
from treecast.live.snapshot import Ids, Snapshot


class OutOfTimeError(Exception):
    """Planning has gone past `Ledger.deadline`."""


class Ledger:
    """The record of a plan, which decides nothing. Changes stand until `keep` or `undo`.

    It is for one thread at a time.
    """

    def __init__(self, snapshot: Snapshot, policy: LinkPolicy) -> None:
        self.loads = Loads(snapshot, policy)
        self.groups: dict[str, Group] = {}
        self.holdings = Holdings(len(self.loads.limits))
        self.addresses = AddressIndex()
        self.flawed: set[str] = set()
        """The groups that another topology might serve or protect better."""
        self.owed: dict[str, None] = {}
        """The groups that a repair has yet to reach, in the order of service."""
        self.freed = Counter[int]()
        """The kbit/s given up on each lane that those who wait have yet to be offered."""
        self.revised: dict[str, None] = {}
        """The groups whose routes have changed, in order."""
        self.deadline = math.inf
        """No group's planning starts after this time of the monotonic clock."""
        self._at_node: defaultdict[int, set[str]] = defaultdict(set)
        self.keep()

    @property
    def snapshot(self) -> Snapshot:
        """The revision of the topology that the routes stand on."""
        return self.loads.snapshot

    def copy(self) -> Self:
        """A ledger that changes apart from this one, with nothing to undo."""
        twin = copy.copy(self)
        twin.loads, twin.groups = self.loads.copy(), dict(self.groups)
        twin.holdings, twin.addresses = self.holdings.copy(), self.addresses.copy()
        twin.flawed, twin.owed, twin.freed = set(self.flawed), dict(self.owed), self.freed.copy()
        twin._at_node = copy_index(self._at_node)
        twin.keep()
        return twin

    def keep(self) -> None:
        """Make the changes so far permanent."""
        self.revised = {}
        self._before: dict[str, Group | None] = {}
        self._loads_before: Loads | None = None
        self._backlog_before = dict(self.owed), self.freed.copy()
        self._installed: dict[str, tuple[Detour, ...]] = {}

    def undo(self) -> None:
        """Go back to the last `keep`."""
        before = dict(self._before)
        for group_id in before:
            self.put(group_id, None)
        if (loads := self._loads_before) is not None:
            self.loads = Loads(loads.snapshot, loads.policy, self.loads)
            if not self.groups:
                self.holdings = Holdings(len(self.loads.limits))
        for group_id, group in before.items():
            self.put(group_id, group)
        self.owed, self.freed = self._backlog_before
        self.keep()

    def put(self, group_id: str, group: Group | None) -> None:
        """Set or remove a group as it is, planning nothing."""
        old = self.groups.pop(group_id, None)
        self._before.setdefault(group_id, old)
        self.flawed.discard(group_id)
        if old is not None:
            self.loads.remove(old.route)
            self.holdings.remove(group_id, old)
            self.addresses.remove(group_id, old.spec)
            for node in self._nodes_of(old):
                discard(self._at_node, node, group_id)
        if group is not None:
            self.groups[group_id] = group
            self.loads.add(group.route)
            self.holdings.add(group_id, group)
            self.addresses.add(group_id, group.spec)
            for node in self._nodes_of(group):
                self._at_node[node].add(group_id)
            # A route that was read back from an older release does not say that it is drained.
            if group.route.is_flawed or self.loads.drains(group.route):
                self.flawed.add(group_id)

    def revise(self, group_id: str, group: Group | None, previous: Route) -> None:
        """Give a group the route that follows `previous`, or delete it, and note what it frees."""
        self.put(group_id, group)
        self.owed.pop(group_id, None)
        self.note_installed(group_id, previous)
        route = NO_ROUTE if group is None else group.route
        if group is not None and route.differs_from(previous):
            self.revised[group_id] = None
        for lane, kbps in previous.reservation.items():
            if (less := kbps - route.reservation.get(lane, 0)) > 0:
                self.freed[lane] += less

    def note_installed(self, group_id: str, route: Route) -> None:
        """Remember the detours that the switches hold, whose tags a new detour must not take."""
        self._installed.setdefault(group_id, route.detours)

    def move_to(self, snapshot: Snapshot, policy: LinkPolicy) -> Differences:
        """Stand on another revision of the topology, with every route as it was."""
        old = self.loads
        self._loads_before = self._loads_before or old
        new = Loads(snapshot, policy, old)
        differences = Differences(old, new)
        if not differences.renumbered:
            self.loads = new
            drained = np.flatnonzero(new.drained > old.drained).astype(np.int32)
            self.flawed |= self.groups_on(drained)
            return differences
        groups = dict(self.groups)
        for group_id in groups:
            self.put(group_id, None)
        self.loads, self.holdings, self.freed = new, Holdings(len(new.limits)), Counter()
        for group_id, (spec, route) in groups.items():
            self.put(group_id, Group(spec, differences.carry_over(route)))
        return differences

    def overbooked(self) -> list[int]:
        """The lanes that the changes since `keep` have taken past their limits, or further past.

        An access link may have been overbooked before it was counted. That alone cuts no stream.
        """
        loads, old = self.loads, self._loads_before
        if not (over := np.flatnonzero(loads.free() < 0).tolist()):
            return []
        renumbered = old is not None and not old.access.has_lanes_of(loads.access)
        added = Counter[int]()
        for group_id, before in self._before.items():
            if now := self.groups.get(group_id):
                added.update(now.route.reservation)
            if before and old is not None and renumbered:
                added.subtract(loads.carried_access(before.route))
            elif before:
                added.subtract(before.route.reservation)
        return [
            lane
            for lane in over
            if added[lane] > 0 or (old is not None and loads.is_tighter_than(old, lane))
        ]

    def groups_at(self, node: int) -> set[str]:
        """The groups that have this node in a tree or a detour, or a member on it."""
        return set(self._at_node.get(node, ()))

    def groups_on(self, arcs: Ids) -> set[str]:
        """The groups that have any of these arcs in a tree or a detour."""
        cabling, empty = self.snapshot.cabling, set[str]()
        near: set[str] = set()
        ends = cabling.arcs.tails[arcs].tolist(), cabling.arcs.heads[arcs].tolist()
        for tail, head in zip(*ends, strict=True):
            near |= self._at_node.get(tail, empty) & self._at_node.get(head, empty)
        marked = np.zeros(len(cabling.arcs.tails), np.bool_)
        marked[arcs] = True
        return {
            key
            for key in near
            if any(marked[used].any() for used in self.groups[key].route.usage())
        }

    def heirs(self, spec: Spec) -> list[str]:
        """The source-specific groups that may inherit the receivers of an any-source group."""
        if spec.source_address:
            return []
        on_address = dict.fromkeys(self.addresses.overlapping(spec.address, ""))
        return sorted(key for key in on_address if _inherits(self.groups[key].spec, spec))

    def inherited(self, spec: Spec) -> list[Member]:
        """The receivers of the any-source group whose flow a source-specific one hides."""
        if not spec.source_address:
            return []
        attach = self.loads.access.attach
        for other in self.addresses.overlapping(spec.address, spec.source_address):
            wider = self.groups[other].spec
            if (
                _inherits(spec, wider)
                and attach(wider.source)[0].port == attach(spec.source)[0].port
            ):
                own = {attach(one)[0].port or one for one in spec.receivers}
                return [one for one in wider.receivers if (attach(one)[0].port or one) not in own]
        return []

    @contextmanager
    def planning(self, group_id: str, spec: Spec) -> Iterator[RouteBuilder]:
        """Gives a builder of a group's next route, to which the group's own bandwidth is free."""
        if time.monotonic() > self.deadline:
            raise OutOfTimeError
        held = self.groups[group_id].route if group_id in self.groups else NO_ROUTE
        installed = self._installed.get(group_id, held.detours)
        self.loads.remove(held)
        try:
            yield RouteBuilder(self.loads, spec, self.inherited(spec), held, installed)
        finally:
            self.loads.add(held)

    def _nodes_of(self, group: Group) -> set[int]:
        cabling, (spec, route) = self.snapshot.cabling, group
        members = (spec.source, *spec.receivers, *route.inherited)
        names = {one.node for one in members} | {one.backup_node for one in members}
        names.update(port.node for port in route.source if port)
        nodes = {cabling.positions[name] for name in names if name in cabling.positions}
        for arcs in route.usage():
            nodes.update(cabling.arcs.heads[arcs].tolist())
        return nodes


def _inherits(specific: Spec, wider: Spec) -> bool:
    same_packets = (specific.address, specific.vlan or 0) == (wider.address, wider.vlan or 0)
    return same_packets and bool(specific.source_address) and not wider.source_address
