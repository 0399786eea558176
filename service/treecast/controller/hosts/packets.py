"""Reading what hosts and routers send: IGMP, MLD, PIM, and the addresses of a stream.

os-ken's parsers check neither lengths nor checksums, so these are our own, and strict.
"""

import struct
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from os_ken.lib.packet.packet_utils import checksum

from treecast.controller.addresses import Address, MulticastChannel, address_of, can_send, mac_bytes
from treecast.dataplane.rules import multicast_mac

_ETHERNET_BYTES = 14
_IGMP, _ICMPV6, _PIM, _HOP_BY_HOP = 2, 58, 103, 0
_PIM_HOLD_SECONDS = 105  # For a hello that gives none, by RFC 7761.


class MalformedError(ValueError):
    """A packet breaks its protocol's rules. The message says how."""


class RecordType(IntEnum):
    """The types of group record, which IGMPv3 and MLDv2 number alike."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class GroupRecord(NamedTuple):
    """What a report or a leave says of one group."""

    kind: RecordType
    group: Address
    sources: frozenset[Address] = frozenset()
    version: int = 3
    """Of IGMP. MLDv1 counts as 2, and MLDv2 as 3."""


class RouterQuery(NamedTuple):
    """A query that someone else has sent."""

    source: Address
    group: Address
    """Unspecified in a general query."""
    version: int
    """As in `GroupRecord`."""
    interval_seconds: int
    """Between the sender's general queries. 0 if it does not say."""


class PimMessage(NamedTuple):
    """A message to all the PIM routers of a link."""

    source: Address
    hold_seconds: int | None
    """For how long its sender counts as a router. None unless it is a hello."""


Control: TypeAlias = list[GroupRecord] | RouterQuery | PimMessage


class _Datagram(NamedTuple):
    source: Address
    destination: Address
    protocol: int
    hop_limit: int
    fragment: bool
    payload: bytes


# What the messages of the older versions stand for, by RFC 3376 7.3.2 and RFC 3810 8.3.2.
_OLD_IGMP = {
    0x12: (RecordType.IS_EXCLUDE, 1),
    0x16: (RecordType.IS_EXCLUDE, 2),
    0x17: (RecordType.TO_INCLUDE, 2),
}
_OLD_MLD = {131: (RecordType.IS_EXCLUDE, 2), 132: (RecordType.TO_INCLUDE, 2)}
_IGMP_REPORT, _MLD_REPORT = 0x22, 143
_IGMP_QUERY, _MLD_QUERY = 0x11, 130


def source_mac(frame: bytes) -> str:
    """The sender's Ethernet address."""
    return frame[6:12].hex(":")


def untagged(frame: bytes) -> tuple[int | None, bytes]:
    """A frame's VLAN ID, if it has a tag, and the frame without the tag."""
    if frame[12:14] != b"\x81\x00":
        return None, frame
    return int.from_bytes(frame[14:16]) & 0xFFF, frame[:12] + frame[16:]


def readdressed(frame: bytes) -> bytes:
    """A trapped frame of IP multicast, with its Ethernet destination put back."""
    destination = frame[30:34] if frame[12:14] == b"\x08\x00" else frame[38:54]
    return mac_bytes(multicast_mac(address_of(destination))) + frame[6:]


def read_channel(frame: bytes, vlan: int = 0) -> MulticastChannel:
    """The stream that an untagged frame belongs to."""
    datagram = _datagram(frame)
    _require(can_send(datagram.source), "its source is not a unicast address")
    return MulticastChannel(datagram.source, datagram.destination, vlan)


def read_control(frame: bytes) -> Control:
    """An untagged frame of IGMP, MLD or PIM. What is of no concern reads as no records."""
    datagram = _datagram(frame)
    source, message = datagram.source, datagram.payload
    _require(not datagram.fragment, "it is a fragment")
    _require(len(message) >= (4 if datagram.protocol == _PIM else 8), "it is cut short")
    if source.version == 4:
        # RFC 3376 has hosts send with a TTL of 1, but lets routers take any, and bridges do.
        _require(datagram.protocol in (_IGMP, _PIM), "it is not IGMP")
        covered, old, report, query, width = message, _OLD_IGMP, _IGMP_REPORT, _IGMP_QUERY, 4
    else:
        _require(datagram.protocol in (_ICMPV6, _PIM), "it is not MLD")
        _require(datagram.hop_limit == 1, "its hop limit is not 1")
        _require(source.is_link_local or source.is_unspecified, "its source is not link-local")
        covered = source.packed + datagram.destination.packed
        covered += struct.pack("!II", len(message), datagram.protocol) + message
        old, report, query, width = _OLD_MLD, _MLD_REPORT, _MLD_QUERY, 16
    _require(checksum(covered) == 0, "its checksum is wrong")
    if source.version == 6 and source.is_unspecified:
        return []  # RFC 3810 5.2.13: the host reports again once it has an address.
    if datagram.protocol == _PIM:
        return PimMessage(source, _hold_seconds(message))
    offset = 4 if width == 4 else 8
    if message[0] == query and datagram.destination.is_multicast:
        return _query(source, message, offset, width)
    if message[0] in old:
        kind, version = old[message[0]]
        return [GroupRecord(kind, _group(message, offset, width), version=version)]
    return _records(message, width) if message[0] == report else []


