"""Connections, transactions and schema upgrades, on SQLite or PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import exc

from treecast_storage.errors import ConflictError, SetupError, UnavailableError

_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
_MIGRATION_LOCK = int.from_bytes(b"treecast")


class Database:
    """A pool of connections. `url` is a SQLAlchemy URL, or the path of a SQLite file."""

    def __init__(self, url: str) -> None:
        try:
            parsed = sa.make_url(url) if "://" in url else sa.URL.create("sqlite", database=url)
        except (exc.ArgumentError, ValueError):
            raise SetupError("the database URL is malformed") from None
        self._sqlite = parsed.get_backend_name() == "sqlite"
        self.display_url = parsed.set(query={}).render_as_string(hide_password=True)
        try:
            self._engine = _sqlite_engine(parsed) if self._sqlite else _server_engine(parsed)
        except (exc.ArgumentError, ImportError) as error:
            raise SetupError(f"no driver for {self.display_url}: {error}") from error
        # SQLite has one writer and makes the others sleep and poll; a lock hands over at once.
        self._writer: AbstractContextManager[object] = (
            threading.Lock() if self._sqlite else nullcontext()
        )

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection on which each statement sees what is committed when it starts."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except _OUTAGES as error:
            raise UnavailableError("the database is unavailable") from error

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction, durable once the block has ended without an error."""
        try:
            with self._writer, self.read() as connection, connection.begin():
                if self._sqlite:
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        except exc.IntegrityError as error:
            raise ConflictError("another request changed the same data; try again") from error

    def upgrade(self) -> None:
        """Bring the schema up to date. Safe to call from several processes at once."""
        config = Config()
        location = str(Path(__file__).with_name("migrations"))
        config.set_main_option("script_location", location.replace("%", "%%"))
        try:
            with self.write() as connection:
                if not self._sqlite:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        except CommandError as error:
            raise SetupError(f"{self.display_url} is from a newer Treecast: {error}") from error
        except (UnavailableError, exc.DatabaseError) as error:
            cause = error.__cause__ if isinstance(error, UnavailableError) else error
            reason = getattr(cause, "orig", cause)
            raise SetupError(f"cannot open {self.display_url}: {reason}") from error

    def close(self) -> None:
        self._engine.dispose()


def _server_engine(url: sa.URL) -> sa.Engine:
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "postgresql":
        raise SetupError(f"the database must be SQLite or PostgreSQL, not {url.drivername}")
    return sa.create_engine(url, pool_size=8, max_overflow=8, pool_pre_ping=True)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    in_memory = url.database in (None, "", ":memory:")  # Each connection would get its own.
    engine = sa.create_engine(
        url,
        poolclass=sa.QueuePool,
        pool_size=1 if in_memory else 16,
        max_overflow=0,
        pool_use_lifo=True,
        connect_args={"check_same_thread": False, "timeout": 30, "isolation_level": None},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")

    return engine
