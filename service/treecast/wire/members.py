"""Members to and from `Endpoint` messages, which also say where each attaches."""

from typing import Any

from treecast.live.access import Access
from treecast.live.members import Member, Port, Ports, Reason
from treecast.v1.group_pb2 import Endpoint


def decode_member(endpoint: Endpoint) -> Member:
    """The member that an endpoint stands for, as the user named it. A number beats a name."""
    named = endpoint.named_as if endpoint.HasField("named_as") else endpoint
    port = named.port if named.port or named.port_zero else named.interface or None
    backup = named.backup_port if named.HasField("backup_port") else named.backup_interface or None
    return Member(named.node, port, backup, named.backup_node or None)


def decode_ports(endpoint: Endpoint, two_streams: bool) -> Ports:
    """The switch ports at which an endpoint of a revision has its streams."""
    first, second = Port(endpoint.node, endpoint.port), None
    if two_streams and endpoint.only_stream != 1:
        number = endpoint.backup_port if endpoint.HasField("backup_port") else endpoint.port
        second = Port(endpoint.backup_node or endpoint.node, number)
    return None if endpoint.only_stream == 2 else first, second


def encode_member(member: Member, access: Access, reason: Reason | None = None) -> Endpoint:
    """A member with the switch ports that it attaches to just now."""
    first, second = (one.port for one in access.attach(member))
    fields: dict[str, Any] = {"node": member.node, "reason": reason and reason.value}
    if first is not None:
        fields["node"], fields["port"] = first
        fields["port_zero"] = first.number == 0 or None
        fields["interface"] = access.interface(first) or None
    if second is not None and second != first:
        fields["backup_node"] = None if second.node == fields["node"] else second.node
        fields["backup_port"] = second.number
        fields["backup_interface"] = access.interface(second) or None
    endpoint = Endpoint(**fields)
    if first is None or decode_member(endpoint) != member:
        endpoint.named_as.CopyFrom(named_endpoint(member))
    return endpoint


def named_endpoint(member: Member) -> Endpoint:
    """A member as it is named in a request."""
    fields: dict[str, Any] = {"node": member.node, "backup_node": member.backup_node}
    for prefix, port in (("", member.port), ("backup_", member.backup_port)):
        fields[prefix + ("interface" if isinstance(port, str) else "port")] = port
    return Endpoint(port_zero=member.port == 0 or None, **fields)


def mark_only_stream(endpoint: Endpoint, ports: Ports) -> None:
    """Say so if a member of a disjoint group has just one of its streams."""
    first, second = ports
    if (first is None) != (second is None):
        endpoint.only_stream = 2 if first is None else 1
