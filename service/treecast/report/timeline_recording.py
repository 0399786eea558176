"""Plays a timeline again, and notes each message and each change to the stream."""

import random
from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from treecast.options import Control, Progress
from treecast.solving.prepared import NS_PER_MS
from treecast.timelines.options import TimelineOptions
from treecast.timelines.playing import Player
from treecast.timelines.result import Timeline
from treecast.topology import Topology
from treecast_emulator.timelines.engine import SentMessage
from treecast_emulator.timelines.links import LinkDirection

MAX_MESSAGES = 120_000
NO_LINK = -1

SEARCH, NEWS, TREE = range(3)
_ROLES = {
    **dict.fromkeys(("probe", "echo", "wait", "wake", "hint"), SEARCH),
    **dict.fromkeys(("route", "withdraw", "port", "member", "done", "news", "epoch"), NEWS),
}


class Subject(IntEnum):
    """What a change concerns. The page's scripts get these by name."""

    MEMBER = 0
    FED = 1
    UPLINK = 2
    NODE_DOWN = 3
    LINK_DOWN = 4
    DARK = 5


class TimelineRecording:
    """Nodes and links are positions in `player.network.topology`, and times are milliseconds."""

    def __init__(
        self,
        topology: Topology,
        timeline: Timeline,
        options: TimelineOptions,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.changes: list[tuple[int, float, Subject, int, int]] = []
        """The step, the time, what, its node or link, and a truth or a link."""
        self.messages: list[tuple[float, float, int, int, int]] = []
        """When it leaves, its delay, its ends and its role."""
        self.sampled = False
        self._state: dict[tuple[Subject, int], int] = {}
        self._draws = random.Random(0)
        self._shares = _shares([step.messages for step in timeline.steps])
        events = [step.event for step in timeline.steps]
        group = timeline.source, timeline.receivers
        self.player = player = Player(topology, *group, events, options, Control(progress=progress))
        player.set_up(self._note_message)
        self._note_start()
        player.engine.stream.watcher = self._note_stream
        player.engine.packets.watcher = self._note_packets
        for change in player.script.changes:
            player.play(change)
            if change.what == "member" and change.target != player.network.source:
                self._note(Subject.MEMBER, change.target, change.value)
            elif change.what == "node":
                self._note(Subject.NODE_DOWN, change.target, not change.value)
                for link in change.former_links:
                    self._note(Subject.LINK_DOWN, link, link)
            elif change.what == "link":
                self._note(
                    Subject.LINK_DOWN, change.target, NO_LINK if change.value else change.target
                )
        self.timeline = player.finish()
        self.messages.sort()

    def _note_start(self) -> None:
        network, stream = self.player.network, self.player.engine.stream
        topology = network.topology
        for node in sorted(network.members):
            self._note(Subject.MEMBER, node, True)
        for node in _marked(topology.down_nodes):
            self._note(Subject.NODE_DOWN, node, True)
        for link in _marked(topology.down_links):
            self._note(Subject.LINK_DOWN, link, link)
        self._note(Subject.FED, network.source, True)
        for _, child, link in stream.tree():
            self._note(Subject.FED, network.positions[child], True)
            self._note(Subject.UPLINK, network.positions[child], network.link_positions[link])

    def _note_stream(self, node_id: int, uplink: LinkDirection | None, fed: bool) -> None:
        network = self.player.network
        link = network.link_positions[uplink.link.number] if uplink else NO_LINK
        self._note(Subject.FED, network.positions[node_id], fed)
        self._note(Subject.UPLINK, network.positions[node_id], link)

    def _note_packets(self, node_id: int, dark: bool) -> None:
        self._note(Subject.DARK, self.player.network.positions[node_id], dark)

    def _note(self, what: Subject, target: int, value: int) -> None:
        if self._state.get((what, target)) != value:
            self._state[what, target] = value
            engine = self.player.engine
            now = self._time(engine.agenda.now)
            self.changes.append((len(engine.causes) - 1, now, what, target, int(value)))

    def _note_message(self, sent: SentMessage) -> None:
        if self._draws.random() >= self._shares[sent.event]:
            self.sampled = True
            return
        network = self.player.network
        link = network.scenario.links[sent.link]
        delay = link.delay_ns if link.tail == sent.sender else link.reverse_delay_ns
        ends = network.positions[sent.sender], network.positions[sent.receiver]
        role = _ROLES.get(sent.kind, TREE)
        if sent.kind == "confirm" and self.player.options.strategy != "dst-live":
            role = NEWS
        self.messages.append((self._time(sent.at_ns), round(delay / NS_PER_MS, 3), *ends, role))

    def _time(self, at_ns: int) -> float:
        return round((at_ns - self.player.start_ns) / NS_PER_MS, 3)


def _marked(mask: NDArray[np.bool_] | None) -> list[int]:
    return [] if mask is None else [int(position) for position in np.flatnonzero(mask)]


def _shares(counts: list[int]) -> list[float]:
    """The share of each event's messages to keep. Small events keep all of theirs."""
    room, most = MAX_MESSAGES, float(max(counts, default=0))
    for taken, count in enumerate(sorted(counts)):
        if count * (len(counts) - taken) > room:
            most = room / (len(counts) - taken)
            break
        room -= count
    return [most / count if count > most else 1.0 for count in counts]
