"""The plan of one topology: following its changes, and admitting what users ask of its groups."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from treecast.errors import InfeasibleError
from treecast.live.differences import Differences
from treecast.live.groups import NO_ROUTE, Group, Route, Spec
from treecast.live.ledger import Ledger
from treecast.live.loads import LinkPolicy
from treecast.live.members import Member, Reason
from treecast.live.repair import Repair, remains
from treecast.live.routes import RouteBuilder, RunRequest
from treecast.live.shortage import explained, refusal
from treecast.live.snapshot import Ids, Snapshot


class Write(NamedTuple):
    """What is to become of one group."""

    spec: Spec | None
    """`None` deletes it."""
    computed: Ids | None = None
    """The protocol's tree, if there was a run."""
    afresh: bool = False
    """The trees in use are not worth keeping, as after a change of source."""


class RefusedError(InfeasibleError):
    """A write does not fit in the bandwidth that is free."""

    def __init__(self, message: str, group_id: str) -> None:
        super().__init__(message, "bandwidth_mbps")
        self.group_id = group_id
        """The group whose write is to blame."""


class Plan(Ledger):
    """A ledger of groups, with the decisions that change it."""

    def follow(
        self, snapshot: Snapshot, policy: LinkPolicy, most: int | None = None
    ) -> Differences:
        """Move to a revision, and repair the groups that it hits, or the first `most` of them."""
        differences = self.move_to(snapshot, policy)
        self.owe(self.hit_by(differences))
        self.repair(most, self.overbooked())
        return differences

    def hit_by(self, differences: Differences) -> set[str]:
        """The groups that have to be planned again after a move."""
        hit = self.groups_on(differences.changed_arcs)
        for node in differences.changed_nodes.tolist():
            hit |= self.groups_at(node)
        near_hosts: Iterable[str] = self.groups
        if differences.access_nodes is not None:
            near_hosts = set().union(*map(self.groups_at, differences.access_nodes))
        for group_id in near_hosts:
            spec, route = self.groups[group_id]
            members = (spec.source, *spec.receivers, *route.inherited)
            if np.isnan(route.cost) or any(map(differences.reattaches, members)):
                hit.update((group_id, *self.heirs(spec)))
        return hit | self.flawed if differences.opens_ways else hit

    def owe(self, group_ids: Iterable[str]) -> None:
        """Add to the groups that a repair has yet to reach."""
        owed = {*self.owed, *group_ids} & self.groups.keys()
        self.owed = dict.fromkeys(sorted(owed, key=lambda key: (self.groups[key].spec.rank, key)))

    def repair(self, most: int | None = None, overbooked: Iterable[int] = ()) -> None:
        """Mend the first `most` groups that are owed a repair, and any that they displace."""
        repair = Repair(self)
        for group_id in list(islice(self.owed, most)):
            repair.add(group_id)
        repair.displace(overbooked)
        repair.run()

    def run_request(
        self, group_id: str, spec: Spec, afresh: bool, admit: bool
    ) -> RunRequest | None:
        """What a run for a group's next route is to compute. It changes nothing.

        With `admit`, it raises early what `change` would for this group.
        """
        old = self.groups.get(group_id)
        with self.planning(group_id, spec) as builder:
            route = self._next_route(builder, old, Write(spec, None, afresh))
            if admit and _asks_for_more(old, spec, builder.receivers):
                _require_bandwidth(builder, route, old, group_id, group_id)
            return builder.run_request(route)

    def write(
        self,
        group_id: str,
        spec: Spec | None,
        computed: Ids | None = None,
        *,
        afresh: bool = False,
        admit: bool = False,
    ) -> None:
        """`change` for one group."""
        self.change({group_id: Write(spec, computed, afresh)}, admit=admit)

    def change(self, writes: Mapping[str, Write], *, admit: bool = False) -> None:
        """Make writes as one. What any of them frees can be used by the others.

        With `admit`, one that does not fit raises `RefusedError`, and the caller must `undo`.
        Nothing new displaces a group, but a receiver that already waits may, by its priority.
        """
        before = self._route_writes(writes, admit)
        repair = Repair(self)
        for group_id, old in before.items():
            if (group := self.groups.get(group_id)) is None:
                continue
            if old is not None and group.spec.priority < old.spec.priority:
                self.freed.update(group.route.reservation)  # Higher ones may now take it.
            if group.route.awaited is None and group.route.waiting:
                repair.add(group_id)
        repair.run()

    def _route_writes(
        self, writes: Mapping[str, Write], admit: bool, only: Container[str] | None = None
    ) -> dict[str, Group | None]:
        """Route the written groups and their heirs, and return them as they were."""
        before, blame = self._enter(writes)
        staying = [key for key in before if key in self.groups]
        asking = set()
        for group_id in staying:
            spec, route = self.groups[group_id]
            if _asks_for_more(before[group_id], spec, (*spec.receivers, *self.inherited(spec))):
                asking.add(group_id)
            if len(before) > 1 and route.reservation:
                afresh = group_id in writes and writes[group_id].afresh
                self.put(group_id, Group(spec, remains(self, spec, route, trees=not afresh)))

        unseen = set()
        for group_id in sorted(staying, key=lambda key: key not in asking):
            spec, old = self.groups[group_id].spec, before[group_id]
            checked = admit and group_id in asking and (only is None or group_id in only)
            with self.planning(group_id, spec) as builder:
                route = self._next_route(builder, old, writes.get(group_id, Write(spec)))
                if checked:
                    _require_bandwidth(builder, route, old, group_id, blame[group_id])
            self.revise(group_id, Group(spec, route), old.route if old else NO_ROUTE)
            if checked and len(route.unreachable) > len(route.waiting):
                unseen.add(group_id)
        if unseen and self.snapshot.topology.working_links() is not None:
            self._require_bandwidth_once_up(writes, before, unseen)
        return before

    def _enter(self, writes: Mapping[str, Write]) -> tuple[dict[str, Group | None], dict[str, str]]:
        """Put the new specs in. Return who is affected as they were, and by whose write."""
        before = {group_id: self.groups.get(group_id) for group_id in writes}
        blame = {group_id: group_id for group_id in writes}
        for group_id, write in writes.items():
            route = old.route if (old := before[group_id]) else NO_ROUTE
            self.note_installed(group_id, route)
            if write.spec is None:
                self.revise(group_id, None, route)
            else:
                self.put(group_id, Group(write.spec, route))
        for group_id, write in writes.items():
            old = before[group_id]
            for spec in filter(None, (old and old.spec, write.spec)):
                for heir in self.heirs(spec):
                    before.setdefault(heir, self.groups[heir])
                    blame.setdefault(heir, group_id)
                    self.note_installed(heir, self.groups[heir].route)
        return before, blame

    def _next_route(self, builder: RouteBuilder, old: Group | None, write: Write) -> Route:
        start = NO_ROUTE if old is None or write.afresh else old.route
        free = builder.free()
        route = builder.build(start, free, write.computed)
        if write.computed is not None and route.unprotected and free is not None:
            # Another tree may leave bandwidth for the protection that this one does not.
            other = builder.build(start, free)
            route = min(route, other, key=lambda one: len(one.unprotected))
        utmost = free
        if free is not None and route.unreachable:
            utmost = builder.free(self.holdings.held_below(builder.spec.priority))
        return explained(builder, route, free, utmost)

    def _require_bandwidth_once_up(
        self, writes: Mapping[str, Write], before: Mapping[str, Group | None], unseen: set[str]
    ) -> None:
        """What is cut off reserves nothing, so try the writes on a copy with nothing down."""
        trial = self.copy()
        for group_id, old in before.items():
            trial.put(group_id, old)
        topology = replace(self.snapshot.topology, down_links=None, down_nodes=None)
        trial.follow(replace(self.snapshot, topology=topology), self.loads.policy)
        try:
            trial._route_writes(writes, admit=True, only=unseen)
        except RefusedError as error:
            raise RefusedError(f"once all that is down is back, {error}", error.group_id) from None


