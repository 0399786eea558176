"""PostgreSQL's notifications and signs of life, which need a connection outside the pool."""

from collections.abc import Callable, Generator, Sequence

import psycopg
import sqlalchemy as sa
from psycopg import pq

from treecast_storage import faults
from treecast_storage.errors import Cause

_CHANNEL = "treecast"
# Repeating the LISTEN changes nothing, and shows `has_listeners` that the process is at work.
_PROBE = f"""LISTEN {_CHANNEL}; SELECT EXISTS (
    SELECT FROM pg_stat_activity WHERE datname = current_database()
    AND wait_event = 'SyncRep' AND query_start < now() - interval '2 seconds'
)"""


def notify(connection: sa.Connection, names: Sequence[str]) -> None:
    """Tell every listener that these resources have changed."""
    statement = sa.text(
        f"SELECT pg_notify('{_CHANNEL}', name) FROM unnest(CAST(:names AS text[])) name"
    )
    connection.execute(statement, {"names": list(names)})


def listen(
    conninfo: str, on_name: Callable[[str], None], seconds: float
) -> Generator[bool, None, None]:
    """Pass on what `notify` sends, and yield every so many `seconds` while the server answers.

    It yields whether commits hang for want of a synchronous standby. Only a superuser can see the
    standbys themselves, but any role can see its own sessions wait.
    """
    try:
        with psycopg.connect(conninfo, autocommit=True) as connection:
            while True:
                results = connection.execute(_PROBE)
                results.nextset()
                yield results.fetchone() == (True,)
                for notification in connection.notifies(timeout=seconds):
                    on_name(notification.payload)
    except psycopg.Error as error:
        raise faults.unavailable(error) from error


def has_listeners(connection: sa.Connection) -> bool:
    """Whether a server or a worker is at work. Each listens once it has found its own schema."""
    query = sa.text(
        "SELECT count(*) FROM pg_stat_activity "
        f"WHERE datname = current_database() AND starts_with(query, 'LISTEN {_CHANNEL}')"
    )
    return bool(connection.scalar(query))


def is_outage(conninfo: str, error: BaseException | None) -> bool:
    """Whether waiting may mend an error in connecting.

    It will not if a server is there and turns us away, as for a wrong password or database name.
    """
    if not isinstance(error, sa.exc.OperationalError):
        return False
    if faults.cause_of(error) is Cause.NO_CONNECTIONS:
        return True
    if pq.PGconn.ping(conninfo.encode()) != pq.Ping.OK:
        return True
    try:  # It may have come back a moment ago, or be a standby that has yet to be promoted.
        psycopg.connect(conninfo, target_session_attrs="any").close()
    except psycopg.Error:
        return False
    return True
