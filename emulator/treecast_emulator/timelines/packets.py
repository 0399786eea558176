"""Follows the stream's packets over the links' delays, and times each receiver's outages."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from treecast_emulator.timelines.links import Agenda, LinkDirection
from treecast_emulator.timelines.node import Node


@dataclass(frozen=True, slots=True, eq=False)
class _Trail:
    """The nodes that some packets have passed, the latest first."""

    node: int
    earlier: "_Trail | None" = None

    def passes(self, node: int) -> bool:
        trail: _Trail | None = self
        while trail and trail.node != node:
            trail = trail.earlier
        return trail is not None


_NEW = _Trail(-1)


class PacketObserver:
    """The source sends without pause. An outage runs from a receiver's last packet to its next.

    A node takes packets from its parent and copies them to its children. A link that fails loses
    those that are on it. Only the moments at which a flow starts, stops or changes its way are
    played, and no node learns anything from them.
    """

    def __init__(
        self,
        agenda: Agenda,
        nodes: Sequence[Node[Any] | None],
        channels: Sequence[Sequence[LinkDirection]],
        source: int,
    ) -> None:
        self.outages: defaultdict[int, dict[int, float]] = defaultdict(dict)
        """Nanoseconds, by the event that began the outage and by receiver."""
        self.dark_ns: Counter[int] = Counter()
        """By receiver, over all events."""
        self.watcher: Callable[[int, bool], None] | None = None
        """Told whenever a receiver goes dark, or is dark no longer."""
        self._agenda = agenda
        self._nodes = nodes
        self._channels = channels
        self._source = source
        self._receiving: dict[int, _Trail | None] = {}
        self._leaving: dict[LinkDirection, _Trail | None] = {}
        self._arriving: dict[LinkDirection, _Trail | None] = {}
        self._dark: dict[int, tuple[int, int]] = {}
        """For each receiver without packets: since when, and by which event."""
        self._stranded: set[int] = set()

    def update(self, node_id: int) -> None:
        """Something has changed at this node, or on one of its links."""
        node, channels = self._nodes[node_id], self._channels[node_id]
        trail = self._receive(node_id)
        outputs = {port.number for port in node.children} if node else ()
        for channel in channels:
            leaving = trail if channel.port in outputs else None
            if not channel.link.working:
                self._leaving[channel] = self._arriving[channel] = None
            elif leaving is not self._leaving.get(channel):
                self._leaving[channel] = leaving
                at_ns = self._agenda.now + channel.delay_ns
                self._agenda.add(at_ns, self._arrive, channel, channel.link.session, leaving)
        self._time_outage(node_id, bool(node and node.is_member and not trail))

    def give_up(self, last_event_ns: int) -> None:
        """The network is quiet and no event is due, so whoever is dark would stay so for ever.

        How long a strategy took to go quiet is no outage, so dark time stops at the last event.
        If another event follows, it starts again from there.
        """
        for node, (since, event) in self._dark.items():
            self.dark_ns[node] += max(0, last_event_ns - since)
            if node not in self._stranded:
                self.outages[event][node] = math.inf
        self._stranded = set(self._dark)
        self._dark = dict.fromkeys(self._dark, (self._agenda.now, self._agenda.cause.number))

    def _arrive(self, channel: LinkDirection, session: int, trail: _Trail | None) -> None:
        if session == channel.link.session:
            self._arriving[channel] = trail
            self.update(channel.back.sender)

    def _receive(self, node_id: int) -> _Trail | None:
        node, arriving = self._nodes[node_id], None
        if node and node_id == self._source:
            arriving = _NEW
        elif node and node.parent:
            channel = self._channels[node_id][node.parent.number].back
            arriving = self._arriving.get(channel) if channel.link.working else None
        trail = self._receiving.get(node_id)
        if arriving is not (trail.earlier if trail else None):
            # Packets that come round a loop are not the stream.
            looped = arriving and node_id in self._receiving and arriving.passes(node_id)
            trail = _Trail(node_id, arriving) if arriving and not looped else None
            self._receiving[node_id] = trail
        return trail

    def _time_outage(self, node: int, dark: bool) -> None:
        if dark == (node in self._dark):
            return
        now, cause = self._agenda.now, self._agenda.cause
        if dark:
            self._dark[node] = now, cause.number
        else:
            since, event = self._dark.pop(node)
            self._stranded.discard(node)
            if now > since:
                self.outages[event][node] = self.outages[event].get(node, 0) + now - since
                self.dark_ns[node] += now - since
        cause.last_ns = now
        if self.watcher:
            self.watcher(node, dark)
