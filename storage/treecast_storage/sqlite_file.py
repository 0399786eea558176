"""What is kept beside a SQLite file: the lock of its one server, and a reserve of disk space."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from treecast_storage.errors import SetupError

RESERVE_BYTES = 32 << 20


class SqliteFile:
    """The path of a SQLite database, and the two files that Treecast keeps beside it."""

    def __init__(self, path: str) -> None:
        self._path = Path(path).resolve()
        self._reserve = Path(f"{self._path}-reserve")

    def free_bytes(self) -> int | None:
        """The free space on its volume, if that can be read."""
        try:
            return shutil.disk_usage(self._path.parent).free
        except OSError:
            return None

    @contextmanager
    def served_alone(self) -> Iterator[None]:
        """Keep a second server out. The lock goes with the process, and the empty file stays."""
        try:
            lock = sqlite3.connect(f"{self._path}-lock", timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise SetupError(f"cannot open {self._path}: {error}") from error
        with closing(lock):
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise SetupError(f"cannot lock {self._path}: {error}") from error
                raise SetupError(
                    f"another server is using {self._path}; SQLite serves one, and several need "
                    "PostgreSQL"
                ) from None
            yield

    def keep_reserve(self) -> None:
        """Set space aside, since deleting rows takes some: at most half of what is free."""
        with suppress(OSError), self._reserve.open("ab") as file:
            kept = file.tell()
            wanted = min(RESERVE_BYTES, ((self.free_bytes() or 0) + kept) // 2)
            if wanted > kept and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, wanted)
            elif wanted > kept:
                file.write(bytes(wanted - kept))

    def release_reserve(self) -> None:
        """Give that space back to the volume."""
        with suppress(OSError):
            self._reserve.unlink()
