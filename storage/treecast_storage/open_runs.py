"""Submitted runs that have not ended.

Whoever ends a run deletes its row here in the same transaction, so a run ends once.
"""

from typing import NamedTuple

import sqlalchemy as sa

from treecast_storage.errors import FullError
from treecast_storage.schema import counters, open_runs


class OpenRun(NamedTuple):
    """A submitted run that has not ended, and its attempts so far."""

    run_id: str
    submit_time: float
    attempt: int = 0
    """Rises with each start. Only the latest attempt may write."""
    lost_attempts: int = 0
    """Attempts whose process died."""
    running: bool = False


class RunTotals(NamedTuple):
    """How many submitted runs wait and run, over all processes."""

    queued: int
    running: int
    oldest_queued_time: float | None


_COLUMNS = open_runs.c[OpenRun._fields]


def add(connection: sa.Connection, row: OpenRun, request: bytes, most: int) -> None:
    """Queue a run, unless `most` are open already."""
    # The counter's row lock makes replicas count one after another.
    this = counters.c.name == "submitted_runs"
    connection.execute(sa.update(counters).where(this).values(value=counters.c.value + 1))
    require_room(connection, most)
    connection.execute(sa.insert(open_runs), {**row._asdict(), "request": request})


def require_room(connection: sa.Connection, most: int) -> None:
    """Raise `FullError` if `most` runs are open."""
    if connection.execute(sa.select(sa.func.count()).select_from(open_runs)).scalar_one() >= most:
        raise FullError(
            f"{most:,} submitted runs have yet to end, which is the limit (--max-queued-runs); "
            "try again later"
        )


def lock(connection: sa.Connection, run_id: str) -> OpenRun | None:
    """Read the row and hold it until the transaction ends. `None` if the run has ended."""
    query = sa.select(*_COLUMNS).filter_by(run_id=run_id).with_for_update()
    row = connection.execute(query).first()
    return None if row is None else OpenRun(*row)


def get_request(connection: sa.Connection, run_id: str) -> bytes:
    """The serialized request that the run was submitted with."""
    query = sa.select(open_runs.c.request).filter_by(run_id=run_id)
    return bytes(connection.execute(query).scalar_one())


def update(connection: sa.Connection, row: OpenRun) -> None:
    """Overwrite a row that has been locked."""
    connection.execute(sa.update(open_runs).filter_by(run_id=row.run_id).values(row._asdict()))


def close(connection: sa.Connection, run_id: str) -> None:
    """Mark the run as ended."""
    connection.execute(sa.delete(open_runs).filter_by(run_id=run_id))


def ids(connection: sa.Connection, running: bool) -> list[str]:
    """The IDs of the runs that are running, or else of those that wait, oldest first."""
    query = sa.select(open_runs.c.run_id).filter_by(running=running).order_by(open_runs.c.run_id)
    return list(connection.scalars(query))


def totals(connection: sa.Connection) -> RunTotals:
    """Count the open runs."""
    running = open_runs.c.running
    query = sa.select(
        sa.func.count().filter(~running),
        sa.func.count().filter(running),
        sa.func.min(open_runs.c.submit_time).filter(~running),
    )
    return RunTotals(*connection.execute(query).one())
