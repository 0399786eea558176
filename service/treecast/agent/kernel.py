"""What the router's kernel says of its multicast routes and its links. The agent only reads it."""

import fcntl
import socket
import struct
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from treecast.dataplane.routes import Addresses, Route

_SIOCGIFFLAGS = 0x8913
_IFF_UP_AND_RUNNING = 0x1 | 0x40
_RTMGRP_LINK = 1


class Forwarding(NamedTuple):
    """The kernel's multicast tables at one moment."""

    interfaces: frozenset[tuple[int, str]] = frozenset()
    """Those that a daemon has enabled, each with its IP version."""
    routes: dict[Addresses, Route] = {}  # noqa: RUF012

    def routes_by(self, addresses: Addresses, interface: str) -> bool:
        """Whether a route for these addresses can use the interface just now."""
        return (6 if ":" in addresses.address else 4, interface) in self.interfaces


def read_forwarding(folder: Path = Path("/proc/net")) -> Forwarding:
    """Both tables are empty while no daemon runs."""
    interfaces, routes = set(), {}
    for version, prefix in ((4, "ip"), (6, "ip6")):
        names = {row[0]: row[1] for row in _rows(folder / f"{prefix}_mr_vif")}
        interfaces |= {(version, name) for name in names.values()}
        for group, source, into, _, _, _, *outputs in _rows(folder / f"{prefix}_mr_cache"):
            addresses = Addresses(_address(group), _address(source))
            numbers = {output.partition(":")[0] for output in outputs} & names.keys()
            if into in names:
                routes[addresses] = Route(
                    addresses, names[into], frozenset(map(names.__getitem__, numbers))
                )
    return Forwarding(frozenset(interfaces), routes)


def _rows(path: Path) -> list[list[str]]:
    try:
        return [line.split() for line in path.read_text(errors="replace").splitlines()[1:]]
    except FileNotFoundError:  # A kernel that does not route this version's multicast.
        return []


def _address(text: str) -> str:
    """An IPv4 address is written there as a number in the machine's byte order."""
    address = ip_address(text if ":" in text else struct.pack("=I", int(text, 16)))
    return "" if address.is_unspecified else str(address)


class LinkStates:
    """The carriers of the router's interfaces, and news of their changes."""

    def __init__(self) -> None:
        self._news = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._news.bind((0, _RTMGRP_LINK))

    def is_up(self, interface: str) -> bool | None:
        """Whether it is up and has a carrier. `None` if the router has no such interface."""
        if len(name := interface.encode()) > 15:
            return None
        try:
            reply = fcntl.ioctl(self._news, _SIOCGIFFLAGS, struct.pack("16s24x", name))
        except OSError:
            return None
        flags: int = struct.unpack_from("H", reply, 16)[0]
        return flags & _IFF_UP_AND_RUNNING == _IFF_UP_AND_RUNNING

    def wait(self, seconds: float) -> None:
        """Return when some interface has changed, or after this long."""
        self._news.settimeout(seconds)
        with suppress(OSError):  # An overflow is news too.
            self._news.recv(1)
