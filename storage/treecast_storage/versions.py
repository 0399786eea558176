"""The version of the schema: checking it, bringing it up to date, and a copy to go back to."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import exc

from treecast_storage.database import Database
from treecast_storage.errors import SetupError, UnavailableError

_MIGRATION_LOCK = int.from_bytes(b"treecast")


def upgrade(database: Database) -> str:
    """Return the version reached. Several processes may try at once, and one may be cut short."""
    with _changing(database) as connection:
        _version(database, connection)
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
        version = str(_version(database, connection))
    while not database.is_sqlite:
        from treecast_storage import queue

        with _changing(database) as connection:
            if not queue.upgrade_step(connection):
                break
    return version


def require_current(database: Database) -> str:
    """Return the version, which must be the one that this code was written for."""
    with _opening(database), database.read() as connection:
        version = _version(database, connection)
        current = version == ScriptDirectory.from_config(_config()).get_current_head()
        if current and not database.is_sqlite:
            from treecast_storage import queue

            current = queue.is_current(connection)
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


def _config() -> Config:
    config = Config()
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def _version(database: Database, connection: sa.Connection) -> str | None:
    version = MigrationContext.configure(connection).get_current_revision()
    known = {one.revision for one in ScriptDirectory.from_config(_config()).walk_revisions()}
    if version and version not in known:
        raise SetupError(f"{database.display_url} is from a newer Treecast: version {version}")
    return version


@contextmanager
def _changing(database: Database) -> Iterator[sa.Connection]:
    with _opening(database), database.write() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        yield connection


@contextmanager
def _opening(database: Database) -> Iterator[None]:
    """Tells a server that is away for now from a mistake that no waiting would mend."""
    try:
        yield
    except (UnavailableError, exc.DatabaseError) as error:
        cause = error.__cause__ if isinstance(error, UnavailableError) else error
        reason = str(getattr(cause, "orig", cause)).strip().partition("\n")[0]
        message = f"cannot open {database.display_url}: {reason}"
        if not database.is_sqlite:
            from treecast_storage import postgres

            if postgres.is_outage(database.conninfo, cause):
                raise UnavailableError(message) from error
        raise SetupError(message) from error
