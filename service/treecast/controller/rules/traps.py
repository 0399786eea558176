"""The controller's own flows: those that bring packets to it, and those that keep them away.

Every controller of a switch gets every packet-in, and a learning switch floods what it gets. So a
trap first addresses its packet to `NOBODY`: hosts ignore such a frame, and our switches drop it.
"""

from enum import IntEnum
from ipaddress import IPv4Network
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.addresses import LINK_LOCAL_IPV4, MulticastChannel
from treecast.controller.discovery import lldp
from treecast.controller.rules.entries import (
    FIRST_LOCAL_COOKIE,
    Actions,
    FlowEntry,
    FlowKey,
    Rules,
    address_match,
    flow_key,
    vlan_field,
)


class Trap(IntEnum):
    """A kind of packet that comes to the controller. The value is the cookie of its flows."""

    LLDP = FIRST_LOCAL_COOKIE
    """Probes of every kind."""
    MEMBERSHIP = FIRST_LOCAL_COOKIE + 1
    """IGMP, MLD and PIM."""
    DATA = FIRST_LOCAL_COOKIE + 2
    """The packets of a stream that has no flow."""
    ANNOUNCEMENT = FIRST_LOCAL_COOKIE + 4
    """Copies of broadcast ARP and RARP, which show that a host has moved."""


NOBODY = "02:74:72:65:65:00"
ANNOUNCEMENT_TYPES = (0x0806, 0x8035)
DROP = FlowEntry(FIRST_LOCAL_COOKIE + 3)
PRIORITIES = range(898, 1104)
"""Those of all Treecast's flows. The server's are from 901 to 1100."""

_PRIORITIES = {Trap.LLDP: 1101, Trap.MEMBERSHIP: 1101, Trap.DATA: 898, Trap.ANNOUNCEMENT: 898}
_KNOWN_SENDER_PRIORITY = 900
_MLD_TYPES = (130, 131, 132, 143)
_PIM = 103

_TO_CONTROLLER: Actions = (("set_eth_dst", NOBODY), ("output", ofp.OFPP_CONTROLLER))
# ARP is the unicast application's. Marked, it is looked up again, and then passes our flows.
_LOOK_UP_AGAIN: Actions = (("set_reg15", 1), ("output", ofp.OFPP_TABLE))
_COPY: Actions = (*_TO_CONTROLLER, ("set_eth_dst", lldp.BROADCAST), *_LOOK_UP_AGAIN)

# In plain OpenFlow a flow cannot hand a packet on to those below it. So the matches go around
# link-local multicast, which a unicast application needs, and not over it.
_ROUTED_IPV4 = IPv4Network("224.0.0.0/4").address_exclude(LINK_LOCAL_IPV4)
_ROUTED_IPV6 = (("ff03::", "ff0f::"), ("ff04::", "ff0c::"), ("ff08::", "ff08::"))
_MATCHES: dict[Trap, list[dict[str, Any]]] = {
    Trap.LLDP: [{"eth_type": kind} for kind in lldp.ETHERTYPES],
    Trap.MEMBERSHIP: [
        {"eth_type": 0x0800, "ip_proto": 2},
        *({"eth_type": 0x86DD, "ip_proto": 58, "icmpv6_type": kind} for kind in _MLD_TYPES),
        {"eth_type": 0x0800, "ip_proto": _PIM, "ipv4_dst": "224.0.0.13"},
        {"eth_type": 0x86DD, "ip_proto": _PIM, "ipv6_dst": "ff02::d"},
    ],
    Trap.DATA: [
        *({"eth_type": 0x0800, "ipv4_dst": (str(n[0]), str(n.netmask))} for n in _ROUTED_IPV4),
        *({"eth_type": 0x86DD, "ipv6_dst": masked} for masked in _ROUTED_IPV6),
    ],
    Trap.ANNOUNCEMENT: [
        {"eth_type": kind, "eth_dst": lldp.BROADCAST, "reg15": 0} for kind in ANNOUNCEMENT_TYPES
    ],
}


def standing_flows() -> Rules:
    """What every switch holds: the traps, and the flows that act on our own MAC addresses."""
    flows: Rules = {}
    for trap, matches in _MATCHES.items():
        entry = FlowEntry(int(trap), _COPY if trap is Trap.ANNOUNCEMENT else _TO_CONTROLLER)
        flows |= {flow_key(_PRIORITIES[trap], **match): entry for match in matches}
    send_back: Actions = (("set_eth_dst", lldp.RETURNED), ("output", ofp.OFPP_IN_PORT))
    returning = flow_key(PRIORITIES[-1], eth_dst=lldp.TO_RETURN, eth_type=lldp.BDDP)
    flows[returning] = DROP._replace(actions=send_back)
    flows[flow_key(PRIORITIES[-1], eth_dst=NOBODY)] = DROP
    return flows


def blocks(trap: Trap, port: int) -> tuple[list[FlowKey], FlowEntry]:
    """The flows that keep one port's packets from a trap, and what they do."""
    keys = [flow_key(_PRIORITIES[trap] + 1, in_port=port, **match) for match in _MATCHES[trap]]
    return keys, DROP._replace(actions=_LOOK_UP_AGAIN) if trap is Trap.ANNOUNCEMENT else DROP


def known_sender(port: int, channel: MulticastChannel) -> FlowKey:
    """The flow that, as `DROP`, takes and counts a stream for which there is no tree."""
    match = address_match(channel.group, channel.source) | {"vlan_vid": vlan_field(channel.vlan)}
    return flow_key(_KNOWN_SENDER_PRIORITY, in_port=port, **match)
