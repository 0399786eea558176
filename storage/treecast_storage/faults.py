"""Telling apart the ways in which a database can fail, from what its driver raises."""

import re

from sqlalchemy import exc

from treecast_storage.errors import Cause, UnavailableError

_SQLITE = {5: Cause.BUSY, 6: Cause.BUSY, 8: Cause.READ_ONLY, 10: Cause.DISK_ERROR}
_SQLITE |= {13: Cause.DISK_FULL, 14: Cause.DISK_ERROR}
_POSTGRES = {"25006": Cause.READ_ONLY, "53100": Cause.DISK_FULL, "53300": Cause.NO_CONNECTIONS}
_POSTGRES |= {"58030": Cause.DISK_ERROR, "55P03": Cause.BUSY, "40P01": Cause.BUSY}
# An error in connecting comes without its code.
_NO_CONNECTIONS = re.compile("too many (clients|connections)|remaining connection slots")


def driver_error(error: BaseException) -> BaseException:
    """The driver's own error inside one of SQLAlchemy's."""
    return getattr(error, "orig", None) or error


def first_line(error: BaseException) -> str:
    """The first line of what the driver said. The rest may quote data."""
    return str(driver_error(error)).strip().partition("\n")[0]


def cause_of(error: BaseException) -> Cause | None:
    """The cause that an error names, or `None`."""
    if isinstance(error, exc.TimeoutError):
        return Cause.POOL_EXHAUSTED
    error = driver_error(error)
    if code := getattr(error, "sqlite_errorcode", 0):
        return _SQLITE.get(code & 0xFF)
    if state := getattr(error, "sqlstate", None):
        return _POSTGRES.get(state)
    return Cause.NO_CONNECTIONS if _NO_CONNECTIONS.search(str(error)) else None


def unavailable(error: BaseException, cause: Cause | None = None) -> UnavailableError:
    """Our error for one of the driver's."""
    cause = cause or cause_of(error) or Cause.OTHER
    return UnavailableError(cause=cause, detail=first_line(error))
