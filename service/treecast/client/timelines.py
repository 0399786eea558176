"""The client's calls on timelines."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

from treecast.client.topologies import LocalGraph, as_topology
from treecast.client.trees import TreeCalls, group_fields
from treecast.report.notebook import drawable_timeline
from treecast.timelines.files import read_events
from treecast.timelines.options import TimelineOptions
from treecast.timelines.result import Timeline
from treecast.tree import TreeLink
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.timelines import decode_timeline, encode_events, encode_timeline_options

Events = Iterable[Mapping[str, Any]] | str | os.PathLike[str]


class TimelineArguments(TypedDict, total=False):
    """As in `treecast.emulate`, and a `request_id` that makes a retry safe."""

    weight: str | None
    default_cost: float | None
    symmetrize: Literal["max", "mean", "min"] | None
    algorithm: str | None
    controller: Hashable | None
    detection_ms: float
    default_delay_ms: float
    loss: float
    seed: int
    max_messages: int | None
    compute_ms: float | None
    install_ms: float | None
    reroute_threshold: float | None
    request_id: str


class TimelineCalls(TreeCalls):
    def emulate(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None,
        receivers: Iterable[Hashable] | None,
        events: Events,
        strategy: str = "dst-live",
        **options: Unpack[TimelineArguments],
    ) -> Timeline:
        """`treecast.emulate` on the server, which also stores the timeline as a run.

        `graph` may also be the name of a stored topology. Its nodes then come back as text, as do
        those that events add.
        """
        if isinstance(graph, str):
            run = self.emulate_timeline(graph, source, receivers, events, strategy, **options)
            return drawable_timeline(decode_timeline(run.timeline), None)
        costs = options.pop("weight", "weight"), options.pop("default_cost", None)
        topology = as_topology(graph, *costs)
        run = self.emulate_timeline(topology, source, receivers, events, strategy, **options)
        names = {str(node): node for node in topology.nodes}

        def own_key(link: TreeLink) -> TreeLink:
            if link.index >= len(topology.tails):
                return link
            tail, head = topology.tails[link.index], topology.heads[link.index]
            parent = tail if topology.nodes[tail] == link.parent else head
            return replace(link, key=topology.key_from(link.index, parent))

        timeline = decode_timeline(run.timeline, lambda text: names.get(text, text), own_key)
        return drawable_timeline(timeline, topology)

    def emulate_timeline(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None,
        receivers: Iterable[Hashable] | None,
        events: Events,
        strategy: str = "dst-live",
        **options: Unpack[TimelineArguments],
    ) -> pb.Run:
        """As `emulate`, but returns the stored run."""
        with self._timeline_request(graph, source, receivers, events, strategy, options) as request:
            return self._whole_run(self._call(self._trees.EmulateTimeline, request))

    def submit_timeline(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None,
        receivers: Iterable[Hashable] | None,
        events: Events,
        strategy: str = "dst-live",
        **options: Unpack[TimelineArguments],
    ) -> pb.Run:
        """As `emulate_timeline`, but returns at once; follow it like any submitted run."""
        with self._timeline_request(graph, source, receivers, events, strategy, options) as request:
            submission = pb.SubmitRunRequest(timeline=request)
            return self._whole_run(self._call(self._trees.SubmitRun, submission))

    @contextmanager
    def _timeline_request(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None,
        receivers: Iterable[Hashable] | None,
        events: Events,
        strategy: str,
        arguments: TimelineArguments,
    ) -> Iterator[pb.EmulateTimelineRequest]:
        options: dict[str, Any] = dict(arguments)
        costs = options.pop("weight", "weight"), options.pop("default_cost", None)
        if isinstance(events, str | os.PathLike):
            events = read_events(events)[0]
        request = pb.EmulateTimelineRequest(
            request_id=options.pop("request_id", ""),
            events=encode_events(events),
            options=encode_timeline_options(TimelineOptions(strategy=strategy, **options)),
            **group_fields(source, receivers),
        )
        with self._network(request, graph, *costs):
            yield request
