"""The table of groups.

A write raises a group's `generation`, and a change of the topology that calls for a run raises its
`affected_revision`. The group is stale until the topology is repaired and a run has followed both.
Any replica can see that and do the planning.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from treecast_storage.errors import AlreadyExistsError, FullError, NotFoundError
from treecast_storage.schema import address_uses, counters, groups, topologies

MAX_SWITCH_GROUP_ID = 0xFFFF
"""Common P4 targets have 16 bits for it."""


class GroupRow(NamedTuple):
    """One group. Its fields are the table's columns, by name."""

    id: str
    uid: str
    """Tells this group from an earlier one of the same ID."""
    topology_id: str
    payload: bytes
    address: str = ""
    """As `address_key` gives it."""
    source_address: str = ""
    switch_group_id: int = 0
    generation: int = 0
    receiver_count: int = 0
    pending_since: float | None = None
    """When the oldest write that the tree has not followed was made."""
    planned_generation: int = 0
    planned_topology_revision: int = 0
    revision: int = 0
    cost: float = 0.0
    unreachable_count: int = 0
    status: bytes = b""
    affected_revision: int = 0
    version: int = 0
    """Of the topology's plan, when the group was last written."""
    earlier_uses: int = 0
    """How many groups had its addresses before it."""
    backup_address: str = ""
    backup_switch_group_id: int = 0
    unprotected_count: int = 0
    waiting_count: int = 0
    topology_revision: int = 0
    """This and the next are read from the topology, not stored."""
    repaired_revision: int = 0

    @property
    def stale(self) -> bool:
        """Whether the tree has yet to follow something."""
        return not self.covers(self)

    def covers(self, earlier: "GroupRow") -> bool:
        """Whether the tree has followed all that had happened when `earlier` was read."""
        return (
            self.planned_generation >= earlier.generation
            and self.repaired_revision >= earlier.topology_revision
            and self.planned_topology_revision
            >= min(self.affected_revision, earlier.topology_revision)
        )


class GroupTotals(NamedTuple):
    """Counts over all groups, for the metrics."""

    groups: int
    receivers: int
    unreachable: int
    stale: int
    unprotected: int
    waiting: int


_SELECT = sa.select(
    groups, topologies.c.revision.label("topology_revision"), topologies.c.repaired_revision
).join(topologies)
_WRITTEN_TO = groups.c.planned_generation < groups.c.generation
_DUE = _WRITTEN_TO | (groups.c.planned_topology_revision < groups.c.affected_revision)
_STALE = _DUE | (topologies.c.repaired_revision < topologies.c.revision)
_UPDATE = sa.update(groups).where(groups.c.id == sa.bindparam("group_id"))
_COLUMNS = [column.name for column in groups.columns]


def address_key(address: str, vlan: int) -> str:
    """What has to be unique with the sender: the address, and after a slash any VLAN."""
    return f"{address}/{vlan}" if vlan else address


def take_switch_group_ids(connection: sa.Connection, count: int) -> list[int]:
    """IDs that no group has. They go round, so that a deleted group's is used again last.

    The counter stays locked until the transaction ends.
    """
    if not count:
        return []
    this = counters.c.name == "switch_group_id"
    last = connection.execute(
        sa.select(counters.c.value).where(this).with_for_update()
    ).scalar_one()
    candidates = range(last + 1, MAX_SWITCH_GROUP_ID + 1), range(1, last + 1)
    window, free = max(count, 64), list[int]()
    for span in (
        one[start : start + window] for one in candidates for start in range(0, len(one), window)
    ):
        columns = groups.c.switch_group_id, groups.c.backup_switch_group_id
        holders = sa.select(*columns).where(
            sa.or_(*(one.between(span[0], span[-1]) for one in columns))
        )
        taken = {number for row in connection.execute(holders) for number in row}
        free += [number for number in span if number not in taken]
        if len(free) >= count:
            connection.execute(sa.update(counters).where(this), {"value": free[count - 1]})
            return free[:count]
    raise FullError(f"the groups may have {MAX_SWITCH_GROUP_ID:,} trees, which is the limit")


def topologies_of(connection: sa.Connection, group_ids: Sequence[str]) -> dict[str, str]:
    """The topology of each of these groups that exists."""
    query = sa.select(groups.c.id, groups.c.topology_id)
    return {
        row.id: row.topology_id
        for some in in_parts(group_ids)
        for row in connection.execute(query.where(groups.c.id.in_(some)))
    }


def require_unused(connection: sa.Connection, group_ids: Sequence[str]) -> None:
    """Refuse IDs of which a group has one."""
    if taken := topologies_of(connection, group_ids):
        raise AlreadyExistsError(f"groups/{min(taken)} already exists")


