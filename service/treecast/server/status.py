"""Turning errors into gRPC statuses with `google.rpc` details."""

import json
import logging
from collections.abc import Hashable, Sequence

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc import StatusCode
from grpc_status import rpc_status

from treecast import errors
from treecast.v1.tree_service_pb2 import RunError
from treecast.wire import reasons
from treecast_storage import errors as storage

logger = logging.getLogger(__name__)

# A status travels in a trailer, and clients drop trailers of more than 8 KiB.
_MAX_TEXT_BYTES = 900


class ShuttingDownError(Exception):
    """This replica is going away; another, or its successor, can take over."""


class NoWorkerError(Exception):
    """There is work for a worker, and none is alive."""


class AttemptsLostError(Exception):
    def __init__(self, count: int) -> None:
        super().__init__(
            f"the process that was computing the run died {count} time{'s' * (count != 1)}, which "
            "is the limit (--max-attempts); it may have run out of memory"
        )


class AccessError(Exception):
    """The caller may not make this call."""


class UnauthenticatedError(AccessError):
    pass


class PermissionDeniedError(AccessError):
    pass


_CODES: dict[type[BaseException], StatusCode] = {
    errors.InvalidInputError: StatusCode.INVALID_ARGUMENT,
    errors.UnreachableError: StatusCode.FAILED_PRECONDITION,
    errors.InfeasibleError: StatusCode.FAILED_PRECONDITION,
    errors.LimitError: StatusCode.RESOURCE_EXHAUSTED,
    # If the caller cancelled, nobody reads the status; so one that is read is for the deadline.
    errors.CancelledError: StatusCode.DEADLINE_EXCEEDED,
    errors.VerificationError: StatusCode.INTERNAL,
    storage.NotFoundError: StatusCode.NOT_FOUND,
    storage.ExpiredError: StatusCode.OUT_OF_RANGE,
    storage.AlreadyExistsError: StatusCode.ALREADY_EXISTS,
    storage.ConflictError: StatusCode.ABORTED,
    storage.InUseError: StatusCode.FAILED_PRECONDITION,
    storage.FullError: StatusCode.RESOURCE_EXHAUSTED,
    storage.UnavailableError: StatusCode.UNAVAILABLE,
    ShuttingDownError: StatusCode.UNAVAILABLE,
    NoWorkerError: StatusCode.UNAVAILABLE,
    AttemptsLostError: StatusCode.ABORTED,
    UnauthenticatedError: StatusCode.UNAUTHENTICATED,
    PermissionDeniedError: StatusCode.PERMISSION_DENIED,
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
    code = known or StatusCode.INTERNAL
    if code is StatusCode.INTERNAL:
        logger.error("a request failed", exc_info=error, extra=log_fields)
    return RunError(
        code=code.value[0],
        reason=next((_REASONS[kind] for kind in kinds if kind in _REASONS), code.name),
        message=_shorten(str(error)) if known else "internal error; see the server's log",
        field=error.field if isinstance(error, errors.InvalidInputError) else "",
    )


def status_of(error: Exception, **log_fields: str) -> grpc.Status:
    told = run_error_of(error, **log_fields)
    info = error_details_pb2.ErrorInfo(reason=told.reason, domain=reasons.DOMAIN)
    if isinstance(error, errors.UnreachableError):
        info.metadata["receivers"] = _first_names(error.receivers)
    status = status_pb2.Status(code=told.code, message=told.message)
    status.details.add().Pack(info)
    if told.field:
        violation = error_details_pb2.BadRequest()
        violation.field_violations.add(field=told.field, description=told.message)
        status.details.add().Pack(violation)
    return rpc_status.to_status(status)


def _shorten(text: str) -> str:
    data = text.encode(errors="replace")
    if len(data) <= _MAX_TEXT_BYTES:
        return data.decode()
    half = _MAX_TEXT_BYTES // 2  # The end of a message often says what to do.
    return (data[:half] + b" ... " + data[-half:]).decode(errors="ignore")


def _first_names(nodes: Sequence[Hashable]) -> str:
    names = [str(node) for node in nodes[:100]]
    while len(text := json.dumps(names)) > _MAX_TEXT_BYTES:
        names.pop()
    return text
