"""Topologies and their revisions."""

import secrets
from typing import NamedTuple

import sqlalchemy as sa

from treecast_storage import graphs, plans
from treecast_storage.direct import DirectStatement
from treecast_storage.errors import AlreadyExistsError, ConflictError, InUseError, NotFoundError
from treecast_storage.schema import group_revisions, groups, topologies
from treecast_storage.schema import topology_revisions as revisions


class TopologyRow(NamedTuple):
    """One revision of a topology. Its graph is stored under `digest`."""

    topology_id: str
    revision: int
    digest: str
    etag: str
    create_time: float
    payload: bytes


_LATEST = sa.select(revisions).join(
    topologies,
    (topologies.c.id == revisions.c.topology_id) & (topologies.c.revision == revisions.c.revision),
)
_LATEST_BY_ID = DirectStatement(_LATEST.where(topologies.c.id == sa.bindparam("id")))


def create(connection: sa.Connection, row: TopologyRow) -> None:
    """Store a new topology with its first revision."""
    # An earlier topology of this ID may have left revisions of its groups.
    last = sa.select(sa.func.max(group_revisions.c.sequence)).filter_by(topology_id=row.topology_id)
    values: dict[str, object] = {
        "id": row.topology_id,
        "uid": secrets.token_hex(8),
        "revision": row.revision,
    }
    values["sequence"] = connection.scalar(last) or 0
    try:
        connection.execute(sa.insert(topologies), values)
    except sa.exc.IntegrityError as error:
        raise AlreadyExistsError(f"topologies/{row.topology_id} already exists") from error
    connection.execute(sa.insert(revisions), row._asdict())
    _commit_empty_plan(connection, row.topology_id)


def lock(connection: sa.Connection, topology_id: str) -> TopologyRow:
    """Read the latest revision, and keep it the latest until the transaction ends."""
    this = topologies.c.id == topology_id
    connection.execute(sa.select(topologies.c.id).where(this).with_for_update())
    return get(connection, topology_id)


def require_etag(row: TopologyRow, etag: str) -> None:
    """Raise `ConflictError` unless the topology has this etag. An empty one matches any."""
    if etag and etag != row.etag:
        raise ConflictError(
            f"topologies/{row.topology_id} has changed: it is at revision {row.revision}, "
            f"with the etag {row.etag}"
        )


def add_revision(connection: sa.Connection, row: TopologyRow) -> None:
    """Make `row` the latest revision of a locked topology."""
    connection.execute(sa.insert(revisions), row._asdict())
    this = sa.update(topologies).where(topologies.c.id == row.topology_id)
    connection.execute(this.values(revision=row.revision))
    if not connection.scalar(sa.select(sa.exists().where(groups.c.topology_id == row.topology_id))):
        _commit_empty_plan(connection, row.topology_id)


def get(connection: sa.Connection, topology_id: str, revision: int | None = None) -> TopologyRow:
    """One revision, by default the latest."""
    if revision is None:
        row = _LATEST_BY_ID.first(connection, {"id": topology_id})
    else:
        query = sa.select(revisions).filter_by(topology_id=topology_id, revision=revision)
        row = connection.execute(query).first()
    if row is None:
        suffix = "" if revision is None else f"@{revision}"
        raise NotFoundError(f"topologies/{topology_id}{suffix} does not exist")
    return TopologyRow(*row)


def page(connection: sa.Connection, after: str, limit: int) -> list[TopologyRow]:
    """The latest revisions of the topologies whose IDs follow `after`."""
    query = _LATEST.where(topologies.c.id > after).order_by(topologies.c.id).limit(limit)
    return [TopologyRow(*row) for row in connection.execute(query)]


def page_revisions(
    connection: sa.Connection, topology_id: str, before: int | None, limit: int
) -> list[TopologyRow]:
    """A topology's revisions, newest first."""
    query = sa.select(revisions).filter_by(topology_id=topology_id)
    if before is not None:
        query = query.where(revisions.c.revision < before)
    query = query.order_by(revisions.c.revision.desc()).limit(limit)
    return [TopologyRow(*row) for row in connection.execute(query)]


def delete(connection: sa.Connection, topology_id: str, etag: str = "") -> None:
    """Delete a topology that has no groups, with the graphs that only it needs."""
    require_etag(lock(connection, topology_id), etag)
    group = connection.scalar(sa.select(groups.c.id).filter_by(topology_id=topology_id).limit(1))
    if group is not None:
        raise InUseError(f"topologies/{topology_id} still has groups, such as groups/{group}")
    digests = sa.select(revisions.c.digest).filter_by(topology_id=topology_id).distinct()
    released = connection.scalars(digests).all()
    connection.execute(sa.delete(topologies).where(topologies.c.id == topology_id))
    graphs.release(connection, released)


def _commit_empty_plan(connection: sa.Connection, topology_id: str) -> None:
    """With no groups there is nothing to repair, but planners must learn of the new graph."""
    plans.set_head(connection, plans.head(connection, topology_id).following(), [])
