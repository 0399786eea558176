"""Checking what a user asks of a group, and putting it in its stored form."""

from collections.abc import Sequence

from treecast.app.groups import addresses, members
from treecast.errors import InvalidInputError, LimitError
from treecast.live.access import Access
from treecast.live.groups import DEFAULT_REROUTE_THRESHOLD as DEFAULT_REROUTE_THRESHOLD
from treecast.live.snapshot import Snapshot
from treecast.options import DEFAULT_BACKUP_VLAN, MAX_BANDWIDTH_MBPS
from treecast.solving.request import check_options
from treecast.v1 import group_pb2, tree_pb2
from treecast.v1.group_pb2 import Endpoint, Group
from treecast.wire.group_fields import SETTINGS
from treecast.wire.members import decode_member, encode_member
from treecast.wire.options import decode_options, encode_options

_HIGHEST_VLAN = 4094
MAX_GROUP_BYTES = 1 << 20
MAX_PROTECTION_WORK = 50_000_000
"""Receivers times links: protecting takes searches of the topology for each receiver."""

_OPTION_PATHS = tuple(f"options.{field.name}" for field in tree_pb2.Options.DESCRIPTOR.fields)


def update(group: Group, given: Group, paths: Sequence[str], access: Access) -> None:
    """Copy the fields at `paths` from `given`, checked and with nodes named by ID.

    Other fields are not checked again: a member's node may have left the graph since.
    """
    paths, snapshot = _expand(paths, given), access.snapshot
    _copy([path for path in paths if path in SETTINGS], given, group)
    if in_options := [path.partition(".")[2] for path in paths if path in _OPTION_PATHS]:
        _copy(in_options, given.options, group.options)
    if not group.HasField("reroute_threshold"):
        group.reroute_threshold = DEFAULT_REROUTE_THRESHOLD
    if not 0 <= group.reroute_threshold <= 1:
        raise InvalidInputError("reroute_threshold must be from 0 to 1", "reroute_threshold")
    if not 0 <= group.bandwidth_mbps <= MAX_BANDWIDTH_MBPS:
        message = f"bandwidth_mbps must be from 0 to {MAX_BANDWIDTH_MBPS:,}"
        raise InvalidInputError(message, "bandwidth_mbps")
    if group.vlan > _HIGHEST_VLAN:
        raise InvalidInputError(f"vlan must be from 0 to {_HIGHEST_VLAN}", "vlan")
    _check_protection(group, paths)
    addresses.normalize(group)

    options = group.options
    check_options(with_defaults := decode_options(options))
    options.CopyFrom(encode_options(with_defaults))
    if {"options", "options.avoid_nodes"} & set(paths):
        options.avoid_nodes[:] = _ids(options.avoid_nodes, snapshot, "avoid_nodes")
    if {"options", "options.avoid_links"} & set(paths):
        _resolve_links(options.avoid_links, snapshot)

    if "source" in paths:
        if not decode_member(group.source).node:
            raise InvalidInputError("a group needs a source", "source")
        group.source.CopyFrom(
            encode_member(members.checked(group.source, access, "source"), access)
        )
    if "receivers" in paths:
        del group.receivers[:]
    elif "source" in paths:
        members.require_apart(group, access)
    join(group, given.receivers if "receivers" in paths else (), access)


def needs_new_trees(before: Group, after: Group) -> bool:
    """Whether an update leaves nothing of the trees worth keeping."""
    return after.source.node != before.source.node or after.options != before.options


def join(group: Group, receivers: Sequence[Endpoint], access: Access) -> None:
    """Add receivers, within the limits on a group's size."""
    members.add(group, receivers, access)
    if group.ByteSize() > MAX_GROUP_BYTES:
        raise LimitError(f"a group's members and options may take {MAX_GROUP_BYTES >> 20} MiB")
    nodes = {receiver.node for receiver in group.receivers} if group.protection else ()
    if len(nodes) * len(access.snapshot.topology.tails) > MAX_PROTECTION_WORK:
        raise LimitError(
            "for a protected group, the nodes with receivers times the topology's links may be "
            f"{MAX_PROTECTION_WORK:,}"
        )


def leave(group: Group, receivers: Sequence[Endpoint], access: Access) -> None:
    """Remove receivers."""
    members.remove(group, receivers, access)


def _check_protection(group: Group, paths: Sequence[str]) -> None:
    if group.protection not in group_pb2.Protection.values():
        raise InvalidInputError(f"{group.protection} is not a known protection", "protection")
    if group.protection == group_pb2.PROTECTION_DISJOINT:
        if group.backup_vlan > _HIGHEST_VLAN:
            raise InvalidInputError(f"backup_vlan must be from 1 to {_HIGHEST_VLAN}", "backup_vlan")
        if not group.backup_address and not group.backup_source_address:
            group.backup_vlan = group.backup_vlan or DEFAULT_BACKUP_VLAN
            if group.backup_vlan == group.vlan:
                message = f"both streams would be in VLAN {group.vlan}; give the second another"
                raise InvalidInputError(message, "backup_vlan")
        return
    for field in ("backup_address", "backup_source_address", "backup_vlan"):
        if getattr(group, field) and field in paths:
            raise InvalidInputError(f"{field} is for disjoint protection alone", field)
        group.ClearField(field)


def _expand(paths: Sequence[str], given: Group) -> Sequence[str]:
    if not paths:
        present = [field.name for field, _ in given.ListFields() if field.name != "options"]
        present += [f"options.{field.name}" for field, _ in given.options.ListFields()]
        return [path for path in present if path in SETTINGS + _OPTION_PATHS]
    if list(paths) == ["*"]:
        return SETTINGS
    for path in paths:
        if path not in SETTINGS + _OPTION_PATHS:
            message = f"{path!r} cannot be updated; these can: {', '.join(SETTINGS)}"
            raise InvalidInputError(message, "update_mask")
    return paths


def _copy(
    fields: Sequence[str],
    source: group_pb2.Group | tree_pb2.Options,
    target: group_pb2.Group | tree_pb2.Options,
) -> None:
    for field in fields:
        target.ClearField(field)  # type: ignore[arg-type]
    present = {known.name: value for known, value in source.ListFields() if known.name in fields}
    target.MergeFrom(type(target)(**present))  # type: ignore[arg-type]


def _ids(names: Sequence[str], snapshot: Snapshot, field: str) -> list[str]:
    return [snapshot.cabling.nodes[snapshot.position(name, field)] for name in names]


def _resolve_links(pairs: Sequence[tree_pb2.NodePair], snapshot: Snapshot) -> None:
    for pair in pairs:
        pair.tail, pair.head = _ids([pair.tail, pair.head], snapshot, "avoid_links")
        if not snapshot.cabling.arcs_between(pair.tail, pair.head):
            message = f"there is no link {pair.tail!r} - {pair.head!r} to avoid"
            raise InvalidInputError(message, "avoid_links")
