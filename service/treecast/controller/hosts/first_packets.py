"""Carrying a new stream through the controller until its tree is installed."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from treecast.controller.addresses import MulticastChannel, Place
from treecast.controller.hosts.packets import readdressed
from treecast.controller.hosts.senders import Senders
from treecast.controller.hosts.sites import Sites
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.throttle import TokenBucket

_SECONDS = 3.0
_BUSY_PORTS = 10
"""All ports together may have as many packets carried as this number of them."""


class _Carried(NamedTuple):
    port: Place
    receivers: set[Place]
    alarm: asyncio.TimerHandle


class FirstPackets:
    """The streams that are being carried. Each is for a few seconds, and within a rate.

    A tree's flow takes the stream as soon as it is there, so no packet goes both ways. Only the
    receivers at the first packet are served: a later one would see a gap until the tree has it.
    """

    def __init__(
        self,
        per_second: int,
        sites: Sites,
        senders: Senders,
        metrics: ControllerMetrics,
        receivers: Callable[[MulticastChannel], set[Place]],
    ) -> None:
        self._rate, self._sites, self._senders = per_second, sites, senders
        self._metrics, self._receivers = metrics, receivers
        self._loop = asyncio.get_running_loop()
        self._carried: dict[MulticastChannel, _Carried] = {}
        self._buckets: dict[Place, TokenBucket] = {}
        self._shared = TokenBucket(_BUSY_PORTS * per_second)

    def begin(self, place: Place, channel: MulticastChannel) -> None:
        """Start to carry a stream that enters on a port, if it has receivers."""
        self.end(channel)
        if receivers := self._receivers(channel):
            alarm = self._loop.call_later(_SECONDS, self.end, channel)
            self._carried[channel] = _Carried(place, receivers, alarm)

    def receive(self, place: Place, channel: MulticastChannel, frame: bytes) -> None:
        """Pass a known sender's packet on, or else have the switch drop those that follow."""
        carried = self._carried.get(channel)
        if carried is None or carried.port != place:
            self._senders.drop_at(place, channel)
            return
        if place not in self._buckets:
            self._buckets[place] = TokenBucket(self._rate)
        if self._buckets[place].take() and self._shared.take():
            receivers = carried.receivers & self._receivers(channel)
            messages = self._sites.send(receivers, readdressed(frame), channel.vlan)
            self._shared.take(messages)
            self._metrics.relayed_packets.labels("data").inc()
        else:
            self.end(channel)

    def end(self, channel: MulticastChannel) -> None:
        """Stop carrying a stream."""
        if carried := self._carried.pop(channel, None):
            carried.alarm.cancel()
            self._senders.drop_at(carried.port, channel)
