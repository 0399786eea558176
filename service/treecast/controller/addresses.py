"""Places in the network, and the kinds of multicast address."""

from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, ip_address
from typing import NamedTuple, TypeAlias

Address: TypeAlias = IPv4Address | IPv6Address

LINK_LOCAL_IPV4 = IPv4Network("224.0.0.0/24")
_SOURCE_SPECIFIC_IPV4 = IPv4Network("232.0.0.0/8")
_LINK_SCOPE = 2


class Place(NamedTuple):
    """A port of a switch, which is named by its node's ID."""

    node: str
    port: int

    def __str__(self) -> str:
        return f"{self.node}:{self.port}"


class MulticastChannel(NamedTuple):
    """What one sender sends to one group in one VLAN: (S,G)."""

    source: Address
    group: Address
    vlan: int = 0
    """0 for packets that are in no VLAN."""

    def __str__(self) -> str:
        where = f" in VLAN {self.vlan}" if self.vlan else ""
        return f"({self.source}, {self.group}){where}"


class PortName(NamedTuple):
    """A port as the policy names it: `SWITCH:INTERFACE`."""

    switch: str
    interface: str

    def __str__(self) -> str:
        return f"{self.switch}:{self.interface}"


@lru_cache(1 << 14)
def address_of(spelling: str | bytes) -> Address:
    """`ip_address`, remembered: each of a stream's rules names the same two."""
    return ip_address(spelling)


def mac_bytes(mac: str) -> bytes:
    """An Ethernet address as a frame has it."""
    return bytes.fromhex(mac.replace(":", ""))


def is_routed(group: Address) -> bool:
    """Whether it is a multicast address whose scope is wider than a link."""
    if isinstance(group, IPv4Address):
        return group.is_multicast and group not in LINK_LOCAL_IPV4
    return group.is_multicast and group.packed[1] & 0x0F > _LINK_SCOPE


def is_source_specific(group: Address) -> bool:
    """232.0.0.0/8 and ff3x::/32, by RFC 4607."""
    if isinstance(group, IPv4Address):
        return group in _SOURCE_SPECIFIC_IPV4
    return int(group) >> 96 & 0xFFF0FFFF == 0xFF300000


def can_send(source: Address) -> bool:
    """Whether a host may have this address."""
    reserved = isinstance(source, IPv4Address) and source.is_reserved
    return not (source.is_multicast or source.is_unspecified or source.is_loopback or reserved)
