"""Procrastinate's job queue, which lives in the same PostgreSQL database.

A job only says which resource needs work. What is to be done, and whether it has been, is in our
own tables, so a job that is lost or run twice does no harm.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import procrastinate
import sqlalchemy as sa
from procrastinate.schema import SchemaManager

from treecast_storage.schema import open_runs

RUNS, GROUPS = "runs", "groups"
"""Each is a queue, its one task, and the collection that the task's `resource_id` is in."""

_migrations = sa.Table(
    "procrastinate_migrations", sa.MetaData(), sa.Column("name", sa.Text, primary_key=True)
)
_jobs = sa.table("procrastinate_jobs", sa.column("id"), sa.column("lock"), sa.column("status"))
_workers = sa.table("procrastinate_workers", sa.column("last_heartbeat"))
_sender = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())  # It needs no pool.


def upgrade_step(connection: sa.Connection) -> bool:
    """Apply the next of Procrastinate's own scripts, and return whether there was one.

    Each needs a transaction to itself. Procrastinate keeps no record of them, so we do.
    """
    _migrations.create(connection, checkfirst=True)
    scripts, missing = _scripts(), _missing(connection)
    if not missing:
        return False
    if len(missing) == len(scripts):
        sql: str = SchemaManager.get_schema()
    else:
        sql, missing = scripts[missing[0]].read_text(), missing[:1]
    sql = sql.encode("ascii", "replace").decode()  # Not every encoding has its comments' dashes.
    connection.exec_driver_sql(sql, execution_options={"no_parameters": True})
    connection.execute(sa.insert(_migrations), [{"name": name} for name in missing])
    return True


def is_current(connection: sa.Connection) -> bool:
    """Whether all of Procrastinate's scripts have been applied."""
    return sa.inspect(connection).has_table(_migrations.name) and not _missing(connection)


def defer(connection: sa.Connection, queue: str, resource_id: str, priority: int = 0) -> None:
    """Add a job as part of this transaction, unless one for the resource is waiting already."""
    name = f"{queue}/{resource_id}"
    job = _sender.configure_task(
        queue,
        queue=queue,
        lock=name,
        queueing_lock=name,
        priority=priority,
        connection=connection.connection.driver_connection,
    )
    with suppress(procrastinate.exceptions.AlreadyEnqueued), connection.begin_nested():
        job.defer(resource_id=resource_id)


def drop(connection: sa.Connection, job_id: int | None) -> bool:
    """Delete a job. Return false if another worker has done that first."""
    return bool(connection.execute(sa.delete(_jobs).where(_jobs.c.id == job_id)).rowcount)


def not_waiting(connection: sa.Connection, queue: str, resource_ids: Iterable[str]) -> list[str]:
    """The resources that have no job yet to start.

    Asking first keeps errors out of PostgreSQL's log.
    """
    waiting = set(connection.scalars(sa.select(_jobs.c.lock).where(sa.text("status = 'todo'"))))
    return [one for one in resource_ids if f"{queue}/{one}" not in waiting]


def runs_without_job(connection: sa.Connection) -> list[str]:
    """The open runs whose job has been lost."""
    run_id = open_runs.c.run_id
    names = sa.select(_jobs.c.lock).where(sa.text("status IN ('todo', 'doing')"))
    query = sa.select(run_id).where(sa.func.concat(f"{RUNS}/", run_id).not_in(names))
    return list(connection.scalars(query.order_by(run_id)))


def has_worker(connection: sa.Connection, within_seconds: float) -> bool:
    """Whether any worker's heartbeat is this recent."""
    silence = sa.extract("epoch", sa.func.now() - _workers.c.last_heartbeat)
    return bool(connection.scalar(sa.select(sa.exists().where(silence < within_seconds))))


def _scripts() -> dict[str, Path]:
    return {path.name: path for path in Path(SchemaManager.get_migrations_path()).glob("*.sql")}


def _missing(connection: sa.Connection) -> list[str]:
    return sorted(_scripts().keys() - set(connection.scalars(sa.select(_migrations.c.name))))
