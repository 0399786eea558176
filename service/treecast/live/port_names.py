"""Between a port's number and its interface's name. Nodes are positions in a snapshot."""

from treecast.live.snapshot import Snapshot
from treecast.routing.search import NO_ARC


def interface_at(snapshot: Snapshot, node: int, port: int) -> str:
    """The name of a link's port or an access port. Empty if it has none."""
    arc = snapshot.cabling.arc_at(node, port)
    if arc != NO_ARC:
        return interface_of_arc(snapshot, arc)
    ports = snapshot.topology.access_ports_of(node)
    return next((one.interface for one in ports if one.port == port), "")


def interface_of_arc(snapshot: Snapshot, arc: int) -> str:
    """The name of the interface by which an arc leaves its tail. Empty if it has none."""
    topology, side = snapshot.topology, snapshot.cabling.arcs.sides.item(arc)
    names = topology.head_interfaces if side & 1 else topology.tail_interfaces
    return (names[side >> 1] if names else None) or ""


def interfaces_of(snapshot: Snapshot, node: int) -> dict[int, str]:
    """The names of all of a node's ports that have one, by number."""
    cabling = snapshot.cabling
    names = {one.port: one.interface for one in snapshot.topology.access_ports_of(node)}
    for arc in cabling.arcs_from(node):
        names[cabling.out_ports.item(arc)] = interface_of_arc(snapshot, arc)
    return {port: name for port, name in names.items() if name}


def port_named(snapshot: Snapshot, node: int, interface: str) -> int | None:
    """The number of the port with this name. `None` if the node has no such port, or several."""
    ports = [port for port, name in interfaces_of(snapshot, node).items() if name == interface]
    return ports[0] if len(ports) == 1 else None


def describe_port(snapshot: Snapshot, node: int, port: int) -> str:
    """Name a port for a message, as `port 'swp49' of 'leaf1'`."""
    name = interface_at(snapshot, node, port) or port
    return f"port {name!r} of {snapshot.topology.describe_node(node)}"


def describe_arc(snapshot: Snapshot, arc: int) -> str:
    """Name an arc for a message, as `'leaf1' (port swp49) to 'spine1'`."""
    cabling, describe = snapshot.cabling, snapshot.topology.describe_node
    port = interface_of_arc(snapshot, arc) or cabling.out_ports[arc]
    return (
        f"{describe(cabling.arcs.tails[arc])} (port {port}) to {describe(cabling.arcs.heads[arc])}"
    )
