"""The rules that a switch holds, and one write to it."""

from collections.abc import Callable
from enum import Enum
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

ANY_SOURCE_PRIORITY = 1000
SOURCE_SPECIFIC_PRIORITY = 1001
PRIORITIES = 100
"""How many uses of one address pass before its flows have the same priority again."""

UNTAGGED = 0
ANY_MULTICAST_MAC = "01:00:00:00:00:00/01:00:00:00:00:00"
COOKIE = int.from_bytes(b"tree") << 32
FIRST_FURTHER_GROUP_ID = 0x70000000
"""Fast failover needs several groups on a switch. Theirs end in the 16 bits of the tree's ID."""

InterfaceOf = Callable[[str, int], str]
"""From a node's ID and a port's number to the name of that interface, empty if it has none."""


def flow_priority(source_specific: bool, earlier_uses: int = 0) -> int:
    """The OpenFlow priority of a group's flows.

    Each use of an address has its own, so that a late write for one never replaces or removes
    the flow of the next. Any-source flows stay below source-specific ones.
    """
    step = earlier_uses % PRIORITIES
    return SOURCE_SPECIFIC_PRIORITY + step if source_specific else ANY_SOURCE_PRIORITY - step


def multicast_mac(address: IPv4Address | IPv6Address) -> str:
    """The Ethernet address of a group's packets, by RFC 1112 and RFC 2464."""
    if address.version == 4:
        return (0x01005E000000 | int(address) & 0x7FFFFF).to_bytes(6).hex(":")
    return (b"\x33\x33" + address.packed[12:]).hex(":")


def detour_mac(tree_id: int, detour: int) -> str:
    """The Ethernet address that marks one of a tree's detours. It is unicast, and no host's."""
    return (0x0674 << 32 | tree_id << 16 | detour).to_bytes(6).hex(":")


class Match(NamedTuple):
    """The packets that a flow takes. It identifies the flow on its switch."""

    in_port: int
    address: str
    source_address: str
    vlan: int | None
    priority: int
    eth_dst: str = ""


class Flow(NamedTuple):
    """A rule that hands matching packets to a group or a port. With neither, it drops them."""

    match: Match
    tree_id: int
    group_id: int = 0
    pop_vlan: bool = False
    output_port: int | None = None
    set_eth_dst: str = ""

    @property
    def drops(self) -> bool:
        """Whether it discards what it matches."""
        return not self.group_id and self.output_port is None

    @property
    def cookie(self) -> int:
        """The mark by which the flow is deleted.

        It differs among a tree's flows on a port, as a loose delete also covers narrower ones.
        """
        kind = self.drops << 31 | bool(self.match.eth_dst) << 28
        return COOKIE | kind | (self.match.vlan or 0) << 16 | self.tree_id


class Replication(NamedTuple):
    """A rule that copies a packet to each of some ports and failover groups."""

    group_id: int
    ports: tuple[int, ...]
    failover_ids: tuple[int, ...] = ()
    ingress_port: int | None = None
    failover_ports: tuple[int, ...] = ()
    """Where those groups send while nothing is down."""
    vlan: int = 0


class Failover(NamedTuple):
    """A rule that sends by `port` while that is up, and else tags packets onto a detour."""

    group_id: int
    port: int
    detour_port: int
    detour_vlan: int
    ingress_port: int | None = None
    detour_eth_dst: str = ""
    """If set, this marks the detour, and there is no `detour_vlan`."""
    vlan: int = 0


Rule = Flow | Replication | Failover


class Operation(Enum):
    """What a write does with its rule. The values are those of `RuleOperation`."""

    ADD = 1
    MODIFY = 2
    DELETE = 3


class Write(NamedTuple):
    """One change to one rule of one switch."""

    node: str
    operation: Operation
    rule: Rule
    atomic_with_next: bool = False
