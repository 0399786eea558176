"""How many attempts in a row have failed at the run that a group is owed.

A count holds for the group's progress at the time, so a run that ends needs no write here.
"""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from treecast_storage.groups import GroupRow
from treecast_storage.schema import groups, lost_group_runs

_lost = lost_group_runs.c


def add(connection: sa.Connection, group_ids: Sequence[str]) -> None:
    """Count one more lost attempt for each of these groups."""
    progress = groups.c.planned_generation + groups.c.planned_topology_revision
    insert = sqlite.insert if connection.dialect.name == "sqlite" else postgresql.insert
    for group_id in sorted(group_ids):
        first = sa.select(groups.c.id, progress, sa.literal(1)).where(groups.c.id == group_id)
        row = insert(lost_group_runs).from_select(["group_id", "progress", "attempts"], first)
        now = row.excluded.progress
        attempts = sa.case((_lost.progress == now, _lost.attempts + 1), else_=1)
        connection.execute(
            row.on_conflict_do_update(
                index_elements=[_lost.group_id], set_={"progress": now, "attempts": attempts}
            )
        )


def count(connection: sa.Connection, group: GroupRow) -> int:
    """The attempts lost since the group last made progress."""
    progress = group.planned_generation + group.planned_topology_revision
    query = sa.select(_lost.attempts).filter_by(group_id=group.id, progress=progress)
    return connection.scalar(query) or 0
