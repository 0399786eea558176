"""What a caller is told of a failure: its `google.rpc` code, reason and message."""

import logging

from google.rpc import code_pb2

from treecast import errors
from treecast.v1.tree_service_pb2 import RunError
from treecast.wire import reasons
from treecast_storage import errors as storage

logger = logging.getLogger(__name__)

# A status travels in a trailer, and clients drop trailers of more than 8 KiB.
MAX_TEXT_BYTES = 900


class ShuttingDownError(Exception):
    """This replica is going away; another, or its successor, can take over."""


class NoWorkerError(Exception):
    """There is work for a worker, and none is alive."""


class AttemptsLostError(Exception):
    """A submitted run has lost its process as often as `--max-attempts` allows."""

    def __init__(self, count: int) -> None:
        times = "1 time" if count == 1 else f"{count} times"
        super().__init__(
            f"the process that was computing the run died {times}, "
            "which is the limit (--max-attempts); it may have run out of memory"
        )


class AccessError(Exception):
    """The caller may not make this call."""


class UnauthenticatedError(AccessError):
    """The call has no token, or one that is not known."""


class PermissionDeniedError(AccessError):
    """The call writes, and its token may only read."""


_CODES: dict[type[BaseException], int] = {
    errors.InvalidInputError: code_pb2.INVALID_ARGUMENT,
    errors.UnreachableError: code_pb2.FAILED_PRECONDITION,
    errors.InfeasibleError: code_pb2.FAILED_PRECONDITION,
    errors.LimitError: code_pb2.RESOURCE_EXHAUSTED,
    # If the caller cancelled, nobody reads the status; so one that is read is for the deadline.
    errors.CancelledError: code_pb2.DEADLINE_EXCEEDED,
    errors.VerificationError: code_pb2.INTERNAL,
    storage.NotFoundError: code_pb2.NOT_FOUND,
    storage.ExpiredError: code_pb2.OUT_OF_RANGE,
    storage.AlreadyExistsError: code_pb2.ALREADY_EXISTS,
    storage.ConflictError: code_pb2.ABORTED,
    storage.InUseError: code_pb2.FAILED_PRECONDITION,
    storage.FullError: code_pb2.RESOURCE_EXHAUSTED,
    storage.UnavailableError: code_pb2.UNAVAILABLE,
    ShuttingDownError: code_pb2.UNAVAILABLE,
    NoWorkerError: code_pb2.UNAVAILABLE,
    AttemptsLostError: code_pb2.ABORTED,
    UnauthenticatedError: code_pb2.UNAUTHENTICATED,
    PermissionDeniedError: code_pb2.PERMISSION_DENIED,
}
_REASONS: dict[type[BaseException], str] = {kind: name for name, kind in reasons.ERRORS.items()}
_REASONS[storage.FullError] = _REASONS[errors.LimitError]


def run_error_of(error: Exception, **log_fields: str) -> RunError:
    """What a caller is told of any error. One that is our own fault is logged, and not shown."""
    if isinstance(error, MemoryError):
        logger.error("out of memory", exc_info=error, extra=log_fields)
        error = errors.LimitError("the server has too little memory for this request just now")
    kinds = type(error).__mro__
    known = next((_CODES[kind] for kind in kinds if kind in _CODES), None)
    code = known or code_pb2.INTERNAL
    if code == code_pb2.INTERNAL:
        logger.error("a request failed", exc_info=error, extra=log_fields)
    return RunError(
        code=code,
        reason=next(
            (_REASONS[kind] for kind in kinds if kind in _REASONS), code_pb2.Code.Name(code)
        ),
        message=_shorten(str(error)) if known else "internal error; see the server's log",
        field=getattr(error, "field", "") if known else "",
    )


def _shorten(text: str) -> str:
    data = text.encode(errors="replace")
    if len(data) <= MAX_TEXT_BYTES:
        return data.decode()
    half = MAX_TEXT_BYTES // 2  # The end of a message often says what to do.
    return (data[:half] + b" ... " + data[-half:]).decode(errors="ignore")
