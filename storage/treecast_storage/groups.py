"""Groups and their tree revisions.

A write raises a group's `generation`. The group is stale until its tree has been planned for that
generation and for its topology's latest revision. Any replica can see that and do the planning.
"""

from typing import NamedTuple

import sqlalchemy as sa

from treecast_storage.errors import AlreadyExistsError, ExpiredError, FullError, NotFoundError
from treecast_storage.schema import counters, groups, topologies, topology_revisions
from treecast_storage.schema import group_revisions as revisions

MAX_SWITCH_GROUP_ID = 0xFFFF
"""Common P4 targets have 16 bits for it."""


class GroupRow(NamedTuple):
    id: str
    uid: str
    """Tells this group from an earlier one of the same ID."""
    topology_id: str
    address: str
    source_address: str
    switch_group_id: int
    generation: int
    receiver_count: int
    payload: bytes
    pending_since: float | None = None
    """When the oldest write that the tree has not followed was made."""
    planned_generation: int = 0
    planned_topology_revision: int = 0
    revision: int = 0
    cost: float = 0.0
    unreachable_count: int = 0
    status: bytes = b""
    topology_revision: int = 0
    """Read from the topology, not stored."""

    @property
    def stale(self) -> bool:
        return not self.covers(self)

    def covers(self, earlier: "GroupRow") -> bool:
        """Whether the tree has followed all that had happened when `earlier` was read."""
        return (
            self.planned_generation >= earlier.generation
            and self.planned_topology_revision >= earlier.topology_revision
        )


class RevisionRow(NamedTuple):
    group_id: str
    revision: int
    run_id: str | None
    topology_id: str
    topology_revision: int
    create_time: float
    payload: bytes


class Stale(NamedTuple):
    """A group whose tree has yet to follow a change."""

    id: str
    written_to: bool
    first_update_time: float | None
    """Of the oldest topology revision that it has not followed."""
    last_update_time: float


class Totals(NamedTuple):
    groups: int
    receivers: int
    unreachable: int
    stale: int


_SELECT = sa.select(groups, topologies.c.revision).join(topologies)
_STALE = (groups.c.planned_generation < groups.c.generation) | (
    groups.c.planned_topology_revision < topologies.c.revision
)


def next_switch_group_id(connection: sa.Connection) -> int:
    """An ID that no group has. They go round, so that a deleted group's is used again last.

    The counter stays locked until the transaction ends.
    """
    this = counters.c.name == "switch_group_id"
    last = connection.execute(
        sa.select(counters.c.value).where(this).with_for_update()
    ).scalar_one()
    for step in range(MAX_SWITCH_GROUP_ID):
        candidate: int = (last + step) % MAX_SWITCH_GROUP_ID + 1
        if not connection.scalar(sa.select(groups.c.id).filter_by(switch_group_id=candidate)):
            connection.execute(sa.update(counters).where(this), {"value": candidate})
            return candidate
    raise FullError(f"there are {MAX_SWITCH_GROUP_ID:,} groups, which is the limit")


def require_free(connection: sa.Connection, row: GroupRow) -> None:
    """Refuse a group whose ID, or whose addresses on its topology, another group has."""
    others = sa.select(groups.c.id).where(groups.c.uid != row.uid)
    if connection.scalar(others.filter_by(id=row.id)):
        raise AlreadyExistsError(f"groups/{row.id} already exists")
    if other := connection.scalar(
        others.filter_by(
            topology_id=row.topology_id, address=row.address, source_address=row.source_address
        )
    ):
        raise AlreadyExistsError(f"groups/{other} already has the address {row.address}")


def create(connection: sa.Connection, row: GroupRow) -> None:
    connection.execute(sa.insert(groups), _stored(row))


def update(connection: sa.Connection, row: GroupRow) -> None:
    """Overwrite a locked group."""
    values = _stored(row)
    connection.execute(sa.update(groups).where(groups.c.id == values.pop("id")), values)


def delete(connection: sa.Connection, group_id: str) -> None:
    connection.execute(sa.delete(groups).where(groups.c.id == group_id))


