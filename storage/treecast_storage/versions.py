"""The version of the schema: checking it, bringing it up to date, and a copy to go back to."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import exc

from treecast_storage import faults
from treecast_storage.database import Database
from treecast_storage.errors import Cause, SetupError, UnavailableError

_MIGRATION_LOCK = int.from_bytes(b"treecast")


def upgrade(database: Database) -> str:
    """Bring the schema up to date, and return its version.

    Several processes may try at once, and one may be cut short. While older processes are at work
    on PostgreSQL it changes nothing, and raises.
    """
    with _opening(database):
        version, current = database.with_reserve(lambda: _look(database))
        if current:  # It then writes nothing, so that a server starts on a full disk too.
            return str(version)
        version = database.with_reserve(lambda: _migrate(database))
        while not database.is_sqlite:
            from treecast_storage import queue

            with _changing(database) as connection:
                if not queue.upgrade_step(connection):
                    break
    return version


def require_current(database: Database) -> str:
    """Return the version, which must be the one that this code was written for."""
    with _opening(database):
        version, current = database.with_reserve(lambda: _look(database))
    if not current:
        raise SetupError(f"{database.display_url} is not up to date; run treecast db upgrade")
    return str(version)


def back_up(database: Database, path: str) -> None:
    """Copy a SQLite database as it is at one moment. The file must not exist."""
    with _opening(database), database.read() as connection:
        if _version(database, connection) is None:
            raise SetupError(f"{database.display_url} holds no Treecast data")
        try:
            connection.execute(sa.text("VACUUM INTO :path"), {"path": path})
        except exc.DatabaseError as error:
            raise SetupError(f"cannot write {path}: {error.orig}") from error


def _look(database: Database) -> tuple[str | None, bool]:
    """The version, and whether nothing is left to upgrade."""
    with database.read() as connection:
        return _version(database, connection), _is_current(database, connection)


def _is_current(database: Database, connection: sa.Connection) -> bool:
    if _version(database, connection) != _scripts().get_current_head():
        return False
    if database.is_sqlite:
        return True
    from treecast_storage import queue

    return queue.is_current(connection)


def _migrate(database: Database) -> str:
    with _changing(database) as connection:
        if not database.is_sqlite:
            from treecast_storage import postgres

            if not _is_current(database, connection) and postgres.has_listeners(connection):
                raise UnavailableError(cause=Cause.OLDER_PROCESSES)
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
        return str(_version(database, connection))


@cache
def _scripts() -> ScriptDirectory:
    return ScriptDirectory.from_config(_config())


def _config() -> Config:
    config = Config()
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def _version(database: Database, connection: sa.Connection) -> str | None:
    version = MigrationContext.configure(connection).get_current_revision()
    known = {one.revision for one in _scripts().walk_revisions()}
    if version and version not in known:
        raise SetupError(f"{database.display_url} is from a newer Treecast: version {version}")
    return version


@contextmanager
def _changing(database: Database) -> Iterator[sa.Connection]:
    with database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        yield connection


@contextmanager
def _opening(database: Database) -> Iterator[None]:
    """Tells a server that is away for now from a mistake that no waiting would mend."""
    try:
        yield
    except exc.DatabaseError as error:
        reason = faults.first_line(error)
        raise SetupError(f"cannot open {database.display_url}: {reason}") from error
    except UnavailableError as error:
        opening = f"cannot open {database.display_url}"
        failure = UnavailableError(opening, cause=error.cause, detail=error.detail)
        if not database.is_sqlite:
            from treecast_storage import postgres

            waits = error.cause is Cause.OLDER_PROCESSES
            if waits or postgres.is_outage(database.conninfo, error.__cause__):
                raise failure from error
        raise SetupError(failure.in_full()) from error
