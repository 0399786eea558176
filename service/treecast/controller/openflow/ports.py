"""What the policy says of one switch's ports, by the numbers that they have at present."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.addresses import PortName
from treecast.controller.openflow.messages import Message
from treecast.controller.openflow.session import Session
from treecast.controller.policy import Policy
from treecast.dataplane.ports import FIRST_RESERVED_PORT

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class PortPlan:
    """A switch's VLANs and bonds. Two are equal if the same rules fit both."""

    access: Mapping[int, int] = field(default_factory=dict)
    """The VLAN of each access port."""
    members: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """The ports of each bond, under the lowest of their numbers, with those that work first."""
    has_registers: bool = False
    trunks: Mapping[int, frozenset[int]] = field(default_factory=dict, compare=False)
    bond_of: Mapping[int, int] = field(default_factory=dict, compare=False)
    names: Mapping[int, frozenset[PortName]] = field(default_factory=dict, compare=False)
    """What the policy calls each port that it names."""
    faults: frozenset[str] = field(default=frozenset(), compare=False)

    def port_of(self, number: int) -> int:
        """The number under which a port is known: its bond's, or its own."""
        return self.bond_of.get(number, number)

    def outlet(self, port: int) -> int:
        """The number to send to: one member stands for a bond."""
        return self.members[port][0] if port in self.members else port

    def vlan_of(self, port: int, tag: int) -> int | None:
        """The VLAN of a packet that arrives with a tag, or with 0. None if the port bars it."""
        if port in self.access and tag in (0, self.access[port]):
            return None if tag else self.access[port]
        return tag if self.carries(port, tag) else None

    def carries(self, port: int, vlan: int) -> bool:
        """Whether a port is in a VLAN. One that the policy does not name is in all."""
        if port in self.access:
            return vlan == self.access[port] or (vlan != 0 and vlan in self.trunks.get(port, ()))
        return port not in self.trunks or vlan in self.trunks[port]


def is_live(port: Message, session: Session) -> bool:
    """Whether a port may be used. BFD, CFM and LACP show only in its bit for liveness."""
    if port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED) or port.config & ofp.OFPPC_PORT_DOWN:
        return False
    alive = port.state & ofp.OFPPS_LIVE or not session.tells_liveness
    return bool(alive and 0 < port.port_no < FIRST_RESERVED_PORT)


def plan_ports(
    policy: Policy, switch_names: Collection[str], session: Session, before: PortPlan | None
) -> PortPlan:
    """Find a switch's ports in the policy. What does not fit is logged, unless it was `before`."""
    names: dict[int, set[PortName]] = {}
    for number, port in session.ports.items():
        interfaces = bytes(port.name).decode(errors="replace"), str(number)
        spellings = {PortName(switch, one) for switch in switch_names for one in interfaces}
        if named := spellings & policy.port_names:
            names[number] = named
    meant = {name for name in policy.port_names if name.switch in switch_names}
    missing = meant.difference(*names.values())
    faults = {f"the policy names {name}, which the switch does not have" for name in missing}

    members = _bonds(policy, names, session)
    bond_of = {number: bond for bond, numbers in members.items() for number in numbers}
    for number, bond in bond_of.items():
        if number != bond:
            names[bond] |= names.pop(number)

    access, trunks = {}, {}
    for number, named in names.items():
        vlans = {policy.vlans[name] for name in named if name in policy.vlans}
        if listed := [policy.trunks[name] for name in named if name in policy.trunks]:
            trunks[number] = frozenset.intersection(*listed)
        if len(vlans) > 1:
            faults.add(f"the policy puts {min(named)} in several VLANs, so it is not served")
            trunks[number] = frozenset()
        elif vlans:
            access[number] = vlans.pop()
    for fault in sorted(faults - before.faults if before else faults):
        logger.warning("%s", fault)
    frozen = {number: frozenset(named) for number, named in names.items()}
    return PortPlan(
        access, members, session.has_registers, trunks, bond_of, frozen, frozenset(faults)
    )


def _bonds(
    policy: Policy, names: Mapping[int, set[PortName]], session: Session
) -> dict[int, tuple[int, ...]]:
    by_name: dict[str, list[int]] = {}
    for number, named in sorted(names.items()):
        if bonds := sorted(policy.bonds[name] for name in named if name in policy.bonds):
            by_name.setdefault(bonds[0], []).append(number)
    return {
        numbers[0]: tuple(sorted(numbers, key=lambda n: not is_live(session.ports[n], session)))
        for numbers in by_name.values()
    }
