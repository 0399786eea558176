"""Who sends what: learnt from a first packet, and forgotten when its counters stand still.

The first site to send a channel keeps it while it sends, so no host can take over another's
stream by using its address. When a second site sends it too, the counters of both are read often
for a while: if those of the first stand still, the sender has moved.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from treecast.controller.addresses import Address, MulticastChannel, Place, address_of
from treecast.controller.hosts.sites import Sites
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow import messages
from treecast.controller.openflow.messages import FlowStats
from treecast.controller.openflow.ports import PortPlan
from treecast.controller.openflow.session import SessionError
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.controller.rules import traps
from treecast.controller.rules.entries import FlowKey, address_match
from treecast.controller.rules.table import Table
from treecast.controller.settings import ControllerSettings

logger = logging.getLogger(__name__)

_CONTEST_SECONDS = 10.0
_READING_SECONDS = 0.2
_LEAST_SILENCE_SECONDS = 1.0  # Open vSwitch brings its counters up to date twice a second.
_MISSED_PACKETS = 3
_ECHO_SECONDS = 0.3
_EVICTION_TRIES = 16


@dataclass
class _Sender:
    active_time: float = field(default_factory=time.monotonic)
    """When it was last found to have sent. It had done so after `active_since`."""
    active_since: float = field(default_factory=time.monotonic)
    read_time: float = field(default_factory=time.monotonic)
    packets: dict[str, int] = field(default_factory=dict)
    """The last reading on each switch."""
    packet_seconds: float = math.inf
    """The mean time between its packets."""
    dropped_at: set[Place] = field(default_factory=set)
    learnt_time: float = field(default_factory=time.monotonic)
    is_suspect: bool = False


class Senders:
    """The channels that each site sends. `on_change` hears of each that comes or goes."""

    def __init__(
        self,
        settings: ControllerSettings,
        switches: ConnectedSwitches,
        sites: Sites,
        table: Callable[[str], Table],
        metrics: ControllerMetrics,
        *,
        may_send: Callable[[Place, MulticastChannel], bool],
        audience: Callable[[MulticastChannel], set[Place]],
        on_change: Callable[[MulticastChannel], None],
    ) -> None:
        self._settings, self._switches, self._sites = settings, switches, sites
        self._table, self._metrics = table, metrics
        self._may_send, self._audience, self._on_change = may_send, audience, on_change
        self._by_site: dict[Place, dict[MulticastChannel, _Sender]] = {}
        self._claims: dict[tuple[int, Address], dict[MulticastChannel, list[Place]]] = {}
        self._contests: dict[MulticastChannel, float] = {}  # With when each ends.
        self._has_contests = asyncio.Event()

    def __len__(self) -> int:
        return sum(map(len, self._by_site.values()))

    def channels(self) -> list[MulticastChannel]:
        """All that are being sent."""
        return [channel for claims in self._claims.values() for channel in claims]

    def channels_to(self, vlan: int, address: Address) -> list[MulticastChannel]:
        """Those of one group."""
        return list(self._claims.get((vlan, address), ()))

    def ingress(self, channel: MulticastChannel) -> Place | None:
        """The site whose packets of a channel are forwarded."""
        return next(iter(self._rivals(channel)), None)

    def sites(self, node: str) -> list[Place]:
        """The ports of a switch that send anything."""
        return [site for site in self._by_site if site.node == node]

    def knows(self, site: Place, channel: MulticastChannel) -> bool:
        """Whether a site is known to send a channel."""
        return channel in self._by_site.get(site, ())

    def receive(self, site: Place, channel: MulticastChannel) -> bool:
        """Note a packet. False if the site has too many streams for another."""
        known = self._by_site.get(site, {})
        if channel in known:
            known[channel].active_time = known[channel].active_since = time.monotonic()
            return True
        if len(known) >= self._settings.max_port_senders and not self._evict(site, channel):
            return False
        ingress = self.ingress(channel)
        self.add(site, channel)
        # A segment also hears, on its other ports, the streams that are sent to it.
        if ingress and not self._sites.is_segment(site):
            self.contest([channel])
            age = time.monotonic() - self._by_site[ingress][channel].learnt_time
            if age < _CONTEST_SECONDS or site not in self._audience(channel):
                sender = self._by_site[site][channel]
                sender.is_suspect = True
                asyncio.get_running_loop().call_later(
                    _CONTEST_SECONDS, self._clear, sender, channel
                )
        return True

    def suspects(self, channel: MulticastChannel) -> set[Place]:
        """The sites that must not get a channel yet, since they have just sent it too.

        Such a site may share a segment with the ingress, and would then close a loop. One that
        has long been getting the stream is no suspect, or a forged packet could cut it off.
        """
        return {site for site in self._rivals(channel) if self._by_site[site][channel].is_suspect}

    def add(self, site: Place, channel: MulticastChannel) -> None:
        """Take a site for a sender of a channel."""
        self._by_site.setdefault(site, {})[channel] = _Sender()
        claims = self._claims.setdefault((channel.vlan, channel.group), {})
        claims.setdefault(channel, []).append(site)
        self._on_change(channel)

    def drop_at(self, place: Place, channel: MulticastChannel) -> None:
        """Have the switch keep a known sender's packets from the controller, and count them."""
        sender = self._by_site.get(self._sites.of(place), {}).get(channel)
        if sender and place not in sender.dropped_at:
            sender.dropped_at.add(place)
            self._table(place.node).want([traps.known_sender(place.port, channel)], traps.DROP)

    def forget(self, site: Place) -> None:
        """Forget all the streams of a site."""
        for channel in list(self._by_site.get(site, ())):
            self._remove(site, channel)

    def forget_port(self, site: Place, place: Place) -> None:
        """Stop dropping a segment's streams on a port that has left it."""
        for channel, sender in self._by_site.get(site, {}).items():
            if place in sender.dropped_at:
                sender.dropped_at.remove(place)
                self._table(place.node).want([traps.known_sender(place.port, channel)], None)

    def contest(self, channels: Iterable[MulticastChannel]) -> None:
        """Watch those of these channels that several sites send."""
        for channel in channels:
            if len(self._rivals(channel)) > 1:
                self._contests[channel] = time.monotonic() + _CONTEST_SECONDS
                self._has_contests.set()

    def contest_at(self, site: Place) -> None:
        """Watch a site's channels, since a host has moved there."""
        self.contest(self._by_site.get(site, ()))

    async def watch_contests(self) -> None:
        """Read the counters of the channels that several sites send, for ever."""
        while await self._has_contests.wait():
            by_node: dict[str, set[MulticastChannel]] = {}
            for channel, until in list(self._contests.items()):
                rivals = self._rivals(channel)
                if len(rivals) < 2 or until < time.monotonic():
                    del self._contests[channel]
                    continue
                for place in (place for site in rivals for place in self._sites.ports(site)):
                    by_node.setdefault(place.node, set()).add(channel)
            if not by_node:
                self._has_contests.clear()
            await asyncio.gather(*(self._read(*pair) for pair in by_node.items()))
            await asyncio.sleep(_READING_SECONDS)

    def count(
        self,
        node: str,
        flows: Mapping[FlowKey, FlowStats],
        channels: Collection[MulticastChannel] | None = None,
    ) -> None:
        """Judge a switch's senders by its flows' counters: all, or those of some channels."""
        readings: dict[tuple[Place, MulticastChannel], list[FlowStats]] = {}
        for key, flow in flows.items():
            if counted := _counted_by(key, self._switches.plan(node)):
                port, channel = counted
                readings.setdefault((self._sites.of(Place(node, port)), channel), []).append(flow)
        judged = [
            (site, channel)
            for site, senders in self._by_site.items()
            if any(place.node == node for place in self._sites.ports(site))
            for channel in senders
            if channels is None or channel in channels
        ]
        for site, channel in judged:
            if self.knows(site, channel):
                self._judge(site, channel, node, readings.get((site, channel), []))

    def _clear(self, sender: _Sender, channel: MulticastChannel) -> None:
        sender.is_suspect = False
        self._on_change(channel)

    async def _read(self, node: str, channels: set[MulticastChannel]) -> None:
        if self._switches.is_up(node) is False:
            self.count(node, {}, channels)
        elif self._switches.is_answering(node):
            first = next(iter(channels))
            match = address_match(first.group, first.source) if len(channels) == 1 else {}
            session = self._switches.connected[node].session
            with suppress(TimeoutError, SessionError):  # The next reading may succeed.
                flows = await asyncio.wait_for(session.read(messages.own_flows_request(match)), 1)
                self.count(node, {flow.key(): flow for flow in flows}, channels)

    def _judge(
        self, site: Place, channel: MulticastChannel, node: str, flows: list[FlowStats]
    ) -> None:
        sender, now = self._by_site[site][channel], time.monotonic()
        packets = sum(flow.packets for flow in flows)
        gaps = (flow.seconds / flow.packets for flow in flows if flow.packets)
        sender.packet_seconds = min(gaps, default=sender.packet_seconds)
        if packets != sender.packets.get(node, 0):
            sender.active_since, sender.active_time = sender.read_time, now
        sender.packets[node], sender.read_time = packets, now
        if now - sender.active_time >= self._settings.sender_seconds:
            self._remove(site, channel)
        elif successor := self._successor(channel):
            extra = {"channel": str(channel), "port": str(successor)}
            logger.info("a sender has moved", extra=extra)
            self._metrics.sender_moves.inc()
            for loser in self._rivals(channel):
                if loser != successor:
                    self._discard(loser, channel)

    def _successor(self, channel: MulticastChannel) -> Place | None:
        """The site that has sent a channel since its ingress fell silent."""
        if len(rivals := self._rivals(channel)) < 2:
            return None
        first = self._by_site[rivals[0]][channel]
        usual = min(_MISSED_PACKETS * first.packet_seconds, self._settings.audit_seconds)
        if first.read_time - first.active_time < max(usual, _LEAST_SILENCE_SECONDS):
            return None
        since = first.active_time + _ECHO_SECONDS
        return next((s for s in rivals[1:] if self._by_site[s][channel].active_since > since), None)

    def _rivals(self, channel: MulticastChannel) -> list[Place]:
        """The sites that send a channel and may, the earliest first."""
        claims = self._claims.get((channel.vlan, channel.group), {}).get(channel, ())
        return [site for site in claims if self._may_send(site, channel)]

    def _evict(self, site: Place, channel: MulticastChannel) -> bool:
        """Let a stream that has receivers take the place of one that has none."""
        if not (self._audience(channel) - {site} and self._may_send(site, channel)):
            return False
        known = self._by_site[site]
        for other in list(islice(known, _EVICTION_TRIES)):
            if not self._audience(other) or self.ingress(other) != site:
                self._discard(site, other)
                return True
            known[other] = known.pop(other)  # The next search starts with others.
        return False

    def _remove(self, site: Place, channel: MulticastChannel) -> None:
        """With the ingress its rivals go too. They are its echoes, or else will send again."""
        for one in self._rivals(channel) if self.ingress(channel) == site else [site]:
            self._discard(one, channel)

    def _discard(self, site: Place, channel: MulticastChannel) -> None:
        for place in self._by_site[site].pop(channel).dropped_at:
            self._table(place.node).want([traps.known_sender(place.port, channel)], None)
        if not self._by_site[site]:
            del self._by_site[site]
        claims = self._claims[channel.vlan, channel.group]
        claims[channel].remove(site)
        if not claims[channel]:
            del claims[channel]
        if not claims:
            del self._claims[channel.vlan, channel.group]
        self._on_change(channel)


def _counted_by(key: FlowKey, plan: PortPlan) -> tuple[int, MulticastChannel] | None:
    """The port and the channel whose packets a flow takes, if it takes those of one."""
    match = dict(key.match)
    source, group = (match.get(f"ipv4_{end}") or match.get(f"ipv6_{end}") for end in ("src", "dst"))
    port, tag = match.get("in_port"), match.get("vlan_vid", 0)
    if not (isinstance(source, str) and isinstance(group, str)):
        return None
    if not (isinstance(port, int) and isinstance(tag, int)):
        return None
    port = plan.port_of(port)
    vlan = tag & 0xFFF or plan.access.get(port, 0)
    return port, MulticastChannel(address_of(source), address_of(group), vlan)
