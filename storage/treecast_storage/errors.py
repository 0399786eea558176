"""What can go wrong in storage."""


class StorageError(Exception):
    """The base of this package's errors."""


class SetupError(StorageError):
    """The database cannot be opened or brought to the current schema."""


class UnavailableError(StorageError):
    """The database cannot be reached just now."""

    def __init__(self, message: str = "the database is unavailable") -> None:
        super().__init__(message)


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
