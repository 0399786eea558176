"""A group's row in the database: making it, marking a write in it, and reading it as a message."""

import secrets
import time
from collections.abc import Mapping

from sqlalchemy import Connection

from treecast.v1 import group_pb2 as pb
from treecast_storage import group_revisions, groups
from treecast_storage.errors import ConflictError
from treecast_storage.groups import GroupRow


def blank_row(group_id: str, topology_id: str, now_ns: int) -> GroupRow:
    """The row of a group that is about to be created. Its generation is 0."""
    blank = pb.Group(name=f"groups/{group_id}", topology=f"topologies/{topology_id}")
    blank.create_time.FromNanoseconds(now_ns)
    return GroupRow(
        id=group_id,
        uid=secrets.token_hex(8),
        topology_id=topology_id,
        payload=blank.SerializeToString(),
    )


def written(row: GroupRow, group: pb.Group) -> GroupRow:
    """The row after a user's write, which has made `group` of it."""
    group.update_time.FromNanoseconds(time.time_ns())
    # A database that has gone back uses a generation again, but not this.
    group.etag = f"{row.uid}-{row.generation + 1}-{secrets.token_hex(4)}"
    return row._replace(
        address=groups.address_key(group.address, group.vlan),
        source_address=group.source_address,
        backup_address=group.backup_address,
        generation=row.generation + 1,
        receiver_count=len(group.receivers),
        payload=group.SerializeToString(),
        pending_since=row.pending_since or time.time(),
    )


def message_of(row: GroupRow) -> pb.Group:
    """The group as callers see it."""
    group = pb.Group.FromString(row.payload + row.status)
    group.etag = group.etag or f"{row.uid}-{row.generation}"
    group.switch_group_id = row.switch_group_id
    group.backup_switch_group_id = row.backup_switch_group_id
    group.revision, group.cost, group.reconciling = row.revision, row.cost, row.stale
    return group


def require_etag(row: GroupRow, etag: str) -> None:
    """Refuse a write to a group that has changed since the caller read it. An empty etag passes."""
    if etag and etag != (now := message_of(row).etag):
        raise ConflictError(f"groups/{row.id} has changed: its etag is now {now}")


def with_identifiers(
    connection: Connection, rows: Mapping[str, GroupRow], before: Mapping[str, GroupRow]
) -> dict[str, GroupRow]:
    """Written rows with what the whole database shares: switch group IDs, and uses of addresses."""
    rows = dict(rows)
    new = [key for key in rows if not before[key].generation]
    groups.require_unused(connection, new)
    for key, revision in group_revisions.last_of(connection, new).items():
        rows[key] = rows[key]._replace(revision=revision)

    messages = {key: pb.Group.FromString(row.payload) for key, row in rows.items()}
    wanted = [(key, "switch_group_id") for key in new]
    for key, group in messages.items():
        if group.protection != pb.PROTECTION_DISJOINT:
            rows[key] = rows[key]._replace(backup_switch_group_id=0)
        elif not rows[key].backup_switch_group_id:
            wanted.append((key, "backup_switch_group_id"))
    ids = groups.take_switch_group_ids(connection, len(wanted))
    for (key, column), number in zip(wanted, ids, strict=True):
        rows[key] = rows[key]._replace(**{column: number})  # type: ignore[arg-type]

    moved = {
        key: addresses
        for key, group in messages.items()
        if (addresses := _addresses(group)) != _addresses(pb.Group.FromString(before[key].payload))
    }
    for key, uses in zip(
        moved, groups.use_addresses(connection, list(moved.values())), strict=True
    ):
        rows[key] = rows[key]._replace(earlier_uses=uses)
    return rows


def _addresses(group: pb.Group) -> set[tuple[str, str]]:
    """The address and the sender of each stream that has its own."""
    first = groups.address_key(group.address, group.vlan), group.source_address
    return {first, (group.backup_address or first[0], group.backup_source_address or first[1])}
