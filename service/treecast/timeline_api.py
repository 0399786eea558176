"""The library calls for timelines."""

import os
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TextIO

from treecast.formats.graphs import as_topology
from treecast.options import Control
from treecast.report.notebook import drawable_timeline
from treecast.timelines.files import read_events
from treecast.timelines.generator import make_events
from treecast.timelines.options import DEFAULT_KINDS, TimelineOptions
from treecast.timelines.playing import Player
from treecast.timelines.result import Timeline
from treecast.timelines.strategies import strategy_name
from treecast.topology import Topology
from treecast_emulator.timelines import Node


def emulate(
    graph: Any,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    events: Iterable[Mapping[str, Any]] | str | os.PathLike[str],
    strategy: str | type[Node[Any]] = "dst-live",
    *,
    weight: str | None = "weight",
    default_cost: float | None = None,
    symmetrize: Literal["max", "mean", "min"] | None = None,
    algorithm: str | None = None,
    controller: Hashable | None = None,
    compute_ms: float | None = None,
    install_ms: float | None = None,
    reroute_threshold: float | None = None,
    detection_ms: float = TimelineOptions.detection_ms,
    default_delay_ms: float = TimelineOptions.default_delay_ms,
    loss: float = 0.0,
    seed: int = 0,
    max_messages: int | None = None,
    timeout: float | None = None,
    trace: str | os.PathLike[str] | TextIO | None = None,
) -> Timeline:
    """Emulate a group on a network that changes, with every repair made by counted messages.

    Args:
        graph: As for `solve`, and so are `source`, `receivers`, `weight` and `default_cost`.
        events: Such as `{"join": node}` and `{"link_down": {"tail": a, "head": b}, "at_ms": 40}`,
            or a CSV or JSON file. One with no `at_ms` comes once the network is quiet.
        strategy: `dst-live`, `rerun`, `controller` or `pim`; or your own, as a subclass of
            `Node`, `module:Class` or an entry point's name. See docs/reference/strategies.md.
        symmetrize: How to make one cost of a link's two.
        algorithm: The protocol that `rerun` runs; by default `dst-cells`.
        controller: The node at which `controller` sits; by default the source.
        compute_ms: How long `controller` takes to compute a tree; by default 0.
        install_ms: How long its switches take to install a rule; by default 0.
        reroute_threshold: The share that a fresh tree must save for it to move; by default 0.1.
        detection_ms: How long the ends of a link take to learn that it has changed.
        default_delay_ms: The delay of links that have none.
        loss: The share of messages that links lose, up to 0.9.
        seed: Of loss.
        max_messages: A budget, overhead included, past which `BudgetExceededError` is raised.
        timeout: Seconds, past which `CancelledError` is raised.
        trace: A CSV file to write, with one row for each message.
    """
    deadline = None if timeout is None else time.monotonic() + timeout
    topology, receivers = _group(graph, source, receivers, weight, default_cost)
    notes: list[str] = []
    if isinstance(events, str | os.PathLike):
        events, notes = read_events(events)
    options = TimelineOptions(
        strategy=strategy_name(strategy),
        algorithm=algorithm,
        controller=controller,
        compute_ms=compute_ms,
        install_ms=install_ms,
        reroute_threshold=reroute_threshold,
        detection_ms=detection_ms,
        default_delay_ms=default_delay_ms,
        loss=loss,
        seed=seed,
        symmetrize=symmetrize,
        max_messages=max_messages,
    )
    with ExitStack() as stack:
        if isinstance(trace, str | os.PathLike):
            trace = stack.enter_context(Path(trace).open("w", encoding="utf-8", newline=""))
        control = Control(deadline=deadline, trace=trace)
        timeline = Player(topology, source, receivers, events, options, control).play_all()
    return drawable_timeline(replace(timeline, notes=(*notes, *timeline.notes)), topology)


def random_events(
    graph: Any,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    count: int,
    *,
    seed: int = 0,
    kinds: Sequence[str] = DEFAULT_KINDS,
    gap_ms: float | None = None,
    weight: str | None = "weight",
    default_cost: float | None = None,
) -> list[dict[str, Any]]:
    """Seeded churn and failures for `emulate`. Failures strike the DST tree of the moment.

    Args:
        kinds: Equally likely, from `join`, `leave`, `link_down`, `link_up`, `node_down`, `node_up`
            and `set_cost`. Name one twice to make it twice as likely.
        gap_ms: The mean of the exponential gaps between events. Without it none overlap.
    """
    topology, receivers = _group(graph, source, receivers, weight, default_cost)
    return make_events(topology, source, receivers, count, seed, kinds, gap_ms)


def _group(
    graph: Any,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    weight: str | None,
    default_cost: float | None,
) -> tuple[Topology, Iterable[Hashable] | None]:
    topology = as_topology(graph, weight, default_cost)
    if source is None and receivers is None and topology.terminals:
        receivers = topology.terminals
    return topology, receivers
