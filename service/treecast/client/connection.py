"""The channel, and what all calls have in common: names, errors, pages and parts."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from treecast.errors import InvalidInputError, TreecastError, UnreachableError
from treecast.server.settings import DEFAULT_ADDRESS
from treecast.v1 import group_service_pb2_grpc, topology_service_pb2_grpc, tree_service_pb2_grpc
from treecast.wire import parts, reasons
from treecast.wire.parts import M

_Request = TypeVar("_Request")


class ServiceError(TreecastError):
    """A call failed for a reason other than its input, such as NOT_FOUND or UNAVAILABLE."""

    def __init__(self, message: str, code: grpc.StatusCode) -> None:
        super().__init__(message)
        self.code = code


class Connection:
    def __init__(self, address: str = DEFAULT_ADDRESS, *, timeout: float | None = None) -> None:
        """`timeout` is the deadline of each call but `watch_group`, in seconds."""
        self._address = address
        self._timeout = timeout
        # gRPC's own back-off grows to two minutes, which is long for a watcher to be blind.
        self._channel = grpc.insecure_channel(address, [("grpc.max_reconnect_backoff_ms", 2000)])
        self._topologies = topology_service_pb2_grpc.TopologyServiceStub(self._channel)
        self._trees = tree_service_pb2_grpc.TreeServiceStub(self._channel)
        self._groups = group_service_pb2_grpc.GroupServiceStub(self._channel)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _call(self, method: "grpc.UnaryUnaryMultiCallable[_Request, M]", request: _Request) -> M:
        with self._translating():
            return method(request, timeout=self._timeout)

    def _merge(self, method: "grpc.UnaryStreamMultiCallable[_Request, M]", request: _Request) -> M:
        with self._translating():
            return parts.merge(method(request, timeout=self._timeout))

    def _list(self, method: Any, request: Any, items: Callable[[Any], Any]) -> Iterator[Any]:
        while True:
            response: Any = self._call(method, request)
            yield from items(response)
            if not response.next_page_token:
                return
            request.page_token = response.next_page_token

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise self._translate(error) from None

    def _translate(self, error: Any) -> TreecastError:
        info, bad_request = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
        status = rpc_status.from_call(error)
        for detail in status.details if status else ():
            detail.Unpack(info if detail.Is(info.DESCRIPTOR) else bad_request)
        kind, message = reasons.ERRORS.get(info.reason), error.details()
        if kind is UnreachableError:
            return UnreachableError(message, json.loads(info.metadata["receivers"]))
        if kind and issubclass(kind, InvalidInputError):
            return kind(message, "".join(one.field for one in bad_request.field_violations[:1]))
        if kind:
            return kind(message)
        if not status and error.code() is grpc.StatusCode.UNAVAILABLE:
            message = f"cannot reach a server at {self._address}: {message}"
        return ServiceError(message, error.code())


def full_name(collection: str, name: str) -> str:
    return name if "/" in name or not name else f"{collection}/{name}"
