"""How large the database is, and whether it can still grow."""

import os
from typing import NamedTuple

import sqlalchemy as sa

from treecast_storage.database import Database
from treecast_storage.schema import graphs

_PROBE_BYTES = 256 << 10


class Space(NamedTuple):
    """The size of the stored data, in bytes."""

    used: int
    capacity: int | None
    """What `used` can grow to, if that is known."""


def measure(database: Database, connection: sa.Connection) -> Space:
    """How large the database is, and on SQLite how large it can grow."""
    if not database.is_sqlite:
        size = sa.func.pg_database_size(sa.func.current_database())
        return Space(connection.execute(sa.select(size)).scalar_one(), None)
    pages, unused, page_size = (
        connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
        for name in ("page_count", "freelist_count", "page_size")
    )
    free = database.file.free_bytes() if database.file else None
    return Space((pages - unused) * page_size, None if free is None else pages * page_size + free)


def try_writing(database: Database) -> None:
    """Store and delete more than would fit in the corners of a full disk, or raise."""
    delete = sa.delete(graphs).where(graphs.c.digest == "probe")
    with database.write() as connection:
        connection.execute(delete)
        row = {"digest": "probe", "content": os.urandom(_PROBE_BYTES)}
        connection.execute(sa.insert(graphs), row)
    with database.write() as connection:
        connection.execute(delete)
