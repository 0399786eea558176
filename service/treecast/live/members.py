"""A group's members as the user named them, the ports that they attach to, and what they lack."""

from enum import Enum
from typing import NamedTuple


class Member(NamedTuple):
    """A source or a receiver: a host, or a switch with a port by its number or name."""

    node: str
    port: int | str | None = None
    """A port of `node`, so for a host its own. `None` is whichever link a host has."""
    backup_port: int | str | None = None
    """Where a disjoint group's second stream passes, if not by `port`."""
    backup_node: str | None = None
    """The node that has `backup_port`, if not `node`."""


class Port(NamedTuple):
    """A port of a switch, by the switch's ID and the port's number."""

    node: str
    number: int


Ports = tuple[Port | None, Port | None]
"""Where a member has the first stream and the second. `None` for one that it does not have."""
NO_PORTS: Ports = (None, None)


class Reason(Enum):
    """Why a member has no stream, or no protection. The numbers are stored, as the proto's."""

    UNSPECIFIED = 0
    NO_PATH = 1
    BANDWIDTH = 2
    SOURCE = 3
    NOT_IN_TOPOLOGY = 4
    DOWN = 5
    NO_ACCESS_LINK = 6
    ACCESS_LINK_DOWN = 7
    RESERVED_PORT = 8
    PORT_TAKEN = 9
    SINGLE_ACCESS_LINK = 10
    DRAINED = 11