def use_addresses(
    connection: sa.Connection, addresses: Sequence[Collection[tuple[str, str]]]
) -> list[int]:
    """Count a new use of each group's addresses and senders. Return how many came before."""
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    count = insert(address_uses).on_conflict_do_update(
        index_elements=list(address_uses.primary_key),
        set_={"uses": address_uses.c.uses + 1, "unused_since": None},
    )
    # In one order, or two topologies' commits could each wait for the other.
    keys = sorted({key for own in addresses for key in own})
    values = [{"address": address, "source_address": sender, "uses": 1} for address, sender in keys]
    counted = connection.execute(count.returning(address_uses), values) if keys else ()
    uses = {(row.address, row.source_address): row.uses for row in counted}
    most = [max(uses[key] for key in own) for own in addresses]
    behind = [  # Both streams of a group have one priority.
        {"key": key[0], "sender": key[1], "uses": highest}
        for own, highest in zip(addresses, most, strict=True)
        for key in own
        if uses[key] < highest
    ]
    if behind:
        this: dict[str, Any] = {
            "address": sa.bindparam("key"),
            "source_address": sa.bindparam("sender"),
        }
        connection.execute(sa.update(address_uses).filter_by(**this), behind)
    return [highest - 1 for highest in most]


def create(connection: sa.Connection, rows: Sequence[GroupRow]) -> None:
    """Add groups to a locked topology."""
    if rows:
        connection.execute(sa.insert(groups), [_columns(row) for row in rows])


def update(connection: sa.Connection, rows: Sequence[GroupRow]) -> None:
    """Overwrite groups of a locked topology."""
    if values := [_columns(row) for row in rows]:
        for one in values:
            one["group_id"] = one.pop("id")
        connection.execute(_UPDATE, values)


def release_addresses(connection: sa.Connection, group_ids: Sequence[str]) -> None:
    """Let other rows take the addresses of these groups, which must then be updated."""
    for some in in_parts(group_ids):
        connection.execute(
            sa.update(groups).where(groups.c.id.in_(some)).values(address=groups.c.uid)
        )


def delete(connection: sa.Connection, group_ids: Sequence[str]) -> None:
    """Delete groups of a locked topology. Their revisions stay."""
    for some in in_parts(group_ids):
        connection.execute(sa.delete(groups).where(groups.c.id.in_(some)))


def get(connection: sa.Connection, group_id: str) -> GroupRow:
    """One group, by its ID."""
    if not (found := _rows(connection.execute(_SELECT.where(groups.c.id == group_id)))):
        raise NotFoundError(f"groups/{group_id} does not exist")
    return found[0]


def written_since(connection: sa.Connection, topology_id: str, version: int) -> list[GroupRow]:
    """A topology's groups that a commit after this version of its plan has written."""
    query = _SELECT.where(groups.c.topology_id == topology_id, groups.c.version > version)
    return _rows(connection.execute(query))


def gone(connection: sa.Connection, topology_id: str, known: Collection[str]) -> set[str]:
    """Those of these groups that the topology no longer has. It has none but them."""
    own = groups.c.topology_id == topology_id
    if connection.scalar(sa.select(sa.func.count()).where(own)) == len(known):
        return set()
    return set(known) - set(connection.scalars(sa.select(groups.c.id).where(own)))


def page(
    connection: sa.Connection, after: str, limit: int, topology_id: str = ""
) -> list[GroupRow]:
    """The groups after an ID, in the order of their IDs."""
    query = _SELECT.where(groups.c.id > after).order_by(groups.c.id).limit(limit)
    if topology_id:
        query = query.where(groups.c.topology_id == topology_id)
    return _rows(connection.execute(query))


def due(connection: sa.Connection, topology_id: str = "") -> list[str]:
    """The groups that are owed a run, on one topology or on all."""
    query = sa.select(groups.c.id).where(_DUE)
    if topology_id:
        query = query.filter_by(topology_id=topology_id)
    return list(connection.scalars(query))


def awaited(connection: sa.Connection) -> list[str]:
    """The groups that are owed a run after a write, for which somebody may be waiting."""
    return list(connection.scalars(sa.select(groups.c.id).where(_WRITTEN_TO)))


def topologies_to_improve(connection: sa.Connection) -> set[str]:
    """The topologies with a group that is owed a run for which nobody waits."""
    query = sa.select(groups.c.topology_id).where(_DUE & ~_WRITTEN_TO).distinct()
    return set(connection.scalars(query))


def totals(connection: sa.Connection) -> GroupTotals:
    """The counts over all groups."""
    query = sa.select(
        sa.func.count(groups.c.id),
        sa.func.sum(groups.c.receiver_count),
        sa.func.sum(groups.c.unreachable_count),
        sa.func.count(groups.c.id).filter(_STALE),
        sa.func.sum(groups.c.unprotected_count),
        sa.func.sum(groups.c.waiting_count),
    ).join(topologies)
    return GroupTotals(*(value or 0 for value in connection.execute(query).one()))


def costs(connection: sa.Connection, limit: int) -> list[tuple[str, float]]:
    """The IDs and costs of the groups with the lowest switch IDs, a set that seldom changes."""
    query = sa.select(groups.c.id, groups.c.cost).order_by(groups.c.switch_group_id).limit(limit)
    return [(row.id, row.cost) for row in connection.execute(query)]


def in_parts(keys: Sequence[Any], size: int = 2000) -> Iterator[Sequence[Any]]:
    """Keys in as many parts as it takes to stay within a statement's limit on parameters."""
    return (keys[start : start + size] for start in range(0, len(keys), size))


def _rows(result: sa.Result[Any]) -> list[GroupRow]:
    names = list(result.keys())
    return [GroupRow(**dict(zip(names, row, strict=True))) for row in result]


def _columns(row: GroupRow) -> dict[str, Any]:
    return {name: getattr(row, name) for name in _COLUMNS}
