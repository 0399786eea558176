"""A group's streams as static multicast routes: one interface in and some out, on each router."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import NamedTuple

from treecast.dataplane.rules import InterfaceOf
from treecast.dataplane.streams import Stream

USUAL_TTL = 64
"""A tree that needs more gets a warning."""


class Addresses(NamedTuple):
    """What identifies a route on its router."""

    address: str
    source_address: str
    """Empty for any sender."""

    def __str__(self) -> str:
        return f"({self.source_address or '*'}, {self.address})"


class Route(NamedTuple):
    """What one router does with the packets of one source and group."""

    addresses: Addresses
    in_interface: str
    out_interfaces: frozenset[str]
    """Empty in a route that is to be removed."""


class Branch(NamedTuple):
    """One router's place in a tree."""

    parent: str | None
    """`None` at the source."""
    route: Route


RoutedTree = dict[str, Branch]
"""By router, parents first."""


class Problem(NamedTuple):
    """Something in a group that routes cannot express."""

    message: str
    error: bool
    """Whether some receiver lacks a stream because of it."""


@dataclass
class Routing:
    """All that routers can do for one group, and what they cannot."""

    trees: dict[Addresses, RoutedTree] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    routers: set[str] = field(default_factory=set)
    """Every node of the group's trees, also those that get no route."""
    min_ttl: int = 0


def routing_of(
    streams: Sequence[Stream], interface_of: InterfaceOf, explain_unnamed: Callable[[str, int], str]
) -> Routing:
    """The routes for a group's streams. A port with no name costs only the receivers behind it."""
    routing = Routing()
    for position, stream in enumerate(streams):
        routing.routers |= {stream.source[0], *(hop.child for hop in stream.hops)}
        addresses = Addresses(stream.address, stream.source_address)
        if obstacle := _obstacle(stream, second=position > 0):
            routing.problems.append(Problem(obstacle, error=True))
            continue
        tree, unnamed = _tree_of(stream, addresses, interface_of)
        routing.trees[addresses] = tree
        routing.problems += [Problem(explain_unnamed(*port), error=True) for port in unnamed]
        routing.min_ttl = max(routing.min_ttl, _min_ttl(tree))
        if stream.detours:
            message = "a router cannot tag a detour, so after a failure the stream waits for repair"
            routing.problems.append(Problem(message, error=False))
    if routing.min_ttl > USUAL_TTL:
        message = f"the tree is so deep that its sender needs a TTL of {routing.min_ttl}"
        routing.problems.append(Problem(message, error=routing.min_ttl > 255))
    return routing


def _obstacle(stream: Stream, second: bool) -> str:
    """Why routers cannot carry a stream at all, if that is so."""
    if stream.vlan and second:
        return (
            f"the second stream is on VLAN {stream.vlan}, and a route cannot match a tag; "
            "tell it apart by backup_address or backup_source_address alone"
        )
    if stream.vlan:
        return (
            f"it is on VLAN {stream.vlan}, and a route cannot match a tag; "
            "leave vlan unset, and name the VLAN's own interfaces as the members' ports"
        )
    packed = ip_address(stream.address).packed
    if packed[:3] == b"\xe0\0\0" if len(packed) == 4 else packed[1] & 0xF <= 2:
        return f"{stream.address} is link-local, and no router forwards it"
    return ""


def _tree_of(
    stream: Stream, addresses: Addresses, interface_of: InterfaceOf
) -> tuple[RoutedTree, list[tuple[str, int]]]:
    """The part of the tree that has names throughout, and the ports at which it is cut short."""
    unnamed = []

    def name(node: str, port: int) -> str:
        if not (interface := interface_of(node, port)):
            unnamed.append((node, port))
        return interface

    if not stream.receivers or not (entry := name(*stream.source)):
        return {}, unnamed
    ways_in: dict[str, tuple[str | None, str, str]] = {stream.source[0]: (None, "", entry)}
    for hop in stream.hops:
        out = hop.parent in ways_in and name(hop.parent, hop.parent_port)
        if out and (into := name(hop.child, hop.child_port)):
            ways_in[hop.child] = hop.parent, out, into
    outputs = defaultdict(set)
    for node, port in stream.receivers:
        if node in ways_in and (out := name(node, port)):
            outputs[node].add(out)
    for node, (parent, out, _) in reversed(ways_in.items()):
        if parent is not None and node in outputs:
            outputs[parent].add(out)
    tree = {
        node: Branch(parent, Route(addresses, into, frozenset(outputs[node])))
        for node, (parent, _, into) in ways_in.items()
        if node in outputs
    }
    return tree, unnamed


def _min_ttl(tree: RoutedTree) -> int:
    """Each router takes one off, and forwards nothing that would leave with none."""
    needed: dict[str | None, int] = {None: 1}
    for node, (parent, _) in tree.items():
        needed[node] = needed[parent] + 1
    return max(needed.values()) if tree else 0
