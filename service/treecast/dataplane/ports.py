"""The port numbers that a rule may name."""

from typing import Any

FIRST_RESERVED_PORT = 0xFF00
"""OpenFlow 1.0 reserves the 16-bit numbers from here, and Open vSwitch reads them so in every
version: 65531 is FLOOD, for instance. It has no ports above them."""
FIRST_RESERVED_WIDE_PORT = 0xFFFFFF00
"""The same, in the 32 bits of later versions."""


def usable_ports(ports: Any, wide: bool) -> Any:
    """Whether a rule may name a port, or each of an array. `wide` allows more than 16 bits."""
    narrow = ports < FIRST_RESERVED_PORT
    return narrow | ((ports > 0xFFFF) & (ports < FIRST_RESERVED_WIDE_PORT)) if wide else narrow
