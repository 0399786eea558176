"""How far the planning of each topology has come, and by which commits.

A database can go back, when a standby is promoted or a backup restored, and then uses the same
versions and sequence numbers again. So each commit also gets a random mark.
"""

import secrets
import time
from typing import Any, NamedTuple

import sqlalchemy as sa

from treecast_storage.errors import NotFoundError
from treecast_storage.schema import plan_commits, topologies, topology_revisions


class Head(NamedTuple):
    """The latest commit to a topology's plan.

    A plan that was made from one head may be committed only while that is still the head.
    """

    id: str
    uid: str
    """Tells this topology from an earlier one of the same ID."""
    revision: int
    repaired_revision: int
    """The revision that every group's tree stands on. 0 if the groups are from before plans."""
    version: int
    """Rises with each commit to any of the groups."""
    sequence: int
    """Rises by one with each revision of any of the groups."""
    mark: str
    """Random for each version. Empty for what was committed before there were marks."""

    def following(self) -> "Head":
        """The head of the next commit, which leaves the latest revision repaired."""
        return self._replace(
            repaired_revision=self.revision, version=self.version + 1, mark=secrets.token_hex(8)
        )


class Unrepaired(NamedTuple):
    """A topology whose groups have yet to follow its latest revision."""

    id: str
    first_update_time: float | None
    """Of the oldest revision that its groups have not followed, if that is kept."""
    last_update_time: float


_HEAD = sa.select(*topologies.c[Head._fields]).where(topologies.c.id == sa.bindparam("id"))
_LOCKED_HEAD = _HEAD.with_for_update()
_ADD_COMMIT = sa.insert(plan_commits)
_MARKS = sa.select(plan_commits.c.mark).filter_by(topology_id=sa.bindparam("id"))
_MARK_OF_HEAD = _MARKS.filter_by(sequence=sa.bindparam("sequence"), version=sa.bindparam("version"))
_MARK_AT = (
    _MARKS.where(plan_commits.c.sequence >= sa.bindparam("sequence"))
    .order_by(plan_commits.c.sequence, plan_commits.c.version)
    .limit(1)
)


def head(connection: sa.Connection, topology_id: str, *, lock: bool = False) -> Head:
    """A topology's head. With `lock` it stays the head until the transaction ends."""
    row = connection.execute(_LOCKED_HEAD if lock else _HEAD, {"id": topology_id}).first()
    if row is None:
        raise NotFoundError(f"topologies/{topology_id} does not exist")
    return Head(*row)


def set_head(connection: sa.Connection, new: Head, busiest_links: list[Any]) -> None:
    """Record a commit to a locked topology."""
    values = new._asdict() | {"busiest_links": busiest_links}
    connection.execute(sa.update(topologies).where(topologies.c.id == values.pop("id")), values)
    commit = {"topology_id": new.id, "sequence": new.sequence, "version": new.version}
    connection.execute(_ADD_COMMIT, commit | {"mark": new.mark, "create_time": time.time()})


def descends(connection: sa.Connection, now: Head, earlier: Head) -> bool:
    """Whether `now` is `earlier` or came from it. False also once that commit has expired."""
    if now.uid != earlier.uid:
        return False
    if now.version == earlier.version:
        return now.mark == earlier.mark
    key = {"id": earlier.id, "sequence": earlier.sequence, "version": earlier.version}
    return bool(connection.scalar(_MARK_OF_HEAD, key) == earlier.mark)


def mark_at(connection: sa.Connection, topology_id: str, sequence: int) -> str | None:
    """The mark of the commit that reached a sequence number, or `None` if none has.

    Once that commit has expired it is a later one's.
    """
    mark: str | None = connection.scalar(_MARK_AT, {"id": topology_id, "sequence": sequence})
    return mark


def unrepaired(connection: sa.Connection) -> list[Unrepaired]:
    """The topologies that are owed a repair."""

    def time_of(revision: sa.ColumnElement[int]) -> sa.ScalarSelect[float]:
        query = sa.select(topology_revisions.c.create_time)
        return query.filter_by(topology_id=topologies.c.id, revision=revision).scalar_subquery()

    repaired, latest = topologies.c.repaired_revision, topologies.c.revision
    query = sa.select(topologies.c.id, time_of(repaired + 1), time_of(latest))
    return [Unrepaired(*row) for row in connection.execute(query.where(repaired < latest))]


def busiest_links(connection: sa.Connection) -> dict[str, list[Any]]:
    """What each topology's last commit said of its links."""
    rows = connection.execute(sa.select(topologies.c.id, topologies.c.busiest_links))
    return {row.id: row.busiest_links for row in rows if row.busiest_links}
