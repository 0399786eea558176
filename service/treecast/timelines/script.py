"""Checks events against a topology, before anything runs, and turns their names into positions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from treecast.editor import Editor, LinkState
from treecast.errors import InvalidInputError, LimitError
from treecast.routing.search import by_side
from treecast.timelines.events import NODE_KINDS, checked, place_of
from treecast.timelines.options import MAX_EVENTS, MAX_NODE_EVENTS, MAX_SIZE
from treecast.timelines.result import kind_of
from treecast.topology import NO_PORT, Topology


class ResolvedEvent(NamedTuple):
    """An event as one change to one node or link."""

    event: dict[str, Any]
    """With nodes named by ID."""
    what: str
    """`member`, `node`, `link` or `cost`."""
    target: int
    """The position of a node or a link."""
    value: Any
    """Whether it is now a member, or up; or the costs from its tail and from its head."""
    former_links: tuple[int, ...] = ()
    """Those that a removed node had. They stay down when it is added again."""


@dataclass(frozen=True)
class Script:
    """A timeline's events, checked, and the network that they are played on."""

    topology: Topology
    """With all that the events will add, at the end and down."""
    changes: list[ResolvedEvent]
    notes: list[str]


def write_script(
    topology: Topology,
    source: int,
    receivers: Iterable[int],
    events: Iterable[Any],
    symmetric: bool = False,
) -> Script:
    """Check and resolve all events. `symmetric` refuses events that give a link two costs."""
    if isinstance(events, str | bytes | Mapping) or not isinstance(events, Iterable):
        raise InvalidInputError('events must be a list, such as [{"join": "a"}]', "events")
    listed = list(islice(events, MAX_EVENTS + 1))
    if len(listed) > MAX_EVENTS:
        raise LimitError(f"the timeline has more than {MAX_EVENTS:,} events, which is the limit")
    if len(topology.nodes) + len(topology.tails) > MAX_SIZE:
        raise LimitError(f"a timeline's topology may have at most {MAX_SIZE:,} nodes and links")
    if len(topology.nodes) * len(listed) > MAX_NODE_EVENTS:
        raise LimitError(f"a timeline's nodes times its events may be at most {MAX_NODE_EVENTS:,}")
    writer = _Writer(topology, source, receivers, symmetric)
    changes, idle, latest = [], [], 0.0
    for number, given in enumerate(listed):
        try:
            event = checked(given)
            if (at_ms := event.get("at_ms", latest)) < latest:
                raise InvalidInputError(
                    f"at_ms is {at_ms:g}, but an earlier event is at {latest:g}; "
                    "put the events in order of time"
                )
            latest = at_ms
            change, has_effect = writer.resolve(event)
            changes.append(change)
            if not has_effect:
                idle.append(place_of(given, number))
        except InvalidInputError as error:
            message = f"{place_of(given, number)}: {error}"
            raise type(error)(message, f"events[{number}]") from None
    notes = [f"events that change nothing: {len(idle):,}, the first at {idle[0]}"] if idle else []
    return Script(writer.whole_topology(), changes, notes)


