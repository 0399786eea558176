"""The switches that are connected, their ports, and whether one that is not counts as down."""

import math
import struct
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.addresses import Place
from treecast.controller.openflow.ports import PortPlan, is_live, plan_ports
from treecast.controller.openflow.session import Session
from treecast.controller.policy import Policy

STARTUP_SECONDS = 15.0
"""Open vSwitch waits up to 8 seconds between its attempts to connect."""
FORWARDING_SECONDS = 60.0
"""How long a switch may be away while it is seen to forward. It takes no new rule meanwhile."""

_PLAIN = PortPlan()
_PORTS_PER_MESSAGE = 1000  # With a jumbo frame they still fit OpenFlow's 64 KiB.


class Port(NamedTuple):
    """A port that works."""

    mac: str
    speed_mbps: float
    """0 if the switch does not say."""


@dataclass
class ConnectedSwitch:
    """A switch that has a session, and since when."""

    session: Session
    name: str
    since: float


def name_of(session: Session) -> str:
    """The name of the switch's local port, which in Open vSwitch is the bridge's."""
    local = session.ports.get(ofp.OFPP_LOCAL)
    return bytes(local.name).decode(errors="replace") if local else ""


class ConnectedSwitches:
    """The switches by their nodes' IDs. A bond counts as one port, with its lowest number."""

    def __init__(self, reconnect_seconds: float, policy: Policy) -> None:
        self._reconnect_seconds, self._policy = reconnect_seconds, policy
        self.connected: dict[str, ConnectedSwitch] = {}
        self.plans: dict[str, PortPlan] = {}
        """Also of the switches that have gone."""
        self.forwarding: set[str] = set()
        """The switches that do not answer, but that probes still come back from."""
        self._lost_times: dict[str, float] = {}
        self._contact_time = math.inf

    def add(self, node: str, session: Session) -> None:
        """Note that a switch has connected."""
        if not self.connected:
            self._contact_time = time.monotonic()
        self.connected[node] = ConnectedSwitch(session, name_of(session), time.monotonic())
        self._lost_times.pop(node, None)

    def remove(self, node: str) -> None:
        """Note that a switch's session has ended."""
        del self.connected[node]
        self._lost_times[node] = time.monotonic()

    def replan(self, node: str, session: Session) -> PortPlan:
        """Apply the policy to a switch's ports as they are now."""
        names = {node, name_of(session), f"{session.datapath_id:016x}"}
        self.plans[node] = plan_ports(self._policy, names, session, self.plans.get(node))
        return self.plans[node]

    def plan(self, node: str) -> PortPlan:
        """What the policy says of a switch's ports. Nothing, for one that was never seen."""
        return self.plans.get(node, _PLAIN)

    def is_answering(self, node: str) -> bool:
        """Whether what happens on a switch would be heard of."""
        return node in self.connected and self.connected[node].session.is_answering

    def is_up(self, node: str) -> bool | None:
        """Whether a switch works, or None if it is too early to say: it needs no controller to.

        With no switch in touch, the fault is more likely here than in all of them. Then, as at
        the start, the switches have a while to follow the first that connects.
        """
        if node in self.connected:
            return True
        lost_time = self._lost_times.get(node, -math.inf)
        patience = self._reconnect_seconds
        if node in self.forwarding:
            patience = max(patience, FORWARDING_SECONDS)
        if lost_time > self._contact_time:
            deadline = lost_time + patience
        else:
            deadline = self._contact_time + max(STARTUP_SECONDS, patience)
        return False if self.connected and time.monotonic() >= deadline else None

    def live_port(self, place: Place) -> Port | None:
        """The port, if its switch is connected and says that it works."""
        if not (switch := self.connected.get(place.node)):
            return None
        plan = self.plan(place.node)
        if plan.port_of(place.port) != place.port:
            return None
        port = switch.session.ports.get(plan.outlet(place.port))
        if port is None or not is_live(port, switch.session):
            return None
        return Port(port.hw_addr, port.curr_speed / 1000)

    def live_places(self, node: str) -> Iterator[Place]:
        """The working ports of a connected switch."""
        places = (Place(node, number) for number in self.connected[node].session.ports)
        return filter(self.live_port, places)

    def macs(self, node: str) -> set[str]:
        """The addresses of a connected switch's own ports."""
        return {port.hw_addr for port in self.connected[node].session.ports.values()}

    def send(self, places: Iterable[Place], frame: bytes, vlan: int = 0) -> int:
        """Send a frame out of live ports, tagged where need be. Return the number of messages."""
        batches: dict[tuple[str, bool], list[int]] = {}
        for node, port in places:
            plan = self.plan(node)
            tagged = vlan not in (0, plan.access.get(port))
            batches.setdefault((node, tagged), []).append(plan.outlet(port))
        with_tag = frame[:12] + struct.pack("!HH", 0x8100, vlan) + frame[12:]
        for (node, tagged), ports in batches.items():
            for start in range(0, len(ports), _PORTS_PER_MESSAGE):
                some = ports[start : start + _PORTS_PER_MESSAGE]
                self.connected[node].session.send_frame(some, with_tag if tagged else frame)
        return len(batches)
