"""Plays events on a network, and steps each node when news, a message or its alarm reaches it."""

import heapq
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from treecast_emulator.errors import OverBudgetError, RuleViolationError
from treecast_emulator.fabric.messages import MAX_WORDS
from treecast_emulator.timelines.links import (
    NO_SESSION,
    Agenda,
    CausingEvent,
    LinkDirection,
    LinkMessage,
    LinkState,
    Transport,
)
from treecast_emulator.timelines.node import WORD_BITS, Node, Port
from treecast_emulator.timelines.packets import PacketObserver
from treecast_emulator.timelines.stream_observer import StreamObserver

_STEPS_BETWEEN_CHECKS = 2048
_A_WORD = f"a whole number from 0 to 2^{WORD_BITS} - 1"

Program = Callable[[int], tuple[type[Node[Any]], dict[str, Any]]]
"""Gives a node, whenever it starts, its class and any inputs of its own."""


def everywhere(kind: type[Node[Any]]) -> Program:
    return lambda _node: (kind, {})


class LinkSpec(NamedTuple):
    tail: int
    head: int
    cost: int
    delay_ns: int
    reverse_delay_ns: int
    up: bool = True


class SentMessage(NamedTuple):
    """One row of a trace."""

    at_ns: int
    event: int
    """The number of the event that caused it; -1 while setting up."""
    sender: int
    receiver: int
    link: int
    kind: str
    words: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Conditions:
    detection_ns: int = 0
    """How long the ends of a link take to learn that it has changed."""
    loss: float = 0.0
    seed: int = 0
    max_messages: int | None = None
    """Overhead counts toward it too."""
    monitor: Callable[[int], None] | None = None
    """Called often with the messages so far. It stops the run by raising."""
    trace: Callable[[SentMessage], None] | None = None


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The network and the group at the start. A node's ports are in the order of `links`."""

    node_count: int
    links: Sequence[LinkSpec]
    source: int
    receivers: Collection[int]
    nodes_down: Collection[int] = ()


