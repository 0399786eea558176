"""Which groups hold bandwidth on each lane, and which wait for some."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from treecast.live.groups import Group
from treecast.live.loads import Floats

_ANY_LANE = -1


class Holdings:
    """An index of reservations, so that a shortage is settled without a look at every group."""

    def __init__(self, lane_count: int) -> None:
        self.holders: defaultdict[int, set[str]] = defaultdict(set)
        """By lane."""
        self._awaiting: defaultdict[int, set[str]] = defaultdict(set)
        self._held: dict[int, dict[int, int]] = {}
        """By priority and lane, in kbit/s."""
        self._priorities: list[int] = []
        self._cursor = -(2**31)
        self._below_cursor: Floats = np.zeros(lane_count)

    def copy(self) -> Self:
        """An index that changes apart from this one."""
        twin = type(self)(len(self._below_cursor))
        twin.holders, twin._awaiting = copy_index(self.holders), copy_index(self._awaiting)
        twin._held = {priority: dict(held) for priority, held in self._held.items()}
        twin._priorities = list(self._priorities)
        return twin

    def add(self, group_id: str, group: Group) -> None:
        """Enter what a group holds and awaits."""
        for lane in group.route.reservation:
            self.holders[lane].add(group_id)
        for lane in _awaited(group):
            self._awaiting[lane].add(group_id)
        self._count(group, 1)

    def remove(self, group_id: str, group: Group) -> None:
        """Take back an `add`."""
        for lane in group.route.reservation:
            discard(self.holders, lane, group_id)
        for lane in _awaited(group):
            discard(self._awaiting, lane, group_id)
        self._count(group, -1)

    def awaiting(self, lanes: Iterable[int]) -> set[str]:
        """The groups that could gain from bandwidth on these lanes."""
        return set().union(*(self._awaiting.get(lane, ()) for lane in (*lanes, _ANY_LANE)))

    def held_below(self, priority: int) -> Floats:
        """What lower priorities hold on each lane. It is cheap for one priority after another."""
        low, high = sorted((self._cursor, priority))
        sign = 1 if priority > self._cursor else -1
        passed = slice(bisect_left(self._priorities, low), bisect_left(self._priorities, high))
        for held in map(self._held.__getitem__, self._priorities[passed]):
            self._below_cursor[list(held)] += sign * np.array(list(held.values()))
        self._cursor = priority
        return self._below_cursor

    def _count(self, group: Group, sign: int) -> None:
        priority, reservation = group.spec.priority, group.route.reservation
        if not reservation:
            return
        if priority not in self._held:
            insort(self._priorities, priority)
        held = self._held.setdefault(priority, {})
        for lane, kbps in reservation.items():
            held[lane] = held.get(lane, 0) + sign * kbps
            if not held[lane]:
                del held[lane]
            if priority < self._cursor:
                self._below_cursor[lane] += sign * kbps
        if not held:
            del self._held[priority], self._priorities[bisect_left(self._priorities, priority)]


def discard(index: dict[Any, set[str]], key: object, group_id: str) -> None:
    """Take a group out of an index, and its key too once no group has that."""
    if key in index:
        index[key].discard(group_id)
        if not index[key]:
            del index[key]


def copy_index(index: dict[Any, set[str]]) -> defaultdict[Any, set[str]]:
    """A copy of an index of groups that shares no set with it."""
    return defaultdict(set, {key: set(group_ids) for key, group_ids in index.items()})


def _awaited(group: Group) -> Iterable[int]:
    if not group.route.short_of_bandwidth:
        return ()
    return (_ANY_LANE,) if group.route.awaited is None else group.route.awaited
