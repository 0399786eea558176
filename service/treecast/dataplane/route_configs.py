"""One router's routes as smcroute and FRR take them. See smcroute.conf(5) and FRR's PIM page.

A further syntax is one function, and one line of `ROUTE_CONFIGS`.
"""

import re
from collections.abc import Callable, Collection, Iterator
from ipaddress import ip_address

from treecast.dataplane.routes import Route
from treecast.errors import InvalidInputError

MAX_INTERFACES = 32
"""How many a Linux kernel routes multicast between."""

_SAFE_NAME = re.compile(r"\w[\w.@-]{0,14}", re.ASCII)  # To smcroute, `eth+` is a wildcard.
_NAMES_PER_LINE = 8  # smcroute reads the rest of a long line as a line of its own.
_LONGEST_COMMENT = 100


def check_route(route: Route) -> None:
    """Refuse a route whose text could mean anything but itself in a file or a command."""
    for name in (route.in_interface, *sorted(route.out_interfaces)):
        if not _SAFE_NAME.fullmatch(name):
            raise InvalidInputError(
                f"the route for {route.addresses} uses the interface {name!r:.80}; on a Linux "
                "router a name is up to 15 letters, digits, '_', '.', '@' and '-'"
            )
    for address in filter(None, route.addresses):
        try:
            ip_address(address.replace("%", " "))  # An IPv6 zone may be any text.
        except ValueError:
            raise InvalidInputError(f"{address!r:.80} is not a plain IP address") from None


def output_lists(names: Collection[str]) -> Iterator[str]:
    """Interfaces' names, a few to each line or command of smcroute's, which adds them up."""
    ordered = sorted(names)
    for start in range(0, len(ordered), _NAMES_PER_LINE):
        yield " ".join(ordered[start : start + _NAMES_PER_LINE])


def smcroute_lines(route: Route) -> list[str]:
    """The `mroute` lines of a checked route."""
    address, source = route.addresses
    start = f"mroute from {route.in_interface}{f' source {source}' if source else ''}"
    return [f"{start} group {address} to {names}" for names in output_lists(route.out_interfaces)]


def frr_command(route: Route, out_interface: str) -> str:
    """The command for one output of a checked route. It belongs under its incoming interface."""
    address, source = route.addresses
    if ":" in address:
        raise InvalidInputError(f"the route for {route.addresses} is IPv6, which needs smcroute")
    return f"ip mroute {out_interface} {address} {source}".rstrip()


def smcroute_config(router: str, routes: Collection[Route]) -> list[str]:
    """A file for `smcrouted -f`, or for an `include` line."""
    enabled = [f"phyint {name} enable" for name in _interfaces(router, routes, MAX_INTERFACES)]
    lines = (line for route in routes for line in smcroute_lines(route))
    return [f"# {_comment(router)}", *enabled, *lines]


def frr_config(router: str, routes: Collection[Route]) -> list[str]:
    """A file for `vtysh -f`. FRR takes a route only if PIM is on at both its interfaces already."""
    lines = [f"! {_comment(router)}"]
    for name in _interfaces(router, routes, MAX_INTERFACES - 1):  # It keeps one for registers.
        lines += [f"interface {name}", " ip pim", "exit"]
    for route in routes:
        commands = (f" {frr_command(route, name)}" for name in sorted(route.out_interfaces))
        lines += [f"interface {route.in_interface}", *commands, "exit"]
    return lines


ROUTE_CONFIGS: dict[str, Callable[[str, Collection[Route]], list[str]]] = {
    "smcroute": smcroute_config,
    "frr": frr_config,
}


def _interfaces(router: str, routes: Collection[Route], most: int) -> list[str]:
    """Check the routes, and list the interfaces that they use."""
    names = set()
    for route in routes:
        check_route(route)
        names |= {route.in_interface, *route.out_interfaces}
    if len(names) > most:
        message = f"{router!r} would route between {len(names)} interfaces, and can use {most}"
        raise InvalidInputError(message)
    return sorted(names)


def _comment(router: str) -> str:
    return f"Treecast's routes for {router!a:.{_LONGEST_COMMENT}}"
