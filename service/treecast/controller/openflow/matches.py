"""A flow's match to OpenFlow's extensible match (OXM), and back.

os-ken does this too, but takes five times as long over a match as over all the rest of a flow.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from treecast.controller.addresses import address_of, mac_bytes
from treecast.controller.rules.entries import Field

_BASIC, _NICIRA = 0x8000 << 7, 0x0001 << 7


class _Spelling(NamedTuple):
    encode: Callable[[str], bytes]
    decode: Callable[[bytes], str]


_MAC = _Spelling(mac_bytes, lambda raw: raw.hex(":"))
_IP = _Spelling(lambda text: address_of(text).packed, lambda raw: str(address_of(raw)))

# Each field's class and number, and its width in bytes or how it is spelt.
_FIELDS: dict[str, tuple[int, int | _Spelling]] = {
    "in_port": (_BASIC | ofp.OFPXMT_OFB_IN_PORT, 4),
    "eth_dst": (_BASIC | ofp.OFPXMT_OFB_ETH_DST, _MAC),
    "eth_type": (_BASIC | ofp.OFPXMT_OFB_ETH_TYPE, 2),
    "vlan_vid": (_BASIC | ofp.OFPXMT_OFB_VLAN_VID, 2),
    "ip_proto": (_BASIC | ofp.OFPXMT_OFB_IP_PROTO, 1),
    "ipv4_src": (_BASIC | ofp.OFPXMT_OFB_IPV4_SRC, _IP),
    "ipv4_dst": (_BASIC | ofp.OFPXMT_OFB_IPV4_DST, _IP),
    "ipv6_src": (_BASIC | ofp.OFPXMT_OFB_IPV6_SRC, _IP),
    "ipv6_dst": (_BASIC | ofp.OFPXMT_OFB_IPV6_DST, _IP),
    "icmpv6_type": (_BASIC | ofp.OFPXMT_OFB_ICMPV6_TYPE, 1),
    "reg15": (_NICIRA | 15, 4),
}
_NAMES = {number: name for name, (number, _) in _FIELDS.items()}
_OTHER = "oxm_"
"""Starts the name of any other field. Its value is its encoding in hex, so it can be sent back."""


class EncodedMatch(parser.OFPMatch):  # type: ignore[misc]
    """A match that os-ken's messages take for their own."""

    def __init__(self, fields: Iterable[tuple[str, Field]]) -> None:
        # A field must follow those that it depends on, and they have lower numbers.
        encoded = sorted((_encode(*field) for field in fields), key=lambda f: (f[0] != 0x80, f))
        body = b"".join(encoded)
        whole = struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(body)) + body
        self._encoded = whole + bytes(-len(whole) % 8)

    def serialize(self, buf: bytearray, offset: int) -> int:
        """Write it into a message, and return its length."""
        buf[len(buf) :] = bytes(max(0, offset - len(buf)))
        buf[offset : offset + len(self._encoded)] = self._encoded
        return len(self._encoded)


def read_match(content: bytes, start: int) -> tuple[tuple[tuple[str, Field], ...], int]:
    """The sorted fields of the match at an offset, and where it ends."""
    length = int.from_bytes(content[start + 2 : start + 4])
    fields, offset = [], start + 4
    while offset < start + length:
        end = offset + 4 + content[offset + 3]
        fields.append(_decode(content[offset:end]))
        offset = end
    return tuple(sorted(fields)), start + (length + 7) // 8 * 8


@lru_cache(1 << 14)
def _encode(name: str, value: Field) -> bytes:
    if name.startswith(_OTHER):
        return bytes.fromhex(str(value))
    number, form = _FIELDS[name]
    if isinstance(form, int):
        assert isinstance(value, int)
        payload = value.to_bytes(form)
    else:
        payload = b"".join(map(form.encode, value if isinstance(value, tuple) else [str(value)]))
    return (number << 9 | isinstance(value, tuple) << 8 | len(payload)).to_bytes(4) + payload


@lru_cache(1 << 14)
def _decode(field: bytes) -> tuple[str, Field]:
    header, payload = int.from_bytes(field[:4]), field[4:]
    name, masked = _NAMES.get(header >> 9), header >> 8 & 1
    form = _FIELDS[name][1] if name else 0
    if name is None or (masked and isinstance(form, int)):
        return f"{_OTHER}{header:08x}", field.hex()
    if isinstance(form, int):
        return name, int.from_bytes(payload)
    if masked:
        half = len(payload) // 2
        return name, (form.decode(payload[:half]), form.decode(payload[half:]))
    return name, form.decode(payload)
