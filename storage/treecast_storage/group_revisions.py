"""The revisions of groups. A large one is stored as its difference from an earlier one."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import sqlalchemy as sa
import zstandard

from treecast_storage.errors import ExpiredError, NotFoundError
from treecast_storage.groups import in_parts
from treecast_storage.schema import group_revisions as revisions
from treecast_storage.schema import groups

_LARGE_BYTES = 4096
_MOST_DIFFERENCES = 100
"""Retention keeps a whole copy for as long as any difference from it."""


class RevisionRow(NamedTuple):
    """One revision of a group, with its payload whole."""

    group_id: str
    revision: int
    run_id: str | None
    topology_id: str
    topology_revision: int
    create_time: float
    payload: bytes
    sequence: int | None = None
    """Its place among the revisions of all the topology's groups."""


class Entry(NamedTuple):
    """Which revision has a place in a topology's sequence."""

    sequence: int
    group_id: str
    revision: int


def add(connection: sa.Connection, rows: Sequence[RevisionRow]) -> None:
    """Store revisions, the large ones as differences."""
    if rows:
        connection.execute(sa.insert(revisions), [_stored(connection, row) for row in rows])


def first(connection: sa.Connection, group_id: str) -> int:
    """The oldest revision kept under this ID, or 0."""
    query = sa.select(sa.func.min(revisions.c.revision)).where(revisions.c.group_id == group_id)
    return connection.scalar(query) or 0


def last(connection: sa.Connection, group_id: str) -> int:
    """The highest revision under this ID, of a deleted group too, or 0."""
    query = sa.select(sa.func.max(revisions.c.revision)).where(revisions.c.group_id == group_id)
    return connection.scalar(query) or 0


def last_of(connection: sa.Connection, group_ids: Sequence[str]) -> dict[str, int]:
    """As `last`, for those of many IDs that have any revision."""
    query = sa.select(revisions.c.group_id, sa.func.max(revisions.c.revision))
    query = query.group_by(revisions.c.group_id)
    return {
        group_id: number
        for some in in_parts(group_ids)
        for group_id, number in connection.execute(query.where(revisions.c.group_id.in_(some)))
    }


def time_of(connection: sa.Connection, group_id: str, revision: int) -> float | None:
    """When a revision was made, which tells it from one that a lost history gave its number."""
    query = sa.select(revisions.c.create_time).filter_by(group_id=group_id, revision=revision)
    made: float | None = connection.scalar(query)
    return made


def get(connection: sa.Connection, group_id: str, revision: int | None) -> RevisionRow:
    """One revision, or with `None` the latest."""
    query = sa.select(revisions).filter_by(group_id=group_id)
    if revision is not None:
        query = query.filter_by(revision=revision)
    row = connection.execute(query.order_by(revisions.c.revision.desc()).limit(1)).first()
    if row is None:
        if revision and revision < (oldest := first(connection, group_id)):
            raise ExpiredError(
                f"groups/{group_id}@{revision} has expired; the oldest revision kept is {oldest}"
            )
        suffix = "" if revision is None else f"@{revision}"
        raise NotFoundError(f"groups/{group_id}{suffix} does not exist")
    return _whole(connection, row)


def page(connection: sa.Connection, group_id: str, before: int | None, limit: int) -> list[int]:
    """Revision numbers, newest first."""
    query = sa.select(revisions.c.revision).filter_by(group_id=group_id)
    if before is not None:
        query = query.where(revisions.c.revision < before)
    return list(connection.scalars(query.order_by(revisions.c.revision.desc()).limit(limit)))


def after(connection: sa.Connection, topology_id: str, sequence: int, most: int) -> list[Entry]:
    """A topology's next `most` revisions in order, and then the rest of the last one's commit.

    Those that have expired leave gaps.
    """
    ordered = sa.select(*revisions.c[Entry._fields], revisions.c.create_time)
    ordered = ordered.filter_by(topology_id=topology_id).order_by(revisions.c.sequence)
    rows = list(connection.execute(ordered.where(revisions.c.sequence > sequence).limit(most + 1)))
    while len(rows) > most > 0 and rows[-1].create_time == rows[most - 1].create_time:
        further = ordered.where(revisions.c.sequence > rows[-1].sequence).limit(len(rows))
        if not (more := connection.execute(further).all()):
            break
        rows += more
    ends_with = rows[:most][-1].create_time if rows[:most] else None  # A commit has one time.
    rows[most:] = takewhile(lambda row: row.create_time == ends_with, rows[most:])
    return [Entry(row.sequence, row.group_id, row.revision) for row in rows]


def payloads(connection: sa.Connection, keys: Sequence[tuple[str, int]]) -> dict[Any, bytes]:
    """The payloads of those of these revisions that are kept, by group ID and revision."""
    rows: list[sa.Row[Any]] = []
    for some in in_parts(keys, 200):
        ids, numbers = ({key[part] for key in some} for part in (0, 1))
        query = sa.select(revisions).where(
            revisions.c.group_id.in_(ids),  # SQLite finds no index for the pairs alone.
            revisions.c.revision.in_(numbers),
            sa.tuple_(revisions.c.group_id, revisions.c.revision).in_(some),
        )
        rows += connection.execute(query)
    return {(row.group_id, row.revision): _whole(connection, row).payload for row in rows}


def latest_payloads(connection: sa.Connection, topology_id: str, version: int) -> dict[str, bytes]:
    """The latest payload of each of a topology's groups that was written since this version."""
    latest = (groups.c.id == revisions.c.group_id) & (groups.c.revision == revisions.c.revision)
    query = sa.select(revisions).join(groups, latest)
    query = query.where(groups.c.topology_id == topology_id, groups.c.version > version)
    rows = connection.execute(query).all()
    return {row.group_id: _whole(connection, row).payload for row in rows}


def _stored(connection: sa.Connection, row: RevisionRow) -> dict[str, Any]:
    values = row._asdict() | {"base_revision": None}
    if len(row.payload) < _LARGE_BYTES:
        return values
    query = sa.select(revisions.c.revision, revisions.c.payload).where(
        revisions.c.group_id == row.group_id,
        revisions.c.revision >= row.revision - _MOST_DIFFERENCES,
        revisions.c.base_revision.is_(None),
    )
    base = connection.execute(query.order_by(revisions.c.revision.desc()).limit(1)).first()
    # Against a small base it would be plain compression, and stay that for every later one.
    if base and 2 * len(base.payload) > len(row.payload):
        bits = min((len(base.payload) + len(row.payload)).bit_length(), 27)
        wide = zstandard.ZstdCompressionParameters.from_level(
            3, window_log=bits, hash_log=bits - 2, chain_log=bits - 2
        )
        packer = zstandard.ZstdCompressor(
            dict_data=_dictionary(base.payload), compression_params=wide
        )
        values |= {"payload": packer.compress(row.payload), "base_revision": base.revision}
    return values


def _whole(connection: sa.Connection, row: sa.Row[Any]) -> RevisionRow:
    stored = RevisionRow(**{name: getattr(row, name) for name in RevisionRow._fields})
    if row.base_revision is None:
        return stored
    base = _dictionary(get(connection, row.group_id, row.base_revision).payload)
    return stored._replace(payload=zstandard.ZstdDecompressor(base).decompress(row.payload))


def _dictionary(base: bytes) -> zstandard.ZstdCompressionDict:
    return zstandard.ZstdCompressionDict(base, zstandard.DICT_TYPE_RAWCONTENT)
