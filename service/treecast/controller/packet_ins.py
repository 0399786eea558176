"""Sorting the packets that switches pass to the controller."""

import asyncio
from collections.abc import Callable
from functools import partial

from treecast.controller.addresses import MulticastChannel, Place, is_routed
from treecast.controller.discovery import lldp
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.hosts import packets
from treecast.controller.hosts.edge import Edge
from treecast.controller.hosts.locations import Locations, Sighting
from treecast.controller.hosts.packets import Control
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.controller.rules.traps import ANNOUNCEMENT_TYPES, Trap
from treecast.controller.throttle import Throttle

_BY_COOKIE = {int(trap): trap for trap in (Trap.MEMBERSHIP, Trap.DATA)}
# These are taken from another application's flows too, which may lie above ours.
_BY_ETHERTYPE = {
    **dict.fromkeys(lldp.ETHERTYPES, Trap.LLDP),
    **dict.fromkeys(ANNOUNCEMENT_TYPES, Trap.ANNOUNCEMENT),
}
_PROBING_SECONDS = 0.2


class PacketIns:
    """Checks each packet against the limits and the wiring, and hands it on.

    A frame that arrives on two ports suggests that they share a segment, where serving both would
    make a loop. The second port's packets then wait until a probe has had time to tell.
    """

    def __init__(
        self,
        switches: ConnectedSwitches,
        wiring: Wiring,
        edge: Edge,
        throttle: Throttle,
        metrics: ControllerMetrics,
        discovers: Callable[[], bool],
    ) -> None:
        """While it `discovers` the topology, what hosts send may end a link."""
        self._switches, self._wiring, self._edge = switches, wiring, edge
        self._throttle, self._metrics, self._discovers = throttle, metrics, discovers
        self._loop = asyncio.get_running_loop()
        self._locations = Locations()
        self._waiting: dict[Place, list[Callable[[], None]]] = {}

    def receive(self, place: Place, cookie: int, frame: bytes) -> None:
        """Act on a packet from a live port. Those of other applications are passed over."""
        tag, frame = packets.untagged(frame)
        trap = _BY_ETHERTYPE.get(int.from_bytes(frame[12:14])) or _BY_COOKIE.get(cookie)
        if trap is None or (trap is Trap.ANNOUNCEMENT and self._wiring.links.at(place)):
            return
        self._metrics.packet_ins.labels(trap.name.lower()).inc()
        vlan = self._switches.plan(place.node).vlan_of(place.port, tag or 0)
        if not self._throttle.admits(place, trap):
            self._metrics.drop("rate_limit", place)
        elif trap is Trap.LLDP:
            self._wiring.receive(place, vlan or 0, frame)
        elif (place, Trap.LLDP) in self._throttle.blocked:
            self._metrics.drop("rate_limit", place)  # No probe could show a loop there.
        elif vlan is None or (trap is Trap.DATA and tag == 0):  # No flow matches a tag of 0.
            if trap is not Trap.ANNOUNCEMENT and not self._wiring.links.at(place):
                self._metrics.drop("wrong_vlan", place, "no tag" if tag is None else f"tag {tag}")
        elif trap is Trap.ANNOUNCEMENT:
            self._announcement(place, vlan, frame)
        else:
            try:
                (self._data if trap is Trap.DATA else self._control)(place, vlan, frame)
            except packets.MalformedError as error:
                self._metrics.drop("malformed", place, str(error))

    def _announcement(self, place: Place, vlan: int, frame: bytes) -> None:
        site = self._edge.sites.of(place)
        if self._edge.sites.designated_port(site) == place:
            self._follow(place, vlan, self._locations.hear(site, vlan, packets.source_mac(frame)))

    def _data(self, place: Place, vlan: int, frame: bytes) -> None:
        channel = packets.read_channel(frame, vlan)
        if not is_routed(channel.group):
            return
        if self._wiring.segments.at(place):  # It may be our own stream, which says nothing new.
            self._edge.receive_data(place, channel, frame)
        elif self._wiring.links.at(place):  # As a rule, the last packets of a pruned branch.
            self._on_link(place, vlan, channel, frame)
        else:
            # A stream that is known from elsewhere may have come by a cable that is not yet found.
            is_own = self._edge.senders.ingress(channel) in (None, place)
            self._follow(place, vlan, self._from_host(place, vlan, frame, is_own))
            self._in_turn(place, partial(self._edge.receive_data, place, channel, frame))

    def _control(self, place: Place, vlan: int, frame: bytes) -> None:
        message, sites = packets.read_control(frame), self._edge.sites
        if message == [] or self._edge.snooping.is_proxy_query(message):
            return
        self._wiring.segments.suggest_vlan(place, vlan)
        # A record may cost as much as a packet, and a report has space for nearly two hundred.
        cost = len(message) // 2 if isinstance(message, list) else 0
        if cost and not self._throttle.admits(place, Trap.MEMBERSHIP, cost):
            self._metrics.drop("rate_limit", place)
        elif self._wiring.links.at(place):
            self._on_link(place, vlan, message, frame)
        elif sites.designated_port(sites.of(place)) == place:
            self._from_host(place, vlan, frame)
            self._in_turn(place, partial(self._edge.snooping.receive, place, vlan, message, frame))

    def _on_link(
        self, place: Place, vlan: int, message: Control | MulticastChannel, frame: bytes
    ) -> None:
        """A host's packet on a link: a copy that was flooded, a moved cable, or a hub."""
        link, mac = self._wiring.links.at(place), packets.source_mac(frame)
        if isinstance(message, MulticastChannel):
            is_telling = self._edge.senders.ingress(message) is None and not (link and link.up)
        else:
            is_telling = isinstance(message, list) and any(is_routed(r.group) for r in message)
        if not (link and is_telling and self._discovers()):
            return
        sighting = self._locations.hear(place, vlan, mac)
        if not (sighting and sighting.is_copy):
            self._wiring.links.release(place)
        elif sighting.site in link.ends:  # Both ends have heard it, so it came from between them.
            self._wiring.share(place)
            self._wiring.links.host_heard(place, mac)

    def _from_host(
        self, place: Place, vlan: int, frame: bytes, is_own: bool = True
    ) -> Sighting | None:
        """Note who has sent a frame, and probe if it was heard elsewhere before."""
        mac = packets.source_mac(frame)
        sighting = self._locations.hear(self._edge.sites.of(place), vlan, mac)
        self._edge.querier.hear(place, vlan)
        if is_own and not (sighting and sighting.is_copy):
            self._wiring.links.host_heard(place, mac)
        if sighting and place not in self._waiting:
            self._wiring.segments.probe(place, vlan)
            if sighting.is_copy:
                self._waiting[place] = []
                site = self._edge.sites.of(place)
                self._loop.call_later(_PROBING_SECONDS, self._resume, place, site)
        return sighting

    def _follow(self, place: Place, vlan: int, sighting: Sighting | None) -> None:
        """Ask a host that has moved what it wants. It does not know that it has to say so."""
        if sighting and not sighting.is_copy:
            if not self._edge.querier.has_prompted(place):  # This walks all the site's streams.
                self._edge.senders.contest_at(self._edge.sites.of(place))
            self._edge.querier.prompt(place, [vlan])

    def _in_turn(self, place: Place, action: Callable[[], None]) -> None:
        if place in self._waiting:
            self._waiting[place].append(action)
        else:
            action()

    def _resume(self, place: Place, site: Place) -> None:
        actions = self._waiting.pop(place)
        is_unchanged = self._edge.sites.of(place) == site and not self._wiring.links.at(place)
        if is_unchanged and self._switches.live_port(place):
            for action in actions:
                action()
