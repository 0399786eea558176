"""Events, `TimelineOptions` and `Timeline` to and from their messages."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

from treecast.errors import InvalidInputError
from treecast.options import Options
from treecast.timelines.events import checked, place_of, renamed
from treecast.timelines.options import TimelineOptions
from treecast.timelines.result import Step, Timeline, top_down
from treecast.tree import TreeLink
from treecast.v1 import timeline_pb2 as pb
from treecast.v1 import tree_pb2
from treecast.wire.options import decode_options, encode_options
from treecast.wire.trees import decode_link, link_fields

_PLAIN_OPTIONS = (
    *("algorithm", "detection_ms", "default_delay_ms", "loss", "seed", "max_messages"),
    *("compute_ms", "install_ms", "reroute_threshold"),
)
_FIGURES = (
    *("at_ms", "settle_ms", "settled", "messages", "overhead_messages", "lost_messages"),
    *("links_changed", "cost", "fresh_cost", "fresh_messages"),
)


def encode_events(events: Iterable[Any]) -> list[pb.Event]:
    messages = []
    for number, event in enumerate(events):
        try:
            messages.append(pb.Event(**renamed(checked(event), str)))
        except InvalidInputError as error:
            place = place_of(event, number)
            raise InvalidInputError(f"{place}: {error}", f"events[{number}]") from None
    return messages


def encode_timeline_options(options: TimelineOptions) -> pb.TimelineOptions:
    try:
        return pb.TimelineOptions(
            strategy=options.strategy,
            controller=None if options.controller is None else str(options.controller),
            symmetrize=encode_options(Options(symmetrize=options.symmetrize)).symmetrize,
            **{name: getattr(options, name) for name in _PLAIN_OPTIONS},
        )
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"an option has an invalid value: {error}", "options") from error


def decode_timeline_options(message: pb.TimelineOptions) -> TimelineOptions:
    given: dict[str, Any] = {field.name: value for field, value in message.ListFields()}
    rule = decode_options(tree_pb2.Options(symmetrize=message.symmetrize)).symmetrize
    return replace(TimelineOptions(**given), symmetrize=rule)


def encode_timeline(timeline: Timeline) -> pb.Timeline:
    message = pb.Timeline(
        strategy=timeline.strategy,
        source=str(timeline.source),
        receivers=map(str, timeline.receivers),
        notes=timeline.notes,
        event_count=len(timeline.steps),
        messages=timeline.messages,
        cost_ratio=timeline.cost_ratio,
    )
    for receiver, duration_ms in timeline.dark_ms.items():
        message.dark.add(receiver=str(receiver), duration_ms=duration_ms)
    before: dict[int, TreeLink] = {}
    for step in (timeline.initial, *timeline.steps):
        links = {link.index: link for link in step.links}
        encoded = pb.Step(
            event=pb.Event(**renamed(step.event, str)) if step.event else None,
            outage_ms=step.outage_ms,
            missing_cost=step.missing_cost,
            unreached=map(str, step.unreached),
            dropped_links=sorted(before.keys() - links.keys()),
            **{name: getattr(step, name) for name in _FIGURES},
        )
        for receiver, duration_ms in step.outages.items():
            encoded.outages.add(receiver=str(receiver), duration_ms=duration_ms)
        for link in step.links:
            if before.get(link.index) is not link and before.get(link.index) != link:
                encoded.new_links.add(**link_fields(link))
        (message.steps.add() if step.event else message.initial).CopyFrom(encoded)
        before = links
    return message


def decode_timeline(
    message: pb.Timeline,
    node: Callable[[str], Hashable] = str,
    own_key: Callable[[TreeLink], TreeLink] = lambda link: link,
) -> Timeline:
    """`node` gives back the caller's own name for an ID, and `own_key` likewise a link's key."""
    source, steps = node(message.source), []
    links: dict[int, TreeLink] = {}
    for step in (message.initial, *message.steps):
        for index in step.dropped_links:
            del links[index]
        links |= {link.index: own_key(decode_link(link, node)) for link in step.new_links}
        decoded = Step(
            event=renamed(checked(step.event), node) if step.HasField("event") else {},
            outages={node(outage.receiver): outage.duration_ms for outage in step.outages},
            unreached=tuple(map(node, step.unreached)),
            missing_cost=step.missing_cost if step.HasField("missing_cost") else None,
            links=top_down(source, links.values()),
            **{name: getattr(step, name) for name in _FIGURES},
        )
        steps.append(decoded)
    return Timeline(
        strategy=message.strategy,
        source=source,
        receivers=tuple(map(node, message.receivers)),
        initial=steps[0],
        steps=tuple(steps[1:]),
        notes=tuple(message.notes),
        dark_ms={node(one.receiver): one.duration_ms for one in message.dark},
    )
