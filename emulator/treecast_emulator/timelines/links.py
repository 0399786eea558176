"""The links of a timeline: their bandwidth, their failures, and selective repeat over loss."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

SLOT_NS = 1_000
"""A link carries one frame each way in this time. Further ones queue."""
MIN_TIMEOUT_NS = 1_000_000
NO_SESSION = -1
_LOW_64 = 2**64 - 1


@dataclass(slots=True)
class CausingEvent:
    """An event, and all that followed from it. Whatever a step sends inherits the step's cause."""

    number: int
    at_ns: int
    last_ns: int
    """When the last of its messages arrived, or it last changed the tree."""
    messages: int = 0
    overhead_messages: int = 0
    """Acknowledgements and retransmissions, and a synchronizer's messages."""
    lost_messages: int = 0


class Agenda:
    """What is still to happen, in order of time and then of scheduling."""

    def __init__(self) -> None:
        self.now = 0
        self.cause = CausingEvent(-1, 0, 0)
        self.pending: list[tuple[int, int, CausingEvent, Callable[..., None], tuple[Any, ...]]] = []
        self._count = 0

    def add(self, at_ns: int, action: Callable[..., None], *arguments: Any) -> None:
        self._count += 1
        heapq.heappush(self.pending, (at_ns, self._count, self.cause, action, arguments))


@dataclass(slots=True)
class LinkState:
    number: int
    cost: int
    enabled: bool
    """It has not failed itself. It works if its ends are up as well."""
    working: bool
    session: int = 0
    """Rises whenever it stops or starts working. A frame arrives only within its own session."""
    session_ends: list[int] = field(default_factory=list)


class LinkMessage(NamedTuple):
    kind: str
    words: tuple[int, ...]
    cause: CausingEvent


class LinkDirection:
    """One direction of a link."""

    __slots__ = (
        *("back", "delay_ns", "early", "expected", "frames", "free_at", "link", "port"),
        *("sender", "sent", "session", "unacknowledged"),
    )
    back: "LinkDirection"

    def __init__(self, link: LinkState, sender: int, port: int, delay_ns: int) -> None:
        self.link = link
        self.sender = sender
        self.port = port
        self.delay_ns = delay_ns
        self.free_at = self.frames = 0
        self.open(link.session if link.working else NO_SESSION)

    def open(self, session: int) -> None:
        """The sender now believes in this session."""
        self.session = session
        self.sent = self.expected = 0
        self.unacknowledged: set[int] = set()
        self.early: dict[int, LinkMessage] = {}
        """With `expected`, the sender's side of what comes the other way."""


class Transport:
    """Carries messages over channels: once and in order, unless the link fails.

    `fabric/events.py` has a compiled twin, which settles a message's fate when it is sent. That
    cannot serve here, where a link may fail between two copies and frames queue behind each other.
    """

    def __init__(
        self,
        agenda: Agenda,
        deliver: Callable[[LinkDirection, LinkMessage], None],
        loss: float,
        seed: int,
    ) -> None:
        self._agenda = agenda
        self._deliver = deliver
        self._threshold = int(loss * 2**64)
        self._seed = scramble(seed)

    def send(self, channel: LinkDirection, message: LinkMessage) -> int:
        """Return when the message leaves."""
        if self._threshold:
            channel.sent += 1
            channel.unacknowledged.add(channel.sent)
            return self._send_copy(channel, channel.session, channel.sent, message)
        leaves = self._take_slot(channel)
        self._agenda.add(
            channel.free_at + channel.delay_ns, self._arrive, channel, channel.session, message
        )
        return leaves

    def _take_slot(self, channel: LinkDirection) -> int:
        leaves = max(channel.free_at, self._agenda.now)
        channel.free_at = leaves + SLOT_NS
        return leaves

    def _arrive(self, channel: LinkDirection, session: int, message: LinkMessage) -> None:
        if session == channel.link.session:
            self._deliver(channel, message)
        else:
            message.cause.lost_messages += 1

    def _send_copy(
        self, channel: LinkDirection, session: int, number: int, message: LinkMessage
    ) -> int:
        leaves = self._send_frame(channel, session, self._copy_arrives, number, message)
        round_trip = channel.delay_ns + channel.back.delay_ns + 2 * SLOT_NS
        timeout = max(2 * round_trip, MIN_TIMEOUT_NS)
        self._agenda.add(leaves + timeout, self._time_out, channel, session, number, message)
        return leaves

    def _time_out(
        self, channel: LinkDirection, session: int, number: int, message: LinkMessage
    ) -> None:
        if session == channel.session and number in channel.unacknowledged:
            message.cause.overhead_messages += 1
            self._send_copy(channel, session, number, message)

    def _send_frame(
        self, channel: LinkDirection, session: int, receive: Callable[..., None], *content: Any
    ) -> int:
        leaves = self._take_slot(channel)
        # Each channel draws for itself, so that traffic elsewhere has no bearing on its luck.
        channel.frames += 1
        own_seed = scramble(self._seed + (channel.sender << 32) + channel.port)
        lost = scramble(own_seed + channel.frames) < self._threshold
        arrival = channel.free_at + channel.delay_ns
        self._agenda.add(arrival, self._frame_arrives, channel, session, lost, receive, content)
        return leaves

    def _frame_arrives(
        self,
        channel: LinkDirection,
        session: int,
        lost: bool,
        receive: Callable[..., None],
        content: tuple[Any, ...],
    ) -> None:
        if lost or session != channel.link.session:
            self._agenda.cause.lost_messages += 1
        else:
            receive(channel, *content)

    def _copy_arrives(self, channel: LinkDirection, number: int, message: LinkMessage) -> None:
        back = channel.back
        message.cause.overhead_messages += 1
        self._send_frame(back, back.session, self._acknowledged, number)
        if number > back.expected:
            back.early[number] = message
        while back.expected + 1 in back.early:
            back.expected += 1
            self._deliver(channel, back.early.pop(back.expected))

    @staticmethod
    def _acknowledged(channel: LinkDirection, number: int) -> None:
        channel.back.unacknowledged.discard(number)


def scramble(value: int) -> int:
    """SplitMix64's hash."""
    value = (value + 0x9E3779B97F4A7C15) & _LOW_64
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _LOW_64
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _LOW_64
    return value ^ value >> 31