class Engine:
    """Call `set_up`. Then, for each event: `run` up to it, `begin_event`, and make the change."""

    def __init__(
        self,
        scenario: Scenario,
        program: Program,
        conditions: Conditions,
    ) -> None:
        self.scenario = scenario
        self.conditions = conditions
        self.agenda = Agenda()
        self.causes = [self.agenda.cause]
        """Setting up, then each event."""
        self.members = set(scenario.receivers)
        self.links: list[LinkState] = []
        self.channels: list[list[LinkDirection]] = [[] for _ in range(scenario.node_count)]
        """By node and port."""
        self._program = program
        self._spent = self._closed_spent = self._closed_causes = 0
        self._transport = Transport(self.agenda, self._deliver, conditions.loss, conditions.seed)
        self._forward: list[LinkDirection] = []
        down = set(scenario.nodes_down)
        for number, spec in enumerate(scenario.links):
            working = spec.up and spec.tail not in down and spec.head not in down
            self.links.append(link := LinkState(number, spec.cost, spec.up, working))
            ahead = self._add_channel(link, spec.tail, spec.delay_ns)
            back = self._add_channel(link, spec.head, spec.reverse_delay_ns)
            ahead.back, back.back = back, ahead
            self._forward.append(ahead)
        self.nodes: list[Node[Any] | None] = [
            None if node in down else self._new_node(node) for node in range(scenario.node_count)
        ]
        self.stream = StreamObserver(self.nodes, self.channels, scenario.source)
        self.packets = PacketObserver(self.agenda, self.nodes, self.channels, scenario.source)

    def set_up(self, parent_links: Sequence[int] | None) -> None:
        """Hand each node its own part of the first tree, if there is one, and let all settle."""
        for node in filter(None, self.nodes):
            if parent_links is not None:
                node.preload(*self.ports_in_tree(node, parent_links))
        for node in filter(None, self.nodes):
            self._observe(node.id)
            self.step(node, node.start)
        self.run()
        self.packets.outages.clear()
        self.packets.dark_ns.clear()

    def ports_in_tree(self, node: Node[Any], parent_links: Sequence[int]) -> tuple[Any, Any]:
        """A node's parent port and child ports, in a tree given by each node's link upward."""
        ends = list(zip(node.ports, self.channels[node.id], strict=True))
        upward = (port for port, way in ends if parent_links[node.id] == way.link.number)
        below = (port for port, way in ends if parent_links[way.back.sender] == way.link.number)
        return next(upward, None), tuple(below)

    def run(self, until_ns: int | None = None) -> bool:
        """Play all that comes before this time, and say whether the network has gone quiet."""
        agenda, pending, steps = self.agenda, self.agenda.pending, 0
        while pending and (until_ns is None or pending[0][0] < until_ns):
            agenda.now, _, agenda.cause, action, arguments = heapq.heappop(pending)
            action(*arguments)
            steps += 1
            if steps % _STEPS_BETWEEN_CHECKS == 0:
                self.check_budget()
        agenda.now = max(agenda.now, until_ns or 0)
        self.check_budget()
        return not pending

    def check_budget(self) -> int | None:
        """Report progress, enforce the budget, and return what is left of it."""
        # While the network is quiet no earlier event can add to its count.
        busy = self.causes[self._closed_causes :]
        spent = self._closed_spent + sum(cause.messages + cause.overhead_messages for cause in busy)
        self._spent = spent
        budget = self.conditions.max_messages
        if budget is not None and spent > budget:
            raise OverBudgetError(f"the timeline went past its budget of {budget:,} messages")
        if self.conditions.monitor:
            self.conditions.monitor(spent)
        return None if budget is None else budget - spent

    def joins_source(self, node: int) -> bool:
        """Whether working links lead from this node to the source."""
        seen, pending = {node}, [node]
        while pending and self.scenario.source not in seen:
            ways = self.channels[pending.pop()]
            found = {way.back.sender for way in ways if way.link.working} - seen
            seen |= found
            pending += found
        return self.scenario.source in seen

    def begin_event(self, timed: bool = False) -> CausingEvent:
        """An event that is not `timed` has waited for the network to go quiet."""
        agenda = self.agenda
        agenda.cause = CausingEvent(len(self.causes) - 1, agenda.now, agenda.now)
        self.causes.append(agenda.cause)
        if not agenda.pending:
            if not timed:
                self.packets.give_up(self.causes[-2].at_ns)
            self.check_budget()
            self._closed_causes, self._closed_spent = len(self.causes) - 1, self._spent
        return agenda.cause

    def set_member(self, node_id: int, member: bool) -> None:
        """Membership outlasts a node's failure, as its hosts ask for the stream again."""
        if member != (node_id in self.members):
            self.members ^= {node_id}
            if node := self.nodes[node_id]:
                node.is_member = member
                self._observe(node_id)
                self.step(node, node.membership_changed)

    def set_link(self, link: int, up: bool) -> None:
        self.links[link].enabled = up
        self._update_link(self._forward[link])

    def set_node(self, node_id: int, up: bool) -> None:
        if up == (self.nodes[node_id] is not None):
            return
        for channel in self.channels[node_id]:
            channel.open(NO_SESSION)
        node = self.nodes[node_id] = self._new_node(node_id) if up else None
        for channel in self.channels[node_id]:
            self._update_link(channel)
        self._observe(node_id)
        if node:
            self.step(node, node.start)

    def set_cost(self, link: int, cost: int) -> None:
        if cost != self.links[link].cost:
            self.links[link].cost = cost
            self._tell_ends(self._forward[link], self._learn_cost, cost)

    def step(self, node: Node[Any], action: Callable[..., None], *arguments: Any) -> None:
        """Let a node act, and carry out what it asked for."""
        agenda = self.agenda
        parent, children = node.parent, node.children
        node.now = agenda.now
        action(*arguments)
        if node.outbox:
            self._post(node)
        if node.alarms:
            for delay_ns, alarm, its_arguments in node.alarms:
                if delay_ns < 0:
                    raise RuleViolationError(f"node {node.id} set an alarm in the past")
                agenda.add(agenda.now + delay_ns, self._ring, node, alarm, its_arguments)
            node.alarms.clear()
        if node.parent is not parent or node.children is not children:
            self._check_tree_ports(node)
            agenda.cause.last_ns = agenda.now
            self._observe(node.id)

    def _observe(self, node: int) -> None:
        self.stream.update(node)
        self.packets.update(node)

    @staticmethod
    def _check_tree_ports(node: Node[Any]) -> None:
        # A list could change in place, and the observers would miss that.
        if not isinstance(node.children, tuple):
            raise RuleViolationError(
                f"node {node.id} holds `children` that are no tuple; use add_child and remove_child"
            )
        for port in node.children if node.parent is None else (node.parent, *node.children):
            _require_own(node, port, "has as its parent or child")

    def _post(self, node: Node[Any]) -> None:
        cause, channels, trace = self.agenda.cause, self.channels[node.id], self.conditions.trace
        for port, kind, words in node.outbox:
            _require_own(node, port, "sent on")
            channel = channels[port.number]
            if len(words) > MAX_WORDS:
                raise self._violation(channel, f"more than {MAX_WORDS} words")
            for word in words:
                if not isinstance(word, int) or word >> WORD_BITS:
                    raise self._violation(channel, f"{word!r}, which is no word ({_A_WORD}),")
            if channel.session == NO_SESSION:
                raise self._violation(channel, "on a port that it knows to be down")
            cause.messages += 1
            leaves = self._transport.send(channel, LinkMessage(kind, words, cause))
            if trace:
                ends = node.id, channel.back.sender
                trace(SentMessage(leaves, cause.number, *ends, channel.link.number, kind, words))
        node.outbox.clear()

    def _violation(self, channel: LinkDirection, what: str) -> RuleViolationError:
        return RuleViolationError(
            f"node {channel.sender} sent {what} on link {channel.sender} - {channel.back.sender}, "
            f"at {self.agenda.now:,} ns"
        )

    def _deliver(self, channel: LinkDirection, message: LinkMessage) -> None:
        node = self.nodes[channel.back.sender]
        assert node is not None  # Or the link's session would have ended.
        cause = self.agenda.cause = message.cause
        cause.last_ns = self.agenda.now
        handler = getattr(node, "on_" + message.kind, None)
        if handler is None:
            kind = message.kind
            raise self._violation(channel, f"the kind {kind!r}, which has no method on_{kind},")
        self.step(node, handler, node.ports[channel.back.port], *message.words)

    def _ring(self, node: Node[Any], alarm: Callable[..., None], arguments: Any) -> None:
        if self.nodes[node.id] is node:
            self.step(node, alarm, *arguments)

    def _add_channel(self, link: LinkState, sender: int, delay_ns: int) -> LinkDirection:
        channels = self.channels[sender]
        channels.append(LinkDirection(link, sender, len(channels), delay_ns))
        return channels[-1]

    def _new_node(self, node: int) -> Node[Any]:
        kind, inputs = self._program(node)
        ports = [
            kind.port_type(way.port, way.link.cost, way.delay_ns, way.session != NO_SESSION)
            for way in self.channels[node]
        ]
        return kind(node, node == self.scenario.source, node in self.members, ports, **inputs)

    def _update_link(self, channel: LinkDirection) -> None:
        link, ends = channel.link, (channel.sender, channel.back.sender)
        working = link.enabled and all(self.nodes[end] for end in ends)
        if working != link.working:
            link.working = working
            link.session += 1
            link.session_ends.append(self.agenda.now)
            self._tell_ends(channel, self._learn_state, link.session if working else NO_SESSION)
            for end in ends:
                self._observe(end)

    def _tell_ends(self, channel: LinkDirection, learn: Callable[..., None], news: int) -> None:
        at_ns = self.agenda.now + self.conditions.detection_ns
        for end in (channel, channel.back):
            if node := self.nodes[end.sender]:
                self.agenda.add(at_ns, self._tell, node, end, learn, news)

    def _tell(
        self, node: Node[Any], end: LinkDirection, learn: Callable[..., None], news: int
    ) -> None:
        if self.nodes[node.id] is node:
            self.agenda.cause.last_ns = self.agenda.now
            learn(node, end, news)

    def _learn_state(self, node: Node[Any], channel: LinkDirection, session: int) -> None:
        channel.open(session)
        port = node.ports[channel.port]
        port.up = session != NO_SESSION
        self.step(node, node.link_up if port.up else node.link_down, port)

    def _learn_cost(self, node: Node[Any], channel: LinkDirection, cost: int) -> None:
        port = node.ports[channel.port]
        before, port.cost = port.cost, cost
        self.step(node, node.cost_changed, port, before)


def _require_own(node: Node[Any], port: object, use: str) -> None:
    number = port.number if isinstance(port, Port) else len(node.ports)
    if not (0 <= number < len(node.ports) and node.ports[number] is port):
        raise RuleViolationError(f"node {node.id} {use} {port!r}, which is none of its `ports`")
