"""Connections and transactions, on SQLite or PostgreSQL."""

import re
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar
from urllib.parse import unquote

import sqlalchemy as sa
from sqlalchemy import exc

from treecast_storage import faults
from treecast_storage.errors import Cause, ConflictError, SetupError, UnavailableError
from treecast_storage.sqlite_file import SqliteFile

T = TypeVar("T")

WRITER = "treecast_0003"
"""How a connection shows that it knows the schema. Triggers refuse the writes of any other."""
READ_COMMITTED = "SET default_transaction_isolation = 'read committed'"
"""A writer locks a row and must then see what was committed while it waited."""

_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, sqlite3.OperationalError)
_NEARLY_FULL_BYTES = 1 << 20
_POSTGRES_DEFAULTS = {  # A host that has vanished is noticed in seconds. The URL may set others.
    "application_name": "treecast",
    "client_encoding": "utf8",  # Or text comes as bytes from a SQL_ASCII database.
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}


class Database:
    """A pool of connections. `url` is a SQLAlchemy URL, or the path of a SQLite file."""

    def __init__(self, url: str, pool_size: int = 10) -> None:
        url = url.strip()  # A secret that was made from a file ends in a line feed.
        try:
            parsed = _parse(url) if "://" in url else sa.URL.create("sqlite", database=url)
        except (exc.ArgumentError, ValueError):
            raise SetupError("the database URL is malformed") from None
        if "@" in (parsed.host or ""):  # The rest of the password would be shown as the host.
            raise SetupError("the database URL is malformed; write an @ in a password as %40")
        if "://" not in url and "password=" in url:
            raise SetupError("give the database as a URL, such as postgresql://USER@HOST/NAME")
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.display_url = _display(parsed)
        try:
            self._engine = (
                _sqlite_engine(parsed) if self.is_sqlite else _postgres_engine(parsed, pool_size)
            )
        except exc.ArgumentError as error:
            raise SetupError(f"cannot use {self.display_url}: {error}") from error
        on_disk = self.is_sqlite and not _in_memory(parsed)
        self.file = SqliteFile(str(parsed.database)) if on_disk else None
        self.on_failure: Callable[[UnavailableError], None] = lambda _error: None
        self.commits_hang = False
        """While this is set, writes are refused, so that they leave connections for reads."""
        # SQLite has one writer and makes the others sleep and poll; a lock hands over at once.
        self._writer: AbstractContextManager[object] = (
            threading.Lock() if self.is_sqlite else nullcontext()
        )

    @property
    def conninfo(self) -> str:
        """The settings for PostgreSQL connections outside the pool, with the password."""
        from psycopg.conninfo import make_conninfo

        parameters = self._engine.dialect.create_connect_args(self._engine.url)[1]
        return make_conninfo(**{k: v for k, v in parameters.items() if k != "context"})

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection on which each statement sees what is committed when it starts."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except (*_OUTAGES, exc.InternalError) as error:
            if not isinstance(error, _OUTAGES) and faults.cause_of(error) is None:
                raise
            raise self._failure(error) from error

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction, durable once the block has ended without an error."""
        if self.commits_hang:
            self.on_failure(failure := UnavailableError(cause=Cause.NO_STANDBY))
            raise failure
        try:
            with self._writer, self.read() as connection, connection.begin():
                if self.is_sqlite:
                    driver: Any = connection.connection.driver_connection
                    driver.execute("BEGIN IMMEDIATE")
                else:
                    connection.exec_driver_sql("BEGIN")
                yield connection
        except (exc.IntegrityError, sqlite3.IntegrityError) as error:
            raise ConflictError("another request changed the same data; try again") from error

    def with_reserve(self, work: Callable[[], T]) -> T:
        """Do work that frees space or leads to that. On a full disk it gets the reserve."""
        try:
            return work()
        except UnavailableError as error:
            if error.cause is not Cause.DISK_FULL or self.file is None:
                raise
            self.file.release_reserve()
        return work()

    def try_connecting(self) -> None:
        """Raise unless PostgreSQL takes one more connection."""
        import psycopg

        try:
            psycopg.connect(self.conninfo).close()
        except psycopg.Error as error:
            raise self._failure(error) from error

    def close(self) -> None:
        """Close the idle connections."""
        self._engine.dispose()

    def _failure(self, error: Exception) -> UnavailableError:
        cause = faults.cause_of(error)
        if cause is Cause.DISK_ERROR and self.file:  # All that SQLite says of some of its files.
            free = self.file.free_bytes()
            cause = Cause.DISK_FULL if free is not None and free < _NEARLY_FULL_BYTES else cause
        self.on_failure(failure := faults.unavailable(error, cause))
        return failure


def _parse(url: str) -> sa.URL:
    """As SQLAlchemy does, but also libpq's `HOST:PORT,HOST:PORT`, which it wants in the query."""
    several = re.fullmatch(r"([^/]+//(?:[^@/]*@)?)([^@/?]*,[^@/?]*)([/?].*)?", url)
    if several is None or url.startswith("sqlite"):
        return sa.make_url(url)
    hosts = [sa.make_url(f"postgresql://{one}") for one in several[2].split(",")]
    query = {
        "host": ",".join(one.host or "" for one in hosts),
        "port": ",".join(str(one.port or 5432) for one in hosts),
    }
    return sa.make_url(several[1] + (several[3] or "")).update_query_dict(query)


def _display(url: sa.URL) -> str:
    """With its hosts and no password, which the query may hold too."""
    where = {key: url.query[key] for key in ("host", "port") if key in url.query}
    return unquote(url.set(query=where).render_as_string(hide_password=True))


def _postgres_engine(url: sa.URL, pool_size: int) -> sa.Engine:
    if url.get_backend_name() not in ("postgres", "postgresql"):
        raise SetupError(f"the database must be SQLite or PostgreSQL, not {url.drivername}")
    try:
        import procrastinate  # noqa: F401
        import psycopg  # noqa: F401
    except ImportError:
        raise SetupError(
            "PostgreSQL needs an extra; in a clone of Treecast, run: pip install '.[postgres]'"
        ) from None
    query = {**_POSTGRES_DEFAULTS, **url.query}
    if "," in ",".join(url.normalized_query.get("host", ())):
        query.setdefault("target_session_attrs", "primary")  # libpq would take a standby too.
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg", query=query),
        pool_size=pool_size,
        max_overflow=0,
        pool_timeout=10,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args={"autocommit": True},  # A read then takes no BEGIN and ROLLBACK.
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        # A replica that vanishes in the middle of a write must not keep its locks.
        connection.execute("SET idle_in_transaction_session_timeout = '60s'")
        connection.execute(f"{READ_COMMITTED}; SET treecast.writer = '{WRITER}'")

    return engine


def _in_memory(url: sa.URL) -> bool:
    return url.database in (None, "", ":memory:")


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    in_memory = _in_memory(url)  # Each connection would get its own.
    engine = sa.create_engine(
        url,
        poolclass=sa.QueuePool,
        pool_size=1 if in_memory else 16,
        max_overflow=0,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args={"check_same_thread": False, "timeout": 30, "isolation_level": None},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA secure_delete = FAST")  # Or deleting writes as much as it frees.
        connection.execute("PRAGMA journal_size_limit = 16777216")
        connection.create_function(WRITER, 0, lambda: None)

    return engine
