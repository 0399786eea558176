"""Turning errors into gRPC statuses with `google.rpc` details."""

import json
from collections.abc import Hashable, Sequence

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from treecast import errors
from treecast.app.errors import MAX_TEXT_BYTES, run_error_of
from treecast.wire import reasons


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


def _first_names(nodes: Sequence[Hashable]) -> str:
    names = [str(node) for node in nodes[:100]]
    while len(text := json.dumps(names)) > MAX_TEXT_BYTES:
        names.pop()
    return text