def _query(source: Address, message: bytes, offset: int, width: int) -> RouterQuery:
    """The versions differ in length, by RFC 3376 7.1 and RFC 3810 8.1."""
    end = offset + width
    _require(len(message) == end or len(message) >= end + 4, "it is cut short")
    group = address_of(message[offset:end])
    _require(group.is_multicast or group.is_unspecified, "its group is not a multicast address")
    if len(message) == end:
        return RouterQuery(source, group, 1 if width == 4 and not message[1] else 2, 0)
    code = message[end + 1]
    interval = code if code < 0x80 else (code & 0x0F | 0x10) << (code >> 4 & 0x07) + 3
    return RouterQuery(source, group, 3, interval)


def _hold_seconds(message: bytes) -> int | None:
    if message[0] != 0x20:  # Version 2, and the type of a hello.
        return None
    offset = 4
    while offset + 4 <= len(message):
        option, length = struct.unpack_from("!HH", message, offset)
        _require(offset + 4 + length <= len(message), "it is cut short")
        if (option, length) == (1, 2):
            return int.from_bytes(message[offset + 4 : offset + 6])
        offset += 4 + length
    return _PIM_HOLD_SECONDS


def _records(message: bytes, width: int) -> list[GroupRecord]:
    records, offset = [], 8
    for _ in range(int.from_bytes(message[6:8])):
        group = _group(message, offset + 4, width)
        kind, extra_words, count = struct.unpack_from("!BBH", message, offset)
        first = offset + 4 + width
        offset = first + count * width + 4 * extra_words
        _require(offset <= len(message), "it is cut short")
        starts = range(first, first + count * width, width)
        sources = frozenset(address_of(message[start : start + width]) for start in starts)
        _require(all(map(can_send, sources)), "it lists a source that is not a unicast address")
        # The RFCs have other types passed over.
        if RecordType.IS_INCLUDE <= kind <= RecordType.BLOCK:
            records.append(GroupRecord(RecordType(kind), group, sources))
    return records


def _group(message: bytes, offset: int, width: int) -> Address:
    _require(offset + width <= len(message), "it is cut short")
    group = address_of(message[offset : offset + width])
    _require(group.is_multicast, "its group is not a multicast address")
    return group


def _datagram(frame: bytes) -> _Datagram:
    ethertype, packet = frame[12:_ETHERNET_BYTES], frame[_ETHERNET_BYTES:]
    if ethertype == b"\x08\x00":
        return _ipv4(packet)
    _require(ethertype == b"\x86\xdd", "it is not IP")
    return _ipv6(packet)


def _ipv4(packet: bytes) -> _Datagram:
    _require(len(packet) >= 20 and packet[0] >> 4 == 4, "it has no IPv4 header")
    start = 4 * (packet[0] & 0x0F)
    length, fragment, ttl, protocol = struct.unpack_from("!2xH2xHBB", packet)
    _require(20 <= start <= length <= len(packet), "its IPv4 lengths are wrong")
    _require(checksum(packet[:start]) == 0, "its IPv4 checksum is wrong")
    source, destination = address_of(packet[12:16]), address_of(packet[16:20])
    is_fragment = bool(fragment & 0x3FFF)
    return _Datagram(source, destination, protocol, ttl, is_fragment, packet[start:length])


def _ipv6(packet: bytes) -> _Datagram:
    _require(len(packet) >= 40 and packet[0] >> 4 == 6, "it has no IPv6 header")
    length, protocol, hop_limit = struct.unpack_from("!4xHBB", packet)
    payload = packet[40 : 40 + length]
    _require(len(payload) == length, "its IPv6 length is wrong")
    if protocol == _HOP_BY_HOP:
        _require(length >= 8 and 8 * (payload[1] + 1) <= length, "its options are cut short")
        protocol, payload = payload[0], payload[8 * (payload[1] + 1) :]
    source, destination = address_of(packet[8:24]), address_of(packet[24:40])
    return _Datagram(source, destination, protocol, hop_limit, False, payload)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise MalformedError(fault)
