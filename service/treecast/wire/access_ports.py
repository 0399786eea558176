"""A node's access ports to and from their messages, and what a new link does to them."""

from collections.abc import Iterable, Sequence
from typing import Any

from treecast.errors import InvalidInputError
from treecast.topology import AccessPort
from treecast.v1 import graph_pb2

MAX_ACCESS_PORTS = 4096
"""On one node."""


def encode_access_ports(ports: Iterable[AccessPort]) -> list[graph_pb2.AccessPort]:
    """The messages for one node's access ports."""
    return [graph_pb2.AccessPort(**port._asdict()) for port in ports]


def decode_access_ports(
    nodes: Sequence[graph_pb2.Node], links: Iterable[graph_pb2.Link]
) -> list[tuple[AccessPort, ...]] | None:
    """Each node's access ports, checked. `None` if no node has any."""
    owners = {node.id: node for node in nodes if node.access_ports}
    if not owners:
        return None
    taken = {node.id: _checked_names(node) for node in owners.values()}
    for link in links:
        for end in ("tail", "head"):
            node = getattr(link, end)
            for name in _names_at(link, end) if node in taken else ():
                if name in taken[node]:
                    message = f"port {name!r} of {node!r} is both an access port and a link's"
                    raise InvalidInputError(message, "graph.nodes")
    return [tuple(map(_decode, node.access_ports)) for node in nodes]


def take_over_access_port(link: Any, end: str, node: graph_pb2.Node) -> None:
    """Plug a link's `tail` or `head` into the access port of that number or name, if there is one.

    The node loses the access port, and the link takes the number, name and capacity that it lacks.
    """
    names = _names_at(link, end)
    for port in [one for one in node.access_ports if {one.port, one.interface} & names]:
        if not (link.HasField(f"{end}_port") or link.HasField(f"assigned_{end}_port")):
            setattr(link, f"assigned_{end}_port" if port.port else f"{end}_port", port.port)
        if port.interface and not getattr(link, f"{end}_interface"):
            setattr(link, f"{end}_interface", port.interface)
        if port.HasField("capacity_mbps") and not link.HasField("capacity_mbps"):
            link.capacity_mbps = port.capacity_mbps
        node.access_ports.remove(port)


def _names_at(link: Any, end: str) -> set[int | str]:
    fields = (f"{end}_port", f"assigned_{end}_port", f"{end}_interface")
    return {getattr(link, field) for field in fields if link.HasField(field)} - {""}


def _checked_names(node: graph_pb2.Node) -> set[int | str]:
    """The numbers and interface names of a node's access ports."""

    def refuse(fault: str) -> InvalidInputError:
        return InvalidInputError(f"{node.label or node.id!r} {fault}", "graph.nodes")

    if node.host:
        raise refuse("is a host, and only a switch has access ports")
    if len(node.access_ports) > MAX_ACCESS_PORTS:
        raise refuse(f"has more than {MAX_ACCESS_PORTS:,} access ports")
    names: set[int | str] = set()
    for port in node.access_ports:
        if not port.HasField("port"):
            raise refuse("has an access port with no number")
        if not port.capacity_mbps >= 0:
            raise refuse(f"has the capacity {port.capacity_mbps:g} on port {port.port}")
        for name in {port.port, port.interface} - {""}:
            if name in names:
                raise refuse(f"has the access port {name!r} twice")
            names.add(name)  # type: ignore[arg-type]
    return names


def _decode(port: graph_pb2.AccessPort) -> AccessPort:
    capacity = port.capacity_mbps if port.HasField("capacity_mbps") else None
    return AccessPort(port.port, port.interface, capacity)
