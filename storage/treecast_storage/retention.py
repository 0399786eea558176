"""Deleting old history, in batches that are small enough not to hold up other writers.

A revision's age counts from when it was superseded, so the latest always stays, and a controller
that is behind by less than the retention period can still ask for the change from its own.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import sqlalchemy as sa

from treecast_storage import graphs
from treecast_storage.database import Database
from treecast_storage.schema import (
    address_uses,
    counters,
    group_revisions,
    groups,
    plan_commits,
    receipts,
    runs,
    topologies,
    topology_revisions,
)

BATCH = 500


def prune(
    database: Database, before: float, stopping: Callable[[], bool] = lambda: False
) -> Counter[str]:
    """Delete what is older than `before` and no longer needed. Count the rows by table."""
    deleted = Counter[str]()
    for table, delete_batch in _steps(database, before):
        while not stopping():
            deleted[table.name] += (count := database.with_reserve(delete_batch))
            if not count:
                break
    database.with_reserve(partial(_note_unused_addresses, database))
    return deleted


def _steps(database: Database, before: float) -> list[tuple[sa.Table, Callable[[], int]]]:
    """Each table with what deletes a batch from it. Each step frees rows for the next."""
    revisions, *rest = (
        (table, partial(_delete_batch, database, table, condition))
        for table, condition in _expired(before)
    )
    return [
        revisions,
        (group_revisions, partial(_forget_deleted_groups, database, before)),
        *rest,
        (address_uses, partial(_forget_addresses, database, before)),
    ]


def _expired(before: float) -> list[tuple[sa.Table, sa.ColumnElement[bool]]]:
    def superseded(table: sa.Table, owner: str) -> sa.ColumnElement[bool]:
        successor = table.alias()
        return (table.c.create_time < before) & sa.exists().where(
            successor.c[owner] == table.c[owner],
            successor.c.revision > table.c.revision,
            successor.c.create_time < before,
            # Those stored as differences need what came before them.
            *([successor.c.base_revision.is_(None)] if table is group_revisions else []),
        )

    topology, revision = topology_revisions.c.topology_id, topology_revisions.c.revision
    under_a_tree = sa.exists().where(
        group_revisions.c.topology_id == topology, group_revisions.c.topology_revision == revision
    )
    yet_to_follow = sa.exists().where(
        topologies.c.id == topology, topologies.c.repaired_revision <= revision
    )
    behind_a_tree = sa.exists().where(group_revisions.c.run_id == runs.c.id)
    return [
        (group_revisions, superseded(group_revisions, "group_id")),
        (runs, (runs.c.end_time < before) & ~behind_a_tree),
        (
            topology_revisions,
            superseded(topology_revisions, "topology_id") & ~under_a_tree & ~yet_to_follow,
        ),
        (receipts, receipts.c.create_time < before),
        (plan_commits, _needless_commit(before)),
    ]


def _needless_commit(before: float) -> sa.ColumnElement[bool]:
    """The first commit of each sequence number is in resume tokens, until the next number's."""
    this, other = plan_commits.c, plan_commits.alias().c
    sibling = sa.exists().where(other.topology_id == this.topology_id)
    old_sibling, same = sibling.where(other.create_time < before), other.sequence == this.sequence
    first = ~sibling.where(same, other.version < this.version)
    superseded = old_sibling.where(same, other.version > this.version)
    return (this.create_time < before) & (
        old_sibling.where(other.sequence > this.sequence) | (~first & superseded)
    )


def _forget_deleted_groups(database: Database, before: float) -> int:
    """All that is left of a group goes at once, and its ID then starts at revision 1 again."""
    group_id = group_revisions.c.group_id
    gone = (
        sa.select(group_id)
        .where(~sa.exists().where(groups.c.id == group_id))
        .group_by(group_id)
        .having(sa.func.max(group_revisions.c.create_time) < before)
    )
    with database.read() as connection:
        found = connection.scalars(gone.limit(BATCH)).all()
    if not found:
        return 0
    with database.write() as connection:
        # Whoever creates a group holds this row, and may store a difference from these revisions.
        connection.execute(sa.select(counters).filter_by(name="switch_group_id").with_for_update())
        still = connection.scalars(gone.where(group_id.in_(found))).all()
        return connection.execute(sa.delete(group_revisions).where(group_id.in_(still))).rowcount


def _addresses_in_use() -> sa.ColumnElement[bool]:
    """Joined into one text, the pairs are looked up in a set that is made once."""
    streams = (
        (groups.c.address, groups.c.source_address),
        (groups.c.backup_address, groups.c.source_address),
    )
    used = sa.union(*(sa.select(address + " " + sender) for address, sender in streams))
    return (address_uses.c.address + " " + address_uses.c.source_address).in_(used)


def _note_unused_addresses(database: Database) -> None:
    """Their age counts from now. A group that takes them up clears it."""
    unused = address_uses.c.unused_since.is_(None) & ~_addresses_in_use()
    while _change_addresses(
        database, sa.update(address_uses).values(unused_since=time.time()), unused
    ):
        pass


def _forget_addresses(database: Database, before: float) -> int:
    expired = (address_uses.c.unused_since < before) & ~_addresses_in_use()
    return _change_addresses(database, sa.delete(address_uses), expired)


def _change_addresses(
    database: Database, change: sa.Update | sa.Delete, condition: sa.ColumnElement[bool]
) -> int:
    """A group may take an address up at any time, so the change has the condition too."""
    key = list(address_uses.primary_key)
    with database.read() as connection:
        found = connection.execute(sa.select(*key).where(condition).limit(BATCH)).all()
    if not found:
        return 0
    with database.write() as connection:
        return connection.execute(change.where(sa.tuple_(*key).in_(found), condition)).rowcount


def _delete_batch(database: Database, table: sa.Table, condition: sa.ColumnElement[bool]) -> int:
    key = list(table.primary_key)
    # The search may be long, so it is done outside the transaction. What has expired stays so.
    with database.read() as connection:
        found = connection.execute(sa.select(*key).where(condition).limit(BATCH)).all()
    if found:
        statement: Any = sa.delete(table).where(sa.tuple_(*key).in_(found))
        with database.write() as connection:
            if "digest" in table.c:
                digests = connection.scalars(statement.returning(table.c.digest)).all()
                graphs.release(connection, digests)
            else:
                connection.execute(statement)
    return len(found)
