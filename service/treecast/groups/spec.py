"""Checking what a user asks of a group, and putting it in its stored form."""

import ipaddress
from collections.abc import Iterable, Sequence

from treecast.errors import InvalidInputError, LimitError
from treecast.groups.snapshot import Snapshot
from treecast.names import find_nodes
from treecast.planning.request import check_options
from treecast.v1 import group_pb2, tree_pb2
from treecast.v1.group_pb2 import Endpoint, Group
from treecast.wire.options import decode_options, encode_options

DEFAULT_ACCESS_PORT = 1
DEFAULT_REROUTE_THRESHOLD = 0.1
MAX_ACCESS_PORT = 0xFFFFFEFF
"""OpenFlow reserves the numbers above for the controller, flooding and the like."""
MAX_GROUP_BYTES = 1 << 20

_EDITABLE = ("address", "source_address", "source", "receivers", "options", "reroute_threshold")
_OPTION_PATHS = tuple(f"options.{field.name}" for field in tree_pb2.Options.DESCRIPTOR.fields)


def place(endpoint: Endpoint) -> tuple[str, int]:
    return endpoint.node, endpoint.port


def update(group: Group, given: Group, paths: Sequence[str], snapshot: Snapshot) -> None:
    """Copy the fields at `paths` from `given`, checked and with nodes named by ID.

    Other fields are not checked again: a member's node may have left the graph since.
    """
    paths = _expand(paths, given)
    for path in paths:
        owner, _, field = path.rpartition(".")
        _copy(field, *((given.options, group.options) if owner else (given, group)))
    if not group.HasField("reroute_threshold"):
        group.reroute_threshold = DEFAULT_REROUTE_THRESHOLD
    if not 0 <= group.reroute_threshold <= 1:
        raise InvalidInputError("reroute_threshold must be from 0 to 1", "reroute_threshold")
    _normalize_addresses(group)

    options = group.options
    check_options(with_defaults := decode_options(options))
    options.CopyFrom(encode_options(with_defaults))
    if {"options", "options.avoid_nodes"} & set(paths):
        options.avoid_nodes[:] = _ids(options.avoid_nodes, snapshot, "avoid_nodes")
    if {"options", "options.avoid_links"} & set(paths):
        _resolve_links(options.avoid_links, snapshot)

    if "source" in paths:
        if not group.source.node:
            raise InvalidInputError("a group needs a source", "source")
        group.source.CopyFrom(_checked([group.source], snapshot, "source")[0])
    if "receivers" in paths:
        del group.receivers[:]
    join(group, given.receivers if "receivers" in paths else (), snapshot)


def join(group: Group, receivers: Sequence[Endpoint], snapshot: Snapshot) -> None:
    members = set(map(place, group.receivers))
    for receiver in _checked(receivers, snapshot, "receivers"):
        if place(receiver) not in members:
            members.add(place(receiver))
            group.receivers.append(receiver)
    if place(group.source) in members:
        raise InvalidInputError(
            f"the source is on port {group.source.port} of {group.source.node!r}, "
            "so a receiver there needs another port",
            "receivers",
        )
    if group.ByteSize() > MAX_GROUP_BYTES:
        raise LimitError(f"a group's members and options may take {MAX_GROUP_BYTES >> 20} MiB")


def leave(group: Group, receivers: Iterable[Endpoint], snapshot: Snapshot) -> None:
    members = {receiver.node for receiver in group.receivers}  # Also those gone from the graph.
    leaving = {
        (one.node if one.node in members else _ids([one.node], snapshot, "receivers")[0], one.port)
        for one in receivers
    }
    staying = [place(one) for one in group.receivers if not {place(one), (one.node, 0)} & leaving]
    del group.receivers[:]
    group.receivers.extend(Endpoint(node=node, port=port) for node, port in staying)


def _expand(paths: Sequence[str], given: Group) -> Sequence[str]:
    if not paths:
        present = [field.name for field, _ in given.ListFields() if field.name != "options"]
        present += [f"options.{field.name}" for field, _ in given.options.ListFields()]
        return [path for path in present if path in _EDITABLE + _OPTION_PATHS]
    if list(paths) == ["*"]:
        return _EDITABLE
    for path in paths:
        if path not in _EDITABLE + _OPTION_PATHS:
            message = f"{path!r} cannot be updated; these can: {', '.join(_EDITABLE)}"
            raise InvalidInputError(message, "update_mask")
    return paths


def _copy(
    field: str,
    source: group_pb2.Group | tree_pb2.Options,
    target: group_pb2.Group | tree_pb2.Options,
) -> None:
    target.ClearField(field)  # type: ignore[arg-type]
    present = {known.name: value for known, value in source.ListFields() if known.name == field}
    target.MergeFrom(type(target)(**present))  # type: ignore[arg-type]


def _ids(names: Sequence[str], snapshot: Snapshot, field: str) -> list[str]:
    topology = snapshot.topology
    return [str(topology.nodes[node]) for node in find_nodes(topology, names, field)]


def _resolve_links(pairs: Sequence[tree_pb2.NodePair], snapshot: Snapshot) -> None:
    links = {frozenset((link.tail, link.head)) for link in snapshot.graph.links} if pairs else ()
    for pair in pairs:
        pair.tail, pair.head = _ids([pair.tail, pair.head], snapshot, "avoid_links")
        if frozenset((pair.tail, pair.head)) not in links:
            message = f"there is no link {pair.tail!r} - {pair.head!r} to avoid"
            raise InvalidInputError(message, "avoid_links")


def _checked(endpoints: Sequence[Endpoint], snapshot: Snapshot, field: str) -> list[Endpoint]:
    nodes = _ids([endpoint.node for endpoint in endpoints], snapshot, field)
    checked = []
    for node, endpoint in zip(nodes, endpoints, strict=True):
        port = endpoint.port or DEFAULT_ACCESS_PORT
        if port > MAX_ACCESS_PORT:
            raise InvalidInputError(f"port {port} of {node!r} is reserved by OpenFlow", field)
        if (node, port) in snapshot.link_ports:
            message = f"port {port} of {node!r} belongs to a link; name the host's access port"
            raise InvalidInputError(message, field)
        checked.append(Endpoint(node=node, port=port))
    return checked


def _normalize_addresses(group: Group) -> None:
    address = _parse_address(group.address, "address")
    if not address.is_multicast:
        message = f"{group.address!r} is not a multicast address (224.0.0.0/4 or ff00::/8)"
        raise InvalidInputError(message, "address")
    group.address = str(address)
    if group.source_address:
        sender = _parse_address(group.source_address, "source_address")
        if sender.version != address.version or sender.is_multicast or sender.is_unspecified:
            message = f"source_address {sender} is not a unicast IPv{address.version} address"
            raise InvalidInputError(message, "source_address")
        group.source_address = str(sender)


def _parse_address(text: str, field: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        if "%" in text:  # A zone is free text, which must not reach a rule.
            raise ValueError
        return ipaddress.ip_address(text)
    except ValueError:
        raise InvalidInputError(f"{field} {text!r} is not an IP address", field) from None