def _asks_for_more(old: Group | None, spec: Spec, receivers: Iterable[Member]) -> bool:
    """Whether a write could need bandwidth that the group has not been granted."""
    if old is None or not spec.kbps:
        return bool(spec.kbps)
    was, route = old
    return (
        spec.kbps > was.kbps
        or (spec.source, spec.options, spec.protection) != (was.source, was.options, was.protection)
        or any(one not in route.served and one not in route.unreachable for one in receivers)
    )


def _require_bandwidth(
    builder: RouteBuilder, route: Route, old: Group | None, group_id: str, blamed: str
) -> None:
    """Refuse a route on which somebody newly lacks the stream, or protection, for bandwidth."""
    was = NO_ROUTE if old is None or builder.spec.kbps > old.spec.kbps else old.route
    excused = {*was.waiting}
    waiting = [one for one in route.waiting if one not in excused]
    excused.update(one for one, why in was.unprotected.items() if why in _MAYBE_BANDWIDTH)
    exposed = [
        one
        for one, why in route.unprotected.items()
        if why is Reason.BANDWIDTH and one not in excused
    ]
    if waiting or exposed:
        heir = f"groups/{group_id} inherits these receivers, and its " if blamed != group_id else ""
        raise RefusedError(heir + refusal(builder, route, waiting, exposed), blamed)


_MAYBE_BANDWIDTH = (Reason.BANDWIDTH, Reason.UNSPECIFIED)
