"""The controller's parts, and how an event in one reaches the others."""

import asyncio
import logging
from collections import Counter

from treecast.client import Client
from treecast.controller.addresses import MulticastChannel, Place
from treecast.controller.discovery.links import Ends
from treecast.controller.discovery.segments import Segment
from treecast.controller.discovery.topology_changes import avoided_links
from treecast.controller.discovery.topology_sync import TopologySync
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.hosts.edge import Edge
from treecast.controller.hosts.group_writes import Members, members_of
from treecast.controller.hosts.groups import Groups
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.messages import PacketIn
from treecast.controller.openflow.session import Session, SessionError
from treecast.controller.openflow.switches import ConnectedSwitches, name_of
from treecast.controller.packet_ins import PacketIns
from treecast.controller.policy import Policy
from treecast.controller.rules.installer import Installer
from treecast.controller.rules.traps import Trap
from treecast.controller.settings import ControllerSettings
from treecast.controller.throttle import Throttle
from treecast.errors import TreecastError

logger = logging.getLogger(__name__)

_RIVAL_SECONDS = 1.0


class Coordinator:
    """Makes the parts, and passes each switch's events to them."""

    def __init__(
        self,
        settings: ControllerSettings,
        policy: Policy,
        client: Client,
        metrics: ControllerMetrics,
    ) -> None:
        self._settings, self._policy, self._metrics = settings, policy, metrics
        self.groups = Groups(client, settings.topology, policy, metrics, self._members)
        self._switches = switches = ConnectedSwitches(settings.reconnect_seconds, policy)
        self.wiring = wiring = Wiring(
            switches,
            metrics,
            settings.hold_seconds,
            is_blocked=lambda place: (place, Trap.LLDP) in self._throttle.blocked,
            on_link=self._link_changed,
            on_segment=self._segment_changed,
        )
        self.topology = TopologySync(
            client,
            settings.topology,
            switches,
            wiring,
            metrics,
            has_member=self.groups.has_member,
            on_change=self._topology_changed,
        )
        self.installer = Installer(metrics, wiring.has_failed, self.topology.is_segment)
        self._throttle: Throttle = Throttle(settings, self.installer.table)
        self.edge = Edge(
            settings,
            policy,
            metrics,
            switches=switches,
            wiring=wiring,
            throttle=self._throttle,
            table=self.installer.table,
            touch=self.groups.touch,
        )
        self._packet_ins = PacketIns(
            switches, wiring, self.edge, self._throttle, metrics, lambda: self.topology.discovers
        )
        self._sessions: dict[str, tuple[Session, asyncio.Event]] = {}
        self._rebuilt = asyncio.Event()

    async def rebuild(self) -> None:
        """Start from what the server has, so that a restart changes nothing on the switches."""
        while True:
            await self.topology.open()
            try:
                self.groups.held = await self.groups.read()
                break
            except TreecastError as error:
                logger.error("cannot list the groups: %s", error)
                await asyncio.sleep(1)
        for channel, group in self.groups.held.items():
            self.edge.adopt(channel, members_of(group))
        self._rebuilt.set()

    async def serve(self, session: Session) -> None:
        """Look after a switch from its handshake on, until this is cancelled or fails."""
        await self._rebuilt.wait()
        node = self._node_of(session)
        await self._wait_out_rival(node)
        self._sessions[node] = session, (ended := asyncio.Event())
        try:
            table = self.installer.table(node)
            self._replan(node, session)
            await table.attach(session)
            self._switches.add(node, session)
            session.accepted = True
            self._metrics.sessions.labels("opened").inc()
            extra = {"switch": node, "peer": session.peer, "bundles": session.has_bundles}
            logger.info("a switch has connected", extra=extra)
            if not (self.topology.discovers or node in self.topology.stored.nodes):
                logger.warning("the stored topology has no node for this switch", extra=extra)
            session.on_packet = lambda packet: self._receive(node, packet)
            session.on_port = lambda number: self._port_status(node, session, number)
            self._replan(node, session)
            known = self.wiring.places(node) + self.edge.places(node)
            for place in {*self._switches.live_places(node), *known}:
                self._port_changed(place)
            self.topology.wake.set()
            await table.maintain(
                session,
                self._settings.audit_seconds,
                lambda counts: self.edge.senders.count(node, counts),
            )
        finally:
            if node in self._switches.connected:
                self._switches.remove(node)
                self.wiring.switch_lost(node)
            del self._sessions[node]
            ended.set()

    def forget_absent_senders(self) -> None:
        """Let the senders on switches that are down fall silent: no counter can be read there."""
        for node in self.installer.tables:
            if self._switches.is_up(node) is False:
                self.edge.senders.count(node, {})

    def measure(self) -> None:
        """Set the gauges."""
        metrics, stored = self._metrics, self.topology.stored
        connected = self._switches.connected.keys()
        metrics.switches.labels("connected").set(len(connected))
        metrics.switches.labels("absent").set(len(stored.nodes.keys() - connected))
        metrics.switches.labels("unexpected").set(len(connected - stored.nodes.keys()))
        states = Counter("down" if link.down else "up" for link in stored.links.values())
        links = self.wiring.links.all()
        states["unexpected"] = len(links.keys() - stored.links.keys())
        metrics.flapping_links.set(len(avoided_links(self._switches, links)))
        metrics.segments.set(len(self.wiring.segments.by_node))
        metrics.router_ports.set(len(self.edge.routers))
        for state in ("up", "down", "unexpected"):
            metrics.links.labels(state).set(states[state])
        tables = [self.installer.table(node) for node in connected]
        metrics.rules.labels("held").set(sum(len(table.held.ours) for table in tables))
        metrics.rules.labels("refused").set(sum(len(table.refused) for table in tables))
        metrics.memberships.set(len(self.edge.receivers))
        metrics.senders.set(len(self.edge.senders))
        metrics.groups.set(len(self.groups.held))
        metrics.refused_receivers.set(sum(self.groups.refused.values()))
        blocked = {place for place, trap in self._throttle.blocked if trap is not Trap.ANNOUNCEMENT}
        metrics.blocked_ports.set(len(blocked))

    def _node_of(self, session: Session) -> str:
        datapath_id = session.datapath_id
        if node := self._policy.switches.get(datapath_id):
            return node
        # Switches that are discovered are known by their datapath IDs alone: names may repeat.
        if not self.topology.discovers:
            node = self.topology.stored.find(datapath_id, name_of(session))
            if node and node not in self._policy.switches.values():
                return node
        return f"{datapath_id:016x}"

    async def _wait_out_rival(self, node: str) -> None:
        """A switch that has rebooted is back before its old session is known to be dead."""
        while node in self._sessions:
            old, ended = self._sessions[node]
            if await old.answers(_RIVAL_SECONDS):
                raise SessionError(f"the switch {node} is connected already, from {old.peer}")
            old.close("it has connected again")
            await ended.wait()

    def _receive(self, node: str, packet: PacketIn) -> None:
        place = Place(node, self._switches.plan(node).port_of(packet.port))
        if self._switches.live_port(place):
            self._packet_ins.receive(place, packet.cookie, packet.frame)

    def _replan(self, node: str, session: Session) -> None:
        before = self._switches.plans.get(node)
        plan = self._switches.replan(node, session)
        self.installer.table(node).replan(plan)
        if self._policy.port_names and (before is None or plan.names != before.names):
            self.edge.policy_moved()

    def _port_status(self, node: str, session: Session, number: int) -> None:
        """A member of a bond stands for the bond, which may have got another number by this."""
        before = self._switches.plan(node)
        self._replan(node, session)
        plan = self._switches.plan(node)
        ports = {before.port_of(number), plan.port_of(number)}
        ports |= before.members.keys() ^ plan.members.keys()
        for port in ports:
            self._port_changed(Place(node, port))

    def _port_changed(self, place: Place) -> None:
        if self._switches.live_port(place):
            self.wiring.port_up(place)
            if not self.wiring.links.at(place):
                self.edge.open_port(place)
        else:
            self.wiring.port_down(place)
            self.edge.close_port(place)

    def _link_changed(self, ends: Ends) -> None:
        for place in ends:
            has_link = self.wiring.links.at(place) is not None
            self._throttle.set_link(place, has_link)
            if has_link:
                self.edge.close_port(place)
            elif self._switches.live_port(place):
                self.edge.open_port(place)
        if self.edge.routers.find_listed():
            self.edge.policy_moved()
        self.topology.wake.set()

    def _segment_changed(self, segment: Segment, places: list[Place]) -> None:
        self.edge.segment_changed(segment, places)
        self.topology.wake.set()

    def _topology_changed(self) -> None:
        self.groups.touch(self.edge.senders.channels())
        for node, (session, _) in self._sessions.items():
            if self._node_of(session) != node:
                session.close("the topology has another node for it now")

    def _members(self, channel: MulticastChannel) -> Members | None:
        """A channel's members, as the server's topology can take them."""
        sites = self.edge.members(channel)
        if sites is None or (source := self._attachment(sites.source)) is None:
            return None
        receivers = frozenset(filter(None, map(self._attachment, sites.receivers)))
        return Members(source, receivers) if receivers else None

    def _attachment(self, site: Place) -> Place | None:
        """Where a site is in the topology. One that is stored has a segment on one of its ports."""
        as_port = self.edge.sites.is_segment(site) and not self.topology.discovers
        places = sorted(self.edge.sites.working_ports(site)) if as_port else [site]
        return next(filter(self.topology.stored.takes_host, places), None)
