"""`treecast db`: looking after the database, with or without a server running."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

import click

from treecast.cli.output import plain_json_option, print_facts, print_plain_json
from treecast.cli.settings import flags

if TYPE_CHECKING:
    from treecast_storage.database import Database


@click.group()
def db() -> None:
    """Upgrade, prune and back up the database."""


@db.command()
@click.option("--if-idle", is_flag=True, help="If older processes are at work, do nothing.")
@plain_json_option
@flags("database")
def upgrade(database: str, if_idle: bool, as_json: bool) -> None:
    """Create the tables, or bring them up to date."""
    from treecast_storage import versions
    from treecast_storage.errors import Cause, UnavailableError

    with _opened(database) as opened:
        try:
            version: str | None = versions.upgrade(opened)
        except UnavailableError as error:
            if not if_idle or error.cause is not Cause.OLDER_PROCESSES:
                raise
            version = None
    if as_json:
        print_plain_json({"database": opened.display_url, "version": version})
    elif version is None:
        click.echo(f"{opened.display_url} is in use; the new processes will upgrade it")
    else:
        click.echo(f"{opened.display_url} is at version {version}")


@db.command()
@plain_json_option
@flags("database", "keep_days")
def prune(database: str, keep_days: float, as_json: bool) -> None:
    """Delete old runs and superseded revisions now."""
    from treecast_storage import retention, versions

    if not keep_days:
        raise click.UsageError("Say what to keep with --keep-days.")
    with _opened(database) as opened:
        versions.require_current(opened)
        deleted = retention.prune(opened, time.time() - keep_days * 86_400)
    if as_json:
        print_plain_json({"deleted": deleted})
    else:
        print_facts((f"{name.replace('_', ' ')} deleted", count) for name, count in deleted.items())


@db.command()
@click.argument("file", type=click.Path(dir_okay=False))
@plain_json_option
@flags("database")
def backup(file: str, database: str, as_json: bool) -> None:
    """Copy a SQLite database to a new FILE, also while it is in use."""
    from treecast_storage import versions

    with _opened(database) as opened:
        if not opened.is_sqlite:
            raise click.UsageError("Back up PostgreSQL with its own tools, such as pg_dump.")
        versions.back_up(opened, file)
    if as_json:
        print_plain_json({"database": opened.display_url, "file": file})
    else:
        click.echo(f"copied {opened.display_url} to {file}")


@contextmanager
def _opened(url: str) -> Iterator["Database"]:
    from treecast_storage.database import Database
    from treecast_storage.errors import StorageError, UnavailableError

    try:
        with closing(Database(url)) as database:
            yield database
    except UnavailableError as error:
        raise click.ClickException(error.in_full()) from error
    except StorageError as error:
        raise click.ClickException(str(error)) from error