def get(connection: sa.Connection, group_id: str) -> GroupRow:
    row = connection.execute(_SELECT.where(groups.c.id == group_id)).first()
    if row is None:
        raise NotFoundError(f"groups/{group_id} does not exist")
    return GroupRow(*row)


def lock(connection: sa.Connection, group_id: str) -> GroupRow:
    """Read the group, and hold it until the transaction ends."""
    connection.execute(sa.select(groups.c.id).filter_by(id=group_id).with_for_update())
    return get(connection, group_id)


def page(
    connection: sa.Connection, after: str, limit: int, topology_id: str = ""
) -> list[GroupRow]:
    query = _SELECT.where(groups.c.id > after).order_by(groups.c.id).limit(limit)
    if topology_id:
        query = query.where(groups.c.topology_id == topology_id)
    return [GroupRow(*row) for row in connection.execute(query)]


def stale(connection: sa.Connection) -> list[Stale]:
    def time_of(revision: sa.ColumnElement[int]) -> sa.ScalarSelect[float]:
        query = sa.select(topology_revisions.c.create_time)
        return query.filter_by(
            topology_id=groups.c.topology_id, revision=revision
        ).scalar_subquery()

    query = sa.select(
        groups.c.id,
        groups.c.planned_generation < groups.c.generation,
        time_of(groups.c.planned_topology_revision + 1),
        time_of(topologies.c.revision),
    )
    query = query.select_from(groups.join(topologies)).where(_STALE)
    return [Stale(*row) for row in connection.execute(query)]


def totals(connection: sa.Connection) -> Totals:
    query = sa.select(
        sa.func.count(groups.c.id),
        sa.func.sum(groups.c.receiver_count),
        sa.func.sum(groups.c.unreachable_count),
        sa.func.count(groups.c.id).filter(_STALE),
    ).join(topologies)
    return Totals(*(value or 0 for value in connection.execute(query).one()))


def costs(connection: sa.Connection, limit: int) -> list[tuple[str, float]]:
    """The IDs and costs of the groups with the lowest switch IDs, a set that seldom changes."""
    query = sa.select(groups.c.id, groups.c.cost).order_by(groups.c.switch_group_id).limit(limit)
    return [(row.id, row.cost) for row in connection.execute(query)]


def add_revision(connection: sa.Connection, row: RevisionRow) -> None:
    connection.execute(sa.insert(revisions), row._asdict())


def first_revision(connection: sa.Connection, group_id: str) -> int:
    query = sa.select(sa.func.min(revisions.c.revision)).where(revisions.c.group_id == group_id)
    return connection.scalar(query) or 0


def last_revision(connection: sa.Connection, group_id: str) -> int:
    """The highest revision under this ID, of a deleted group too, or 0."""
    query = sa.select(sa.func.max(revisions.c.revision)).where(revisions.c.group_id == group_id)
    return connection.scalar(query) or 0


def get_revision(connection: sa.Connection, group_id: str, revision: int | None) -> RevisionRow:
    """One revision, or with `None` the latest."""
    query = sa.select(revisions).filter_by(group_id=group_id)
    if revision is not None:
        query = query.filter_by(revision=revision)
    row = connection.execute(query.order_by(revisions.c.revision.desc()).limit(1)).first()
    if row is None:
        if revision and revision < (first := first_revision(connection, group_id)):
            raise ExpiredError(
                f"groups/{group_id}@{revision} has expired; the oldest revision kept is {first}"
            )
        suffix = "" if revision is None else f"@{revision}"
        raise NotFoundError(f"groups/{group_id}{suffix} does not exist")
    return RevisionRow(*row)


def page_revisions(
    connection: sa.Connection, group_id: str, before: int | None, limit: int
) -> list[int]:
    """Revision numbers, newest first."""
    query = sa.select(revisions.c.revision).filter_by(group_id=group_id)
    if before is not None:
        query = query.where(revisions.c.revision < before)
    return list(connection.scalars(query.order_by(revisions.c.revision.desc()).limit(limit)))


def _stored(row: GroupRow) -> dict[str, object]:
    return {column.name: getattr(row, column.name) for column in groups.columns}
