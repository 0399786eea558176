"""From the client's arguments to the requests that write to groups."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

from google.protobuf.field_mask_pb2 import FieldMask

from treecast.client.connection import full_name
from treecast.client.options import OptionArguments, options_message
from treecast.errors import InvalidInputError
from treecast.v1 import group_pb2
from treecast.v1 import group_service_pb2 as pb
from treecast.v1.group_pb2 import Endpoint, Group
from treecast.wire.group_fields import SETTINGS

PortName: TypeAlias = int | str
"""A port's number, or its interface's name."""
Member: TypeAlias = (
    Endpoint | tuple[Hashable, PortName] | tuple[Hashable, PortName, PortName] | str | int
)
"""A host or a switch, alone or with one of its ports, and then perhaps that of a second stream."""
Protection: TypeAlias = Literal["none", "disjoint", "fast-failover"]

PROTECTIONS = {
    "none": group_pb2.PROTECTION_UNSPECIFIED,
    "disjoint": group_pb2.PROTECTION_DISJOINT,
    "fast-failover": group_pb2.PROTECTION_FAST_FAILOVER,
}


class GroupArguments(OptionArguments, total=False):
    """A group's settings beside its address and members, as in the proto, and its runs' options."""

    source_address: str | None
    vlan: int | None
    reroute_threshold: float | None
    bandwidth_mbps: float | None
    priority: int | None
    protection: Protection | None
    backup_address: str | None
    backup_source_address: str | None
    backup_vlan: int | None


def create_request(
    address: str, source: Member, receivers: Iterable[Member] = (), group_id: str = "", **given: Any
) -> pb.CreateGroupRequest:
    """The request that creates a group, as yet with no topology."""
    group, _ = _group(given | {"address": address, "source": source, "receivers": receivers})
    return pb.CreateGroupRequest(group_id=group_id, group=group)


def update_request(name: str, etag: str = "", **given: Any) -> pb.UpdateGroupRequest:
    """The request that changes what is given, where `None` is not given."""
    group, paths = _group(given)
    group.name, group.etag = full_name("groups", name), etag
    return pb.UpdateGroupRequest(group=group, update_mask=FieldMask(paths=paths))


def join_request(name: str, receivers: Iterable[Member]) -> pb.JoinGroupRequest:
    """The request that adds receivers."""
    return pb.JoinGroupRequest(name=full_name("groups", name), receivers=_endpoints(receivers))


def leave_request(name: str, receivers: Iterable[Member]) -> pb.LeaveGroupRequest:
    """The request that removes receivers."""
    return pb.LeaveGroupRequest(name=full_name("groups", name), receivers=_endpoints(receivers))


def delete_request(name: str, etag: str = "") -> pb.DeleteGroupRequest:
    """The request that deletes a group."""
    return pb.DeleteGroupRequest(name=full_name("groups", name), etag=etag)


_REQUESTS: dict[str, Any] = {
    "create": create_request,
    "update": update_request,
    "join": join_request,
    "leave": leave_request,
    "delete": delete_request,
}


def group_change(index: int, change: Mapping[str, Any] | pb.GroupChange) -> pb.GroupChange:
    """One of the changes of `change_groups`, whose place among them an error names."""
    if isinstance(change, pb.GroupChange):
        return change
    where, field = f"change {index + 1}", f"changes[{index}]"
    if not isinstance(change, Mapping) or len(change) != 1 or next(iter(change)) not in _REQUESTS:
        raise InvalidInputError(f"{where} must have one key of {', '.join(_REQUESTS)}", field)
    ((kind, arguments),) = change.items()
    if kind == "delete" and isinstance(arguments, str):
        arguments = {"name": arguments}
    try:
        return pb.GroupChange(**{kind: _REQUESTS[kind](**arguments)})
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{where} ({kind}): {error}", field) from None


def _group(given: Mapping[str, Any]) -> tuple[Group, list[str]]:
    """A group with these settings and options, and the paths of those that are given."""
    options: Any = {name: value for name, value in given.items() if name in _OPTIONS}
    fields = {name: value for name, value in given.items() if name not in options}
    if unknown := sorted(fields.keys() - _FIELDS):
        raise TypeError(f"a group has no setting {unknown[0]!r}")
    fields = {name: value for name, value in fields.items() if value is not None}
    paths = [*fields, *(f"options.{name}" for name in options)]
    for name, convert in (
        ("source", endpoint_of),
        ("receivers", _endpoints),
        ("protection", _protection),
    ):
        if name in fields:
            fields[name] = convert(fields[name])
    if options:
        fields["options"] = options_message(options)
    try:
        return Group(**fields), paths
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"a field of the group has an invalid value: {error}") from None


_OPTIONS = OptionArguments.__optional_keys__
_FIELDS = set(SETTINGS) - {"options"}


def _protection(name: str) -> int:
    if name not in PROTECTIONS:
        message = f"protection is {name!r}; choose from {', '.join(PROTECTIONS)}"
        raise InvalidInputError(message, "protection")
    return PROTECTIONS[name]


def endpoint_of(member: Member) -> Endpoint:
    """A member as a request names it."""
    if isinstance(member, Endpoint):
        return member
    node, *ports = member if isinstance(member, tuple | list) else (member,)
    try:
        given: Any = {
            prefix + ("interface" if isinstance(port, str) and port else "port"): port
            for prefix, port in zip(("", "backup_")[: len(ports)], ports, strict=True)
        }
        return Endpoint(node=str(node), port_zero=given.get("port") == 0 or None, **given)
    except (TypeError, ValueError):
        shown = ", ".join(map(repr, ports))
        raise InvalidInputError(f"{shown} is not a port number or name, at node {node!r}") from None


def _endpoints(members: Iterable[Member]) -> list[Endpoint]:
    if isinstance(members, str):
        raise InvalidInputError("receivers must be a list of members, not one name", "receivers")
    return [endpoint_of(member) for member in members]
