"""The edge of the network: all that is known of hosts and routers, and the streams that follow."""

from collections.abc import Callable, Iterable

from treecast.controller.addresses import Address, MulticastChannel, Place
from treecast.controller.discovery.segments import Segment
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.hosts.first_packets import FirstPackets
from treecast.controller.hosts.group_writes import Members
from treecast.controller.hosts.membership import Timers
from treecast.controller.hosts.querier import Querier
from treecast.controller.hosts.receivers import Receivers
from treecast.controller.hosts.routers import Network, Routers
from treecast.controller.hosts.senders import Senders
from treecast.controller.hosts.sites import Sites
from treecast.controller.hosts.snooping import Snooping
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.controller.policy import Policy
from treecast.controller.rules.table import Table
from treecast.controller.settings import ControllerSettings
from treecast.controller.throttle import Throttle
from treecast.options import DEFAULT_BACKUP_VLAN


class Edge:
    """Senders, receivers and routers by site. `touch` hears of channels that may have changed."""

    def __init__(
        self,
        settings: ControllerSettings,
        policy: Policy,
        metrics: ControllerMetrics,
        *,
        switches: ConnectedSwitches,
        wiring: Wiring,
        throttle: Throttle,
        table: Callable[[str], Table],
        touch: Callable[[Iterable[MulticastChannel]], None],
    ) -> None:
        self._policy, self._metrics, self._switches = policy, metrics, switches
        self._wiring, self._touch = wiring, touch
        timers = Timers(settings.query_seconds, settings.leave_seconds)
        self.sites = sites = Sites(switches, wiring)
        self.routers = routers = Routers(settings, policy.routers, sites, self._routers_changed)
        self.querier = Querier(timers, policy, switches, sites, routers, throttle.expect_answers)
        self.receivers = Receivers(settings, timers, self.querier, self._receivers_changed)
        self.senders = Senders(
            settings,
            switches,
            sites,
            table,
            metrics,
            may_send=self._may_send,
            audience=self._audience,
            on_change=lambda channel: touch([channel]),
        )
        self.snooping = Snooping(
            sites, self.receivers, routers, self.querier, throttle, metrics, self._may_join
        )
        self.first_packets = FirstPackets(
            settings.max_packet_ins, sites, self.senders, metrics, self._audience
        )

    def members(self, channel: MulticastChannel) -> Members | None:
        """The sites of a channel's sender and receivers, if it has both."""
        source, receivers = self.senders.ingress(channel), self._audience(channel)
        return Members(source, frozenset(receivers)) if source and receivers else None

    def adopt(self, channel: MulticastChannel, members: Members) -> None:
        """Take the members of a group that the server has for known."""
        self.querier.add_vlan(channel.vlan)
        self.senders.add(members.source, channel)
        for place in self.sites.ports(members.source):
            self.senders.drop_at(place, channel)
        for site in members.receivers:
            self.receivers.adopt(site, channel)

    def places(self, node: str) -> list[Place]:
        """The ports of a switch of which anything is known."""
        return self.querier.places(node) + self.receivers.sites(node) + self.senders.sites(node)

    def open_port(self, place: Place) -> None:
        """Start to serve hosts on a port."""
        self.querier.start(place)

    def close_port(self, place: Place) -> None:
        """Forget the hosts of a port that is down, or has a link."""
        self.querier.stop(place)
        self._forget(place)

    def policy_moved(self) -> None:
        """Judge all channels anew, since the policy's names may now mean other ports."""
        self.routers.find_listed()
        self._touch(self.senders.channels())

    def segment_changed(self, segment: Segment, places: list[Place]) -> None:
        """Move what is known of hosts between a segment and the ports that have come or gone."""
        for place in places:
            if place in segment.uplinks:
                self.receivers.move(place, segment.site)
                self.routers.move(place, segment.site)
                self.senders.forget(place)
            else:
                self.senders.forget_port(segment.site, place)
        if not segment.uplinks:
            self._forget(segment.site)
        for place in {*places, *segment.uplinks}:
            if not self._wiring.links.at(place):
                self.querier.prompt(place)
        self.policy_moved()

    def receive_data(self, place: Place, channel: MulticastChannel, frame: bytes) -> None:
        """Act on a packet of a stream that has no flow on its port."""
        site = self.sites.of(place)
        is_new = not self.senders.knows(site, channel)
        if not self.senders.receive(site, channel):
            self._metrics.drop("sender_limit", place)
            return
        if not self._may_send(site, channel):
            self._metrics.drop("not_allowed", place, str(channel))
        elif is_new and self.senders.ingress(channel) == site:
            self.first_packets.begin(place, channel)
        elif is_new and not self.sites.is_segment(site):
            self._wiring.segments.probe(place, channel.vlan)  # It may be the echo of a stream.
        self.first_packets.receive(place, channel, frame)

    def _audience(self, channel: MulticastChannel) -> set[Place]:
        """The sites that are to get a channel: its receivers, and the routers."""
        treatment, _, allowed = self._policy.range_of(channel.group)
        backup_vlan = treatment.backup_vlan or DEFAULT_BACKUP_VLAN
        if treatment.protection == "disjoint" and channel.vlan == backup_vlan:
            return set()  # It is the second stream of another channel, whose group carries it.
        sites = self.receivers.of_channel(channel)
        sites |= self.routers.sites(Network(channel.vlan, channel.group.version))
        return {
            site
            for site in sites - {self.senders.ingress(channel), *self.senders.suspects(channel)}
            if self.sites.is_among(site, allowed) and self.sites.carries(site, channel.vlan)
        }

    def _may_send(self, site: Place, channel: MulticastChannel) -> bool:
        allowed = self._policy.range_of(channel.group).senders
        return self.sites.is_among(site, allowed) and self.sites.carries(site, channel.vlan)

    def _may_join(self, site: Place, group: Address) -> bool:
        return self.sites.is_among(site, self._policy.range_of(group).receivers)

    def _forget(self, site: Place) -> None:
        self.receivers.forget(site)
        self.senders.forget(site)
        self.routers.forget(site)

    def _receivers_changed(self, vlan: int, group: Address) -> None:
        self._touch(self.senders.channels_to(vlan, group))

    def _routers_changed(self, network: Network) -> None:
        self._touch(one for one in self.senders.channels() if one.vlan == network.vlan)
        self.querier.prompt_all(network.vlan)  # A new router needs to hear what is joined.
