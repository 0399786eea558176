"""The frames that a querier sends: IGMP and MLD queries, and router advertisements."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

from os_ken.lib.packet.packet_utils import checksum

from treecast.controller.addresses import Address, mac_bytes
from treecast.controller.hosts.membership import ROBUSTNESS, Query
from treecast.dataplane.rules import multicast_mac

GENERAL: dict[int, Address] = {4: IPv4Address(0), 6: IPv6Address(0)}
"""The group that makes a query a general one, for each version of IP."""
MLD_SOURCE = IPv6Address("fe80::7472:6565")

_ALL_HOSTS: dict[int, Address] = {4: IPv4Address("224.0.0.1"), 6: IPv6Address("ff02::1")}
_ALL_SNOOPERS: dict[int, Address] = {4: IPv4Address("224.0.0.106"), 6: IPv6Address("ff02::6a")}
_MAX_SOURCES = 64  # These fit the least MTU that IPv6 allows.
_IPV4_ROUTER_ALERT = bytes.fromhex("94040000")
_IPV6_ROUTER_ALERT = bytes.fromhex("3a00050200000100")  # With padding, and before ICMPv6.


@dataclass(frozen=True)
class QueryFrames:
    """Builds the frames of one querier in one version of IP, which `source` gives."""

    source: Address
    mac: str
    interval_seconds: float

    def queries(
        self, group: Address, query: Query, response_seconds: float, version: int = 3
    ) -> Iterator[bytes]:
        """A query, in as many frames as its sources need. MLDv1 counts as version 2."""
        to = _ALL_HOSTS[group.version] if group.is_unspecified else group
        if group.version == 4:
            tenths = response_seconds * 10
            code = time_code(tenths, 4) if version == 3 else max(1, min(int(tenths), 0xFF))
            head = struct.pack("!BBH", 0x11, code, 0) + group.packed
        else:  # Both versions write times below 32 s alike.
            code = time_code(response_seconds * 1000, 12)
            head = struct.pack("!BBHHH", 130, 0, 0, code, 0) + group.packed
        if version < 3:
            yield self._frame(to, head)
            return
        flags, interval = query.suppress << 3 | ROBUSTNESS, time_code(self.interval_seconds, 4)
        listed = sorted(source.packed for source in query.sources)
        for start in range(0, len(listed) or 1, _MAX_SOURCES):
            sources = listed[start : start + _MAX_SOURCES]
            tail = struct.pack("!BBH", flags, interval, len(sources)) + b"".join(sources)
            yield self._frame(to, head + tail)

    def advertisement(self) -> bytes:
        """What makes a snooping switch send us its hosts' reports and streams, by RFC 4286."""
        kind, seconds = 0x30 if self.source.version == 4 else 151, int(self.interval_seconds)
        message = struct.pack("!BBHHH", kind, max(4, min(seconds, 180)), 0, seconds, ROBUSTNESS)
        return self._frame(_ALL_SNOOPERS[self.source.version], message)

    def _frame(self, to: Address, message: bytes) -> bytes:
        addresses = self.source.packed + to.packed
        ethernet = mac_bytes(multicast_mac(to)) + mac_bytes(self.mac)
        if to.version == 4:
            header = struct.pack("!BBH4xBBH", 0x46, 0xC0, 24 + len(message), 1, 2, 0)
            header = _with_checksum(header + addresses + _IPV4_ROUTER_ALERT, 10)
            frame = ethernet + b"\x08\x00" + header + _with_checksum(message, 2)
        else:
            header = struct.pack("!IHBB", 6 << 28, 8 + len(message), 0, 1) + addresses
            message = _with_checksum(message, 2, addresses + struct.pack("!II", len(message), 58))
            frame = ethernet + b"\x86\xdd" + header + _IPV6_ROUTER_ALERT + message
        return frame.ljust(60, b"\0")


def _with_checksum(content: bytes, offset: int, pseudo_header: bytes = b"") -> bytes:
    value: int = checksum(pseudo_header + content)
    return content[:offset] + value.to_bytes(2) + content[offset + 2 :]


def time_code(value: float, mantissa_bits: int) -> int:
    """The RFCs' floating-point code for a time, rounded down. 0 would mark an IGMPv1 query."""
    whole, flag = max(1, int(value)), 1 << mantissa_bits + 3
    if whole < flag:
        return whole
    exponent = whole.bit_length() - mantissa_bits - 4
    return flag | exponent << mantissa_bits | (whole >> exponent + 3) - (1 << mantissa_bits)
