"""The report of a timeline: one HTML file that replays each event."""

import math
from collections.abc import Callable, Hashable, Iterator
from itertools import chain
from typing import Any

from treecast.errors import LimitError
from treecast.options import Progress
from treecast.report.drawing import MAX_NODES, Drawing, draw, pair
from treecast.report.template import HtmlPage, fill
from treecast.report.timeline_recording import MAX_MESSAGES, NO_LINK, Subject, TimelineRecording
from treecast.report.timeline_stories import story_of
from treecast.timelines.events import describe
from treecast.timelines.options import TimelineOptions
from treecast.timelines.result import Step, Timeline, kind_of, summarize
from treecast.timelines.script import ResolvedEvent
from treecast.topology import Topology
from treecast.tree import Tree

_SCRIPTS = ("helpers", "common", "history", "view", "marks", "labels", "events")
_MOST_OUTAGES = 20


def make_timeline_page(
    topology: Topology,
    timeline: Timeline,
    options: TimelineOptions,
    origin: str = "",
    progress: Callable[[Progress], None] | None = None,
) -> HtmlPage:
    """`origin` names the stored run, if it is one."""
    added = sum("add_node" in step.event for step in timeline.steps)
    if len(topology.nodes) + added > MAX_NODES:
        raise LimitError(f"the report of a timeline draws at most {MAX_NODES:,} nodes")
    recording = TimelineRecording(topology, timeline, options, progress)
    again, whole = recording.timeline, recording.player.network.topology
    ends = list(map(pair, whole.tails.tolist(), whole.heads.tolist()))
    on_links = (Subject.UPLINK, Subject.LINK_DOWN)
    used = {value for *_, what, _, value in recording.changes if what in on_links} - {NO_LINK}
    first = Tree(
        algorithm="",
        source=again.source,
        receivers=again.receivers,
        links=again.initial.links,
        cost=0,
        protocol_cost=0,
        phases=(),
    )
    drawing = draw(whole, first, (ends[link] for link in used))
    omissions = [*_omissions(timeline, recording), *drawing.omissions]
    changes = [
        (*change[:4], drawing.lines[ends[change[4]]])
        if change[2] in on_links and change[4] != NO_LINK
        else change
        for change in recording.changes
    ]
    title = topology.name or "Multicast timeline"
    size = f"{len(topology.nodes):,} nodes, {len(topology.tails):,} links"
    data = {
        "title": title,
        "strategy": again.strategy,
        "subtitle": " · ".join(filter(None, [size, origin])),
        "totals": list(_totals(again)),
        "omissions": omissions,
        "notes": list(filter(None, [drawing.layout.note, *topology.notes, *again.notes])),
        "what": {what.name: what.value for what in Subject},
        "nodes": drawing.node_columns(),
        "lines": {"ends": list(chain.from_iterable(drawing.lines))},
        "tree": {"source": drawing.source, "receivers": drawing.receivers},
        "seat": recording.player.seat if again.strategy == "controller" else None,
        "changes": list(chain.from_iterable(changes)),
        "messages": list(chain.from_iterable(recording.messages)),
        "steps": list(_steps(again, recording.player.script.changes, drawing, ends)),
    }
    return HtmlPage(fill("events", _SCRIPTS, f"{title}: {again.strategy}", data), omissions)


def _omissions(timeline: Timeline, recording: TimelineRecording) -> Iterator[str]:
    figures = [[(s.messages, s.cost) for s in one.steps] for one in (timeline, recording.timeline)]
    if figures[0] != figures[1]:
        yield (
            "Played again, the timeline gave other figures, and those are shown. "
            "Another version of Treecast may have made this run."
        )
    if timeline.strategy == "rerun":
        yield "The messages of the protocol that is run again are counted, but not drawn."
    if recording.sampled:
        yield f"Of large events a sample is drawn, to stay near {MAX_MESSAGES:,} messages in all."


def _totals(timeline: Timeline) -> Iterator[tuple[str, str]]:
    summary = summarize(timeline)
    for title, key, form in (
        ("Events", "events", "{:,}"),
        ("Messages", "messages", "{:,}"),
        ("Median outage", "median_outage_ms", "{:,.1f} ms"),
        ("Dark time of a receiver", "mean_dark_ms", "{:,.1f} ms"),
        ("Cost over a fresh tree's", "cost_ratio", "{:.3f}"),
    ):
        if summary[key] is not None:
            yield title, form.format(summary[key])


def _steps(
    timeline: Timeline, changes: list[ResolvedEvent], drawing: Drawing, ends: list[tuple[int, int]]
) -> Iterator[dict[str, Any]]:
    places = {name: place for place, name in enumerate(drawing.ids)}

    def label(node: Hashable) -> str:
        return drawing.labels[places[str(node)]]

    steps = (timeline.initial, *timeline.steps)
    quiet_from = 0.0
    for number, step in enumerate(steps):
        quiet_from = max(quiet_from, step.at_ms + step.settle_ms)
        until = quiet_from if step.settled else steps[number + 1].at_ms
        outages = sorted(step.outages.items(), key=lambda outage: -outage[1])[:_MOST_OUTAGES]
        longest = max((time for _, time in outages if time < math.inf), default=0)
        focus: tuple[int, ...] = ()
        if number:
            what, target = changes[number - 1].what, changes[number - 1].target
            focus = ends[target] if what in ("link", "cost") else (target,)
        yield {
            "title": f"{number}. {describe(step.event, label)}" if number else "The first tree",
            "story": story_of(timeline.strategy, step),
            "from": round(step.at_ms, 3),
            "until": round(until, 3) + 0.001 * (until > step.at_ms),
            "restored": step.at_ms + longest,
            "focus": focus,
            "messages": step.messages,
            "outages": [(places[str(n)], None if t == math.inf else t) for n, t in outages],
            "facts": list(_facts(step)),
        }


def _facts(step: Step) -> Iterator[tuple[str, str]]:
    extra = f", and {step.overhead_messages:,} of overhead" if step.overhead_messages else ""
    yield "messages", f"{step.messages:,}{extra}"
    if kind_of(step.event) != "start":
        yield "at", f"{step.at_ms:,.1f} ms"
        yield "settled after", f"{step.settle_ms:,.1f} ms"
        yield "links changed", f"{step.links_changed:,}"
    yield "cost", f"{step.cost:,.10g}" + ("" if step.settled else ", in mid-repair")
    yield "a fresh tree's", f"{step.fresh_cost:,.10g}"
