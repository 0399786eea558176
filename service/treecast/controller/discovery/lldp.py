"""The frames of probes. All are LLDP, though only one kind says so in its Ethernet header."""

import struct
from enum import Enum

from treecast.controller.addresses import Place, mac_bytes

LLDP = 0x88CC
BDDP = 0x8942
"""The type that Floodlight and ONOS give to the LLDP which they broadcast."""
ETHERTYPES = (LLDP, BDDP)
BROADCAST = "ff:ff:ff:ff:ff:ff"
TO_RETURN, RETURNED = "02:74:72:65:65:01", "02:74:72:65:65:02"
TOKEN_BYTES = 16

_NEAREST_BRIDGE = "01:80:c2:00:00:0e"
_MARK = b"treecast probe "
_LOCALLY_ASSIGNED = b"\x07"


class ProbeKind(Enum):
    """What a probe is for. The value is its destination and its Ethernet type."""

    LLDP = _NEAREST_BRIDGE, LLDP
    """Crosses a cable, and no bridge."""
    DISGUISED = _NEAREST_BRIDGE, BDDP
    """The same, where a switch's own LLDP agent takes all that looks like LLDP."""
    BROADCAST = BROADCAST, BDDP
    """Crosses ordinary switches too."""
    RETURNING = TO_RETURN, BDDP
    """Is sent back by a flow of the next switch, which needs no controller for that."""


def probe(kind: ProbeKind, place: Place, datapath_id: int, mac: str, token: bytes) -> bytes:
    """A probe's frame. The switch and port are for people to read: only the token is believed."""
    destination, ethertype = kind.value
    header = mac_bytes(destination) + mac_bytes(mac) + ethertype.to_bytes(2)
    fields = (
        (1, _LOCALLY_ASSIGNED + f"treecast:{datapath_id:016x}".encode()),  # The chassis.
        (2, _LOCALLY_ASSIGNED + str(place.port).encode()),
        (3, (120).to_bytes(2)),  # Seconds to live.
        (4, _MARK + token.hex().encode()),  # The port's description.
        (0, b""),
    )
    return header + b"".join(struct.pack("!H", n << 9 | len(value)) + value for n, value in fields)


def token_of(frame: bytes) -> bytes | None:
    """A probe's token. None for LLDP that does not claim to be a probe, such as a host's own."""
    _, mark, rest = frame.partition(_MARK)
    try:
        return bytes.fromhex(rest[: 2 * TOKEN_BYTES].decode()) if mark else None
    except ValueError:
        return b""
