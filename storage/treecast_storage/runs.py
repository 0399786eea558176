"""Runs. One that has yet to end also has a row in `open_runs`."""

from typing import Any, NamedTuple

import sqlalchemy as sa

from treecast_storage import graphs
from treecast_storage.direct import DirectStatement
from treecast_storage.errors import NotFoundError
from treecast_storage.schema import runs


class RunRow(NamedTuple):
    """A run as it is stored."""

    id: str
    topology_id: str | None
    digest: str
    algorithm: str
    state: str
    cost: float
    rounds: int
    messages: int
    phases: list[dict[str, str | int]]
    create_time: float
    end_time: float | None
    summary: bytes
    """The run without its long lists, for listings."""
    payload: bytes


_INSERT = DirectStatement(sa.insert(runs))


def add(connection: sa.Connection, row: RunRow) -> None:
    """Store a new run."""
    _INSERT.first(connection, row._asdict())


def update(connection: sa.Connection, row: RunRow) -> None:
    """Overwrite a run."""
    values = row._asdict()
    connection.execute(sa.update(runs).where(runs.c.id == values.pop("id")), values)


def get_summary(connection: sa.Connection, run_id: str) -> bytes:
    """A serialized run without its long lists."""
    return bytes(_get(connection, run_id, runs.c.summary))


def get_payload(connection: sa.Connection, run_id: str) -> bytes:
    """A serialized run, whole."""
    return bytes(_get(connection, run_id, runs.c.payload))


def get_digest(connection: sa.Connection, run_id: str) -> str:
    """The key of the graph that a run was computed on."""
    return str(_get(connection, run_id, runs.c.digest))


def page(
    connection: sa.Connection, before: str, limit: int, **columns: str
) -> list[tuple[str, bytes]]:
    """IDs and summaries, newest first. An empty string sets no condition."""
    query = sa.select(runs.c.id, runs.c.summary).order_by(runs.c.id.desc()).limit(limit)
    if before:
        query = query.where(runs.c.id < before)
    query = query.filter_by(**{name: value for name, value in columns.items() if value})
    return [(row.id, row.summary) for row in connection.execute(query)]


def delete(connection: sa.Connection, run_id: str) -> None:
    """Delete a run, and its graph if nothing else needs that."""
    digest = get_digest(connection, run_id)
    connection.execute(sa.delete(runs).where(runs.c.id == run_id))
    graphs.release(connection, [digest])


def _get(connection: sa.Connection, run_id: str, column: sa.Column[Any]) -> Any:
    value = connection.scalar(sa.select(column).where(runs.c.id == run_id))
    if value is None:
        raise NotFoundError(f"runs/{run_id} does not exist")
    return value
