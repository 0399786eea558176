"""Work that outlives a call: submitted runs, and groups that have to follow a change.

On SQLite the server does it (`local`). On PostgreSQL it is `queued`, for a `worker` to take.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from sqlalchemy import Connection

from treecast_storage.groups import GroupRow


class Jobs(Protocol):
    """Whatever does the work that outlives a call: the server's own threads, or workers."""

    def add_run(self, connection: Connection, run_id: str) -> None:
        """Queue a submitted run, in the transaction that stores it."""

    def dispatch(self, group_ids: Sequence[str], topology_ids: Sequence[str] = ()) -> None:
        """Start the runs that these groups and topologies are owed, and submitted ones."""

    def settle(self, group_id: str, cancelled: Callable[[], bool]) -> GroupRow:
        """Return the group once its tree has followed all that has happened up to now."""

    def close(self) -> None:
        """Stop taking work, and wait for what this process is doing."""
