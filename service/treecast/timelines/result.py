"""What each event of a timeline cost, and the tree that it left."""

import math
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from treecast.drawable import Drawable
from treecast.tree import TreeLink

FAILURES = ("link_down", "node_down", "remove_link", "remove_node")
SUMMARY = {
    "strategy": "strategy",
    "events": "events",
    "messages": "messages",
    "median_messages": "median messages of an event",
    "overhead_messages": "overhead messages",
    "median_settle_ms": "median time to settle, ms",
    "median_join_ms": "median wait to join, ms",
    "median_outage_ms": "median outage after a failure, ms",
    "longest_outage_ms": "longest outage after a failure, ms",
    "longest_other_outage_ms": "longest after any other event, ms",
    "stranded": "receivers left dark",
    "links_changed": "links changed",
    "cost_ratio": "cost over a fresh tree's",
    "mean_dark_ms": "dark time of a receiver, ms: mean",
    "longest_dark_ms": "dark time of a receiver, ms: most",
}
"""The figures of `summarize`, and their titles."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Step:
    """One event and all that it caused. The tree is as it stood just before the next event."""

    event: Mapping[str, Any]
    """With nodes named by ID."""
    at_ms: float
    settle_ms: float
    """From the event until the last message that it caused had arrived."""
    settled: bool
    """The network was quiet when the next event came. If not, the tree may be in mid-repair."""

    messages: int
    overhead_messages: int
    """Acknowledgements, retransmissions and a synchronizer's messages, on top of `messages`."""
    lost_messages: int

    outages: Mapping[Hashable, float]
    """For each receiver that the event darkened, the milliseconds from its last packet to its next;
    for one that joins, its wait. Infinite if it was still dark when the timeline ended, or when an
    event without `at_ms` came."""
    unreached: tuple[Hashable, ...]
    """The receivers that are up and have no stream."""

    links: tuple[TreeLink, ...]
    """Those that carry the stream. A parent's link comes before its children's."""
    links_changed: int
    """Links that entered or left the tree since the step before."""
    cost: float
    fresh_cost: float
    """Of a DST tree built from nothing, for the receivers that the source can reach now."""
    fresh_messages: int
    """What `dst-cells` sends to build that tree. It is no part of the timeline's counts."""
    missing_cost: float | None = None
    """Of the fresh tree's paths to the receivers that are in reach and that `links` miss. `None`
    in a run that was stored without it."""

    @property
    def outage_ms(self) -> float:
        """The longest of `outages`, or 0."""
        return max(self.outages.values(), default=0.0)

    @property
    def cost_ratio(self) -> float | None:
        """`cost` and `missing_cost` over `fresh_cost`; `None` if the fresh tree costs nothing."""
        if not self.fresh_cost or (self.missing_cost is None and not self.settled):
            return None
        return (self.cost + (self.missing_cost or 0)) / self.fresh_cost

    def __repr__(self) -> str:
        return (
            f"<Step {dict(self.event)}: cost {self.cost}, {self.messages} messages, "
            f"outage {self.outage_ms:g} ms>"
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Timeline(Drawable):
    """A group's life under one strategy, in the caller's own names and numbers."""

    strategy: str
    source: Hashable
    receivers: tuple[Hashable, ...]
    """At the start."""
    initial: Step
    """The first tree, and the messages that set it up. Time 0 comes after that."""
    steps: tuple[Step, ...]
    """One for each event."""
    notes: tuple[str, ...] = ()
    dark_ms: Mapping[Hashable, float] = field(default_factory=dict)
    """For each node that was ever a receiver, all its time without the stream."""

    @property
    def messages(self) -> int:
        """Of all steps, without `initial`."""
        return sum(step.messages for step in self.steps)

    @property
    def cost_ratio(self) -> float | None:
        """The mean over time: each step's ratio counts for as long as the step lasts.

        That is from its `at_ms` to the next. A step without both counts as an average one, so
        that the weights are the same for every strategy.
        """
        times = [*(step.event.get("at_ms") for step in self.steps), None]
        spans = [None if a is None or b is None else b - a for a, b in pairwise(times)]
        usual = statistics.fmean([span for span in spans if span] or [1])
        weighted = [
            (ratio, usual if span is None else span)
            for step, span in zip(self.steps, spans, strict=True)
            if (ratio := step.cost_ratio) is not None and span != 0
        ]
        return statistics.fmean(*zip(*weighted, strict=True)) if weighted else None

    def __repr__(self) -> str:
        return f"<Timeline by {self.strategy}: {len(self.steps)} events, {self.messages} messages>"


def kind_of(event: Mapping[str, Any]) -> str:
    return next((key for key in event if key != "at_ms"), "start")


def summarize(timeline: Timeline) -> dict[str, Any]:
    """The figures by which strategies are compared; `None` where there is nothing to measure."""

    def median(values: list[float]) -> float | None:
        return float(statistics.median(values)) if values else None

    steps = timeline.steps
    outages: list[float] = []
    waits: list[float] = []
    others: list[float] = []
    for step in steps:
        if ended := [time for time in step.outages.values() if time < math.inf]:
            kind = kind_of(step.event)
            (waits if kind == "join" else outages if kind in FAILURES else others).append(
                max(ended)
            )
    return {
        "strategy": timeline.strategy,
        "events": len(steps),
        "messages": timeline.messages,
        "median_messages": median([step.messages for step in steps]),
        "overhead_messages": sum(step.overhead_messages for step in steps),
        "median_settle_ms": median([step.settle_ms for step in steps]),
        "median_join_ms": median(waits),
        "median_outage_ms": median(outages),
        "longest_outage_ms": max(outages, default=None),
        "longest_other_outage_ms": max(others, default=None),
        "stranded": sum(time == math.inf for step in steps for time in step.outages.values()),
        "links_changed": sum(step.links_changed for step in steps),
        "cost_ratio": timeline.cost_ratio,
        "mean_dark_ms": statistics.fmean(timeline.dark_ms.values()) if timeline.dark_ms else None,
        "longest_dark_ms": max(timeline.dark_ms.values(), default=None),
    }


def top_down(source: Hashable, links: Iterable[TreeLink]) -> tuple[TreeLink, ...]:
    """A tree's links in their one order: by depth, parent and position."""
    below = defaultdict(list)
    for link in sorted(links, key=lambda link: link.index):
        below[link.parent].append(link)
    ordered = below[source]
    for link in ordered:
        ordered += below.get(link.child, ())
    return tuple(ordered)
