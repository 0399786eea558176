"""The edge of the network: where members attach, and the lanes of their access links.

A *lane* is one direction of something that has a capacity. The first lanes are the topology's arcs,
under the same numbers. Then come two for each access port that has a capacity and no link.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.dataplane.ports import usable_ports
from treecast.live.members import Member, Port, Ports, Reason
from treecast.live.port_names import describe_arc, interface_at, port_named
from treecast.live.snapshot import Snapshot
from treecast.routing.search import NO_ARC

NO_LANE = -1


class Attachment(NamedTuple):
    """Where one of a member's streams enters or leaves the switches, and whether it can."""

    port: Port | None
    obstacle: Reason | None
    switch: int = -1
    """The position of the port's switch."""
    is_link: bool = False
    """Whether the topology has the link to the host, so that it can fail."""
    drained: bool = False


class Access:
    """The access links and access ports of one snapshot."""

    def __init__(self, snapshot: Snapshot, wide_ports: bool, earlier: "Access | None") -> None:
        self.snapshot, self.wide_ports = snapshot, wide_ports
        self._arc_count = len(snapshot.cabling.arcs.tails)
        self._attachments: dict[Member, tuple[Attachment, Attachment]] = {}
        self._lanes: dict[Port, tuple[int, int]] = {}
        self._interfaces: dict[Port, str] = {}
        declared = snapshot.topology.access_ports
        self.port_capacities_mbps: dict[Port, float]
        if earlier is not None and self._has_ports_of(earlier.snapshot):
            self.port_capacities_mbps = earlier.port_capacities_mbps
        else:
            self.port_capacities_mbps = {
                Port(node, one.port): one.capacity_mbps
                for node, ports in zip(snapshot.cabling.nodes, declared or (), strict=False)
                for one in ports
                if one.capacity_mbps is not None
            }

    def has_lanes_of(self, other: "Access") -> bool:
        """Whether each lane has the same number and meaning in both."""
        hosts = self.snapshot.topology.hosts, other.snapshot.topology.hosts
        return (
            self.snapshot.cabling is other.snapshot.cabling
            and (hosts[0] is hosts[1] or np.array_equal(*hosts))  # type: ignore[arg-type]
            and self._ports == other._ports
        )

    def attach(self, member: Member) -> tuple[Attachment, Attachment]:
        """Where a member has the first stream, and where it would have a second."""
        if (both := self._attachments.get(member)) is None:
            first = second = self._attach(member.node, member.port)
            if member.backup_port is not None:
                second = self._attach(member.backup_node or member.node, member.backup_port)
            both = self._attachments[member] = first, second
        return both

    def lane(self, port: Port, inward: bool) -> int:
        """The lane into a switch's port or out of it. `NO_LANE` if nothing is known to be there."""
        if (lanes := self._lanes.get(port)) is None:
            lanes = self._lanes[port] = self._find_lanes(port)
        return lanes[inward]

    def lanes(self, source: Ports, served: Mapping[Member, Ports]) -> tuple[int, ...]:
        """The lanes that streams cross at the edge. A stream that nobody gets takes none."""
        lanes: list[int] = []
        for stream, ingress in enumerate(source):
            if ports := {port for both in served.values() if (port := both[stream])}:
                lanes += [self.lane(port, inward=False) for port in ports]
                lanes += [self.lane(ingress, inward=True)] if ingress else []
        return tuple(lane for lane in lanes if lane != NO_LANE)

    def port_of(self, lane: int) -> tuple[Port, bool] | None:
        """An access lane's port, and whether it leads inward. `None` between two switches."""
        if lane >= self._arc_count:
            index, inward = divmod(lane - self._arc_count, 2)
            return self._ports[index], bool(inward)
        cabling = self.snapshot.cabling
        for arc in (lane, cabling.twins.item(lane)):
            if self.snapshot.is_host(cabling.arcs.heads.item(arc)):
                switch = cabling.nodes[cabling.arcs.tails[arc]]
                return Port(switch, cabling.out_ports.item(arc)), arc != lane
        return None

    def interface(self, port: Port) -> str:
        """The name of a port. Empty if it has none, or its switch is gone."""
        if (name := self._interfaces.get(port)) is None:
            node = self.snapshot.cabling.positions.get(port.node)
            name = "" if node is None else interface_at(self.snapshot, node, port.number)
            self._interfaces[port] = name
        return name

    def describe(self, lane: int) -> str:
        """Name a lane for a message."""
        if lane < self._arc_count:
            return describe_arc(self.snapshot, lane)
        port, inward = self._ports[(lane - self._arc_count) // 2], (lane - self._arc_count) % 2
        where = f"{self.snapshot.describe(port.node)} (port {self.interface(port) or port.number})"
        return f"{where} {'inward' if inward else 'outward'}"

    @cached_property
    def link_states(self) -> NDArray[np.int8]:
        """For each link: 1 if it is down or one of its ends is, plus 2 if it is drained."""
        states = 2 * self.snapshot.drained.astype(np.int8)
        if (working := self.snapshot.topology.working_links()) is not None:
            states += ~working
        return states

    @cached_property
    def _ports(self) -> list[Port]:
        return list(self.port_capacities_mbps)

    @cached_property
    def _port_indexes(self) -> dict[Port, int]:
        return {port: index for index, port in enumerate(self._ports)}

    def _has_ports_of(self, other: Snapshot) -> bool:
        same_ports = self.snapshot.topology.access_ports is other.topology.access_ports
        return same_ports and self.snapshot.cabling is other.cabling

    def _find_lanes(self, port: Port) -> tuple[int, int]:
        if (index := self._port_indexes.get(port)) is not None:
            return self._arc_count + 2 * index, self._arc_count + 2 * index + 1
        cabling = self.snapshot.cabling
        node = cabling.positions.get(port.node)
        arc = NO_ARC if node is None else cabling.arc_at(node, port.number)
        if arc == NO_ARC or not self.snapshot.is_host(cabling.arcs.heads.item(arc)):
            return NO_LANE, NO_LANE
        return arc, cabling.twins.item(arc)

    def _attach(self, name: str, port: int | str | None) -> Attachment:
        snapshot, cabling = self.snapshot, self.snapshot.cabling
        if (node := cabling.positions.get(name)) is None:
            gone = Port(name, port) if isinstance(port, int) else None
            return Attachment(gone, Reason.NOT_IN_TOPOLOGY)
        number = port_named(snapshot, node, port) if isinstance(port, str) else port
        found = Attachment(None, Reason.NO_ACCESS_LINK)
        if not snapshot.is_host(node):
            if number is not None:
                found = self._at_port(node, number, cabling.arc_at(node, number))
        elif links := [
            arc for arc in self.uplinks(node) if port is None or cabling.out_ports[arc] == number
        ]:
            states = self.link_states[cabling.arcs.sides[links] >> 1]
            best = links[int(np.lexsort((states, states & 1))[0])]  # Working, and not drained.
            arc = cabling.twins.item(best)
            found = self._at_port(cabling.arcs.tails.item(arc), cabling.out_ports.item(arc), arc)
        return found._replace(obstacle=Reason.DOWN) if snapshot.is_down(node) else found

    def uplinks(self, host: int) -> list[int]:
        """The arcs from a host to switches."""
        cabling = self.snapshot.cabling
        heads = cabling.arcs.heads
        return [
            arc for arc in cabling.arcs_from(host) if not self.snapshot.is_host(heads.item(arc))
        ]

    def _at_port(self, switch: int, number: int, arc: int) -> Attachment:
        cabling = self.snapshot.cabling
        port = Port(cabling.nodes[switch], number)
        if not usable_ports(number, self.wide_ports):
            return Attachment(port, Reason.RESERVED_PORT, switch)
        if arc == NO_ARC:
            return Attachment(port, None, switch)
        if not self.snapshot.is_host(cabling.arcs.heads.item(arc)):
            return Attachment(port, Reason.PORT_TAKEN, switch)
        state = self.link_states.item(cabling.arcs.sides.item(arc) >> 1)
        obstacle = Reason.ACCESS_LINK_DOWN if state & 1 else None
        return Attachment(port, obstacle, switch, is_link=True, drained=state >= 2)
