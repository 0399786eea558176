"""What the hosts on one port want of one group.

This is the router's state machine of IGMPv3 (RFC 3376, sections 6 and 7) and of MLDv2 (RFC 3810,
sections 7 and 8), which are the same. It has no clock: each call is told the time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from treecast.controller.addresses import Address
from treecast.controller.hosts.packets import GroupRecord, RecordType

ROBUSTNESS = 2


@dataclass(frozen=True)
class Timers:
    """The RFCs' times in seconds: the two that can be set, and those that follow."""

    query_interval: float = 125.0
    last_member_time: float = 2.0

    @property
    def response_interval(self) -> float:
        """How long hosts may take to answer a general query."""
        return min(10.0, self.query_interval / 2)

    @property
    def membership_interval(self) -> float:
        """How long a report holds."""
        return ROBUSTNESS * self.query_interval + self.response_interval

    @property
    def last_member_interval(self) -> float:
        """Between the queries that follow a leave."""
        return self.last_member_time / ROBUSTNESS


class Query(NamedTuple):
    """A question about some sources of a group, or with none, about the group."""

    sources: frozenset[Address] = frozenset()
    suppress: bool = False
    """The S flag: a member has answered already."""


class Membership:
    """The state of one group on one port."""

    def __init__(self, timers: Timers) -> None:
        self._timers = timers
        self._exclude_until: float | None = None  # The group timer. None in INCLUDE mode.
        self._requested: dict[Address, float] = {}  # The source timers that are running.
        self._excluded: set[Address] = set()
        self._old_host_until = {1: -math.inf, 2: -math.inf}
        self._group_queries_left = 0
        self._source_queries_left: dict[Address, int] = {}
        self._query_time = math.inf

    def wants(self, source: Address) -> bool:
        """Whether a sender's packets are to be forwarded to the port."""
        if self._exclude_until is None:
            return source in self._requested
        return source not in self._excluded

    @property
    def filter(self) -> tuple[bool, frozenset[Address]]:
        """Whether the mode is EXCLUDE, and the sources that are then left out, or else let in."""
        excluding = self._exclude_until is not None
        return excluding, frozenset(self._excluded if excluding else self._requested)

    @property
    def is_empty(self) -> bool:
        """Whether nothing is wanted any more."""
        return self._exclude_until is None and not self._requested

    @property
    def expiry(self) -> float:
        """When the first timer runs out, unless a report comes."""
        return min([self._exclude_until or math.inf, *self._requested.values()])

    @property
    def deadline(self) -> float:
        """When `advance` next has something to do."""
        return min(self._query_time, self.expiry)

    def sources_after(self, record: GroupRecord) -> int:
        """At most how many sources would be kept."""
        if record.kind in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE):
            return len(record.sources)
        if record.kind is RecordType.BLOCK and self._exclude_until is None:
            return len(self._requested)
        return len(record.sources.union(self._requested, self._excluded))

    def receive(self, record: GroupRecord, now: float) -> None:
        """Apply a record. Call `advance` afterwards, for the queries that this has made due."""
        kind, sources = record.kind, record.sources
        renewed = now + self._timers.membership_interval
        if record.version < 3 and kind is RecordType.IS_EXCLUDE:
            self._old_host_until[record.version] = renewed
        version = min((v for v, until in self._old_host_until.items() if until > now), default=3)
        if version < 3 and (
            kind is RecordType.BLOCK or (version == 1 and kind is RecordType.TO_INCLUDE)
        ):
            return
        if version < 3 and kind is RecordType.TO_EXCLUDE:
            sources = frozenset()

        if kind in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE):
            self._exclude(
                sources, renewed if kind is RecordType.IS_EXCLUDE else self._exclude_until
            )
            self._exclude_until = renewed
            if kind is RecordType.TO_EXCLUDE:
                self._ask_about(self._requested, now)
        elif kind is RecordType.BLOCK:
            if self._exclude_until is not None:
                for source in sources - self._excluded:
                    self._requested.setdefault(source, self._exclude_until)
            self._ask_about(sources & self._requested.keys(), now)
        else:
            self._requested.update(dict.fromkeys(sources, renewed))
            self._excluded -= sources
            if kind is RecordType.TO_INCLUDE:
                self._ask_about(self._requested.keys() - sources, now)
                self._ask_about_group(now)

    def advance(self, now: float) -> list[Query]:
        """Let timers run out, and return the queries that are due."""
        expired = [source for source, until in self._requested.items() if until <= now]
        for source in expired:
            del self._requested[source]
        if self._exclude_until is not None and self._exclude_until > now:
            self._excluded.update(expired)
        else:
            self._exclude_until, self._excluded, self._group_queries_left = None, set(), 0
        return self._queries(now) if self._query_time <= now else []

    def _exclude(self, sources: frozenset[Address], new_until: float | None) -> None:
        if self._exclude_until is None or new_until is None:
            self._excluded = set(sources - self._requested.keys())
        else:
            self._excluded &= sources
            for source in sources - self._excluded:
                self._requested.setdefault(source, new_until)
        self._requested = {s: until for s, until in self._requested.items() if s in sources}

    def _ask_about(self, sources: Iterable[Address], now: float) -> None:
        soon = now + self._timers.last_member_time
        for source in sources:
            if self._requested[source] > soon:
                self._requested[source] = soon
                self._source_queries_left[source] = ROBUSTNESS
                self._query_time = now

    def _ask_about_group(self, now: float) -> None:
        soon = now + self._timers.last_member_time
        if self._exclude_until is not None and self._exclude_until > soon:
            self._exclude_until, self._group_queries_left, self._query_time = soon, ROBUSTNESS, now

    def _queries(self, now: float) -> list[Query]:
        soon = now + self._timers.last_member_time
        queries = []
        if self._group_queries_left:
            self._group_queries_left -= 1
            queries.append(Query(suppress=(self._exclude_until or 0) > soon))
        asked = {s: n for s, n in self._source_queries_left.items() if s in self._requested}
        for answered in (True, False):
            if sources := frozenset(s for s in asked if (self._requested[s] > soon) == answered):
                queries.append(Query(sources, answered))
        self._source_queries_left = {source: n - 1 for source, n in asked.items() if n > 1}
        more = self._group_queries_left or self._source_queries_left
        self._query_time = now + self._timers.last_member_interval if more else math.inf
        return queries