class _Writer:
    """Keeps the members, and has the editor interpret every other event."""

    def __init__(
        self, topology: Topology, source: int, receivers: Iterable[int], symmetric: bool
    ) -> None:
        self._topology, self._source, self._symmetric = topology, source, symmetric
        self._members = set(receivers)
        self._added_nodes: list[Mapping[str, Any]] = []
        self._added_links: list[Mapping[str, Any]] = []
        sides: defaultdict[int, list[int]] = defaultdict(list)
        for side, node in enumerate(by_side(topology.tails, topology.heads).tolist()):
            sides[node].append(side)
        backs = topology.costs if topology.reverse_costs is None else topology.reverse_costs
        self._editor = Editor(
            topology,
            {str(node): position for position, node in enumerate(topology.nodes)},
            sides.__getitem__,
            (topology.tail_ports, topology.head_ports),
            topology.costs != backs,
        )

    def resolve(self, event: dict[str, Any]) -> tuple[ResolvedEvent, bool]:
        """The event in the network's terms, and whether it changes anything."""
        kind = kind_of(event)
        if kind in NODE_KINDS:
            return self._node_event(event, kind)
        if kind == "add_node":
            return self._add_node(event), True
        if kind == "add_link":
            return self._add_link(event), True
        return self._link_event(event, kind)

    def whole_topology(self) -> Topology:
        """The topology with all that the events add, at its end and down."""
        topology = self._topology
        if self._added_nodes:
            topology = _with_nodes(topology, self._added_nodes)
        return _with_links(topology, self._added_links) if self._added_links else topology

    def _node_event(self, event: dict[str, Any], kind: str) -> tuple[ResolvedEvent, bool]:
        target = self._editor.find_node(event[kind])
        if target == self._source and kind in ("leave", "remove_node"):
            raise InvalidInputError(f"{kind} names the source; node_down would make it fail")
        state, value = self._editor.node(target), kind in ("join", "node_up")
        if kind in ("join", "leave"):
            what, before = "member", target == self._source or target in self._members
            (self._members.add if value else self._members.discard)(target)
        else:
            what, before = "node", not state.down
            self._editor.apply(kind, state.id)
        return ResolvedEvent(event | {kind: state.id}, what, target, value), before != value

    def _link_event(self, event: dict[str, Any], kind: str) -> tuple[ResolvedEvent, bool]:
        editor, content = self._editor, event[kind]
        selector = content["link"] if kind == "set_cost" else content
        target, near, far = editor.find_link(selector)
        selector = selector | {"tail": editor.node(near).id, "head": editor.node(far).id}
        link = editor.link(target)
        if kind != "set_cost":
            was_up, is_up = not link.down, kind == "link_up"
            editor.apply(kind, selector)
            return ResolvedEvent(event | {kind: selector}, "link", target, is_up), was_up != is_up
        if link.one_way:
            raise InvalidInputError("the link is one-way, and so no part of a timeline")
        before, content = self._costs(link), content | {"link": selector}
        editor.apply(kind, content)
        costs = self._checked_costs(link)
        return ResolvedEvent(event | {kind: content}, "cost", target, costs), costs != before

    def _add_node(self, event: dict[str, Any]) -> ResolvedEvent:
        editor = self._editor
        target = editor.apply("add_node", event["add_node"])
        if target == len(self._topology.nodes) + len(self._added_nodes):
            self._added_nodes.append(event["add_node"])
        former = (at for at, link in editor.links.items() if target in (link.tail, link.head))
        return ResolvedEvent(event, "node", target, True, tuple(former))

    def _add_link(self, event: dict[str, Any]) -> ResolvedEvent:
        editor, content = self._editor, event["add_link"]
        link = editor.link(target := editor.apply("add_link", content))
        cost, reverse_cost = self._checked_costs(link)
        known = {"tail": link.tail, "head": link.head, "cost": cost, "reverse_cost": reverse_cost}
        self._added_links.append(content | known)
        ends = {"tail": editor.node(link.tail).id, "head": editor.node(link.head).id}
        return ResolvedEvent(event | {"add_link": content | ends}, "link", target, True)

    @staticmethod
    def _costs(link: LinkState) -> tuple[float, float]:
        return link.cost, link.cost if link.reverse_cost is None else link.reverse_cost

    def _checked_costs(self, link: LinkState) -> tuple[float, float]:
        ahead, back = self._costs(link)
        if ahead == back:
            link.reverse_cost = None  # In a timeline two equal costs are one, as in its topology.
        elif self._symmetric:
            raise InvalidInputError(
                f"the link would cost {ahead:g} one way and {back:g} back; "
                "symmetrize the costs by max, mean or min"
            )
        return ahead, back


def _with_nodes(old: Topology, nodes: Sequence[Mapping[str, Any]]) -> Topology:
    def column(values: Any, field: str, unknown: Any) -> Any:
        return _extended(values, len(old.nodes), [node.get(field) for node in nodes], unknown)

    return replace(
        old,
        nodes=[*old.nodes, *(node["id"] for node in nodes)],
        labels=[*(old.labels or [""] * len(old.nodes)), *(one.get("label", "") for one in nodes)],
        down_nodes=_extended(old.down_nodes, len(old.nodes), [True] * len(nodes), False),
        hosts=column(old.hosts, "host", False),
        longitudes=column(old.longitudes, "longitude", math.nan),
        latitudes=column(old.latitudes, "latitude", math.nan),
        access_ports=None,  # A timeline does not read them.
    )


def _with_links(old: Topology, links: Sequence[Mapping[str, Any]]) -> Topology:
    def column(values: Any, field: str, unknown: Any = None) -> Any:
        return _extended(values, len(old.tails), [link.get(field) for link in links], unknown)

    links = [{"reverse_delay_ms": link.get("delay_ms"), **link} for link in links]
    costs_back = old.costs if old.reverse_costs is None else old.reverse_costs
    delays_back = old.delays_ms if old.reverse_delays_ms is None else old.reverse_delays_ms
    return replace(
        old,
        tails=column(old.tails, "tail", -1).astype(np.int32),
        heads=column(old.heads, "head", -1).astype(np.int32),
        costs=column(old.costs, "cost", math.nan),
        reverse_costs=column(costs_back, "reverse_cost", math.nan),
        keys=column(old.keys, "key"),
        reverse_keys=old.reverse_keys and column(old.reverse_keys, "key"),
        tail_ports=column(old.tail_ports, "tail_port", NO_PORT),
        head_ports=column(old.head_ports, "head_port", NO_PORT),
        tail_interfaces=column(old.tail_interfaces, "tail_interface"),
        head_interfaces=column(old.head_interfaces, "head_interface"),
        delays_ms=column(old.delays_ms, "delay_ms", math.nan),
        reverse_delays_ms=column(delays_back, "reverse_delay_ms", math.nan),
        down_links=_extended(old.down_links, len(old.tails), [True] * len(links), False),
        # A timeline reads none of these.
        capacities_mbps=None,
        reverse_capacities_mbps=None,
        attributes={},
    )


def _extended(column: Any, count: int, values: list[Any], unknown: Any) -> Any:
    """A column of `count` values with more. It is a list if `unknown` is `None`, else an array."""
    if column is None and all(value is None for value in values):
        return None
    if unknown is None:
        return [*(column or [None] * count), *values]
    known = np.full(count, unknown) if column is None else column
    return np.append(known, [unknown if value is None else value for value in values])
