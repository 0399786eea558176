"""What can go wrong in storage."""

from enum import StrEnum


class Cause(StrEnum):
    """Why the database is unavailable."""

    DISK_FULL = "disk_full"
    DISK_ERROR = "disk_error"
    READ_ONLY = "read_only"
    NO_CONNECTIONS = "no_connections"
    POOL_EXHAUSTED = "pool_exhausted"
    BUSY = "busy"
    NO_STANDBY = "no_standby"
    OLDER_PROCESSES = "older_processes"
    OTHER = "other"


_EXPLANATIONS = {
    Cause.DISK_FULL: "its disk is full; enlarge it, delete runs, or run treecast db prune",
    Cause.DISK_ERROR: "its files cannot be read or written",
    Cause.READ_ONLY: "it is read-only",
    Cause.NO_CONNECTIONS: "PostgreSQL has too many connections (max_connections)",
    Cause.POOL_EXHAUSTED: "all of this process's connections are in use (--pool-size)",
    Cause.BUSY: "another transaction holds a lock",
    Cause.NO_STANDBY: "commits wait for a synchronous standby that does not answer",
    Cause.OLDER_PROCESSES: "it is upgraded only once the older servers and workers have stopped",
}


class StorageError(Exception):
    """The base of this package's errors."""


class SetupError(StorageError):
    """The database cannot be opened or brought to the current schema."""


class UnavailableError(StorageError):
    """The database cannot be reached just now."""

    def __init__(
        self,
        message: str = "the database is unavailable",
        *,
        cause: Cause = Cause.OTHER,
        detail: str = "",
    ) -> None:
        """`detail` is the driver's text. It may name hosts and roles, so callers never see it."""
        super().__init__(
            f"{message}: {_EXPLANATIONS[cause]}" if cause in _EXPLANATIONS else message
        )
        self.cause, self.detail = cause, detail

    def in_full(self) -> str:
        """The message with the driver's text, for the log."""
        return f"{self} ({self.detail})" if self.detail else str(self)


class NotFoundError(StorageError):
    """No such row."""


class ExpiredError(StorageError):
    """The row was there once, and has been deleted for its age."""


class AlreadyExistsError(StorageError):
    """The key is taken."""


class ConflictError(StorageError):
    """Another writer came first. Reading again and retrying may succeed."""


class InUseError(StorageError):
    """Other rows still depend on this one."""


class FullError(StorageError):
    """There is no room for another row of this kind."""
