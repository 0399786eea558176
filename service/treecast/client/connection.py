"""The channel, and what all calls have in common: names, errors, pages and parts."""

import json
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, Self, TypeVar, cast

import grpc
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_status import rpc_status

from treecast.client.channel import RenewingChannel
from treecast.client.credentials import BearerToken, FilePath, TlsFiles
from treecast.errors import InvalidInputError, TreecastError, UnreachableError
from treecast.v1 import (
    group_service_pb2_grpc,
    load_service_pb2_grpc,
    switch_service_pb2_grpc,
    topology_service_pb2_grpc,
    tree_service_pb2,
    tree_service_pb2_grpc,
)
from treecast.wire import parts, reasons
from treecast.wire.address import DEFAULT_ADDRESS
from treecast.wire.parts import M

_Request = TypeVar("_Request")
_Metadata = tuple[tuple[str, str], ...]
_RESUME_SECONDS = 0.2
_MOST_DROPS = 3


class ServiceError(TreecastError):
    """A call failed for a reason other than its input, such as NOT_FOUND or UNAVAILABLE."""

    def __init__(self, message: str, code: grpc.StatusCode) -> None:
        super().__init__(message)
        self.code = code
        self.field = ""
        """The part of the request at fault, such as `changes[2]`; empty if there is none."""


class _DroppedError(ServiceError):
    """A server began to stop while the call was in gRPC's queue, so no handler has seen it."""


class Connection:
    """The base of `Client`: its channel, its credentials, and the ways of making a call."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout: float | None = None,
        token: str | None = None,
        token_file: FilePath | None = None,
        tls: bool = False,
        ca_file: FilePath | None = None,
        cert_file: FilePath | None = None,
        key_file: FilePath | None = None,
    ) -> None:
        """Calls are spread over all the addresses that the host name has.

        The files are read again for each call, so credentials can be rotated under a client.

        Args:
            timeout: The deadline of each call but the watches, in seconds.
            token: A bearer token.
            token_file: Or a file with one a line. If the server refuses one, the next is tried.
            tls: Use TLS, trusting gRPC's public authorities. Any of the files implies TLS.
            ca_file: The authorities to trust instead, as PEM.
            cert_file: This client's certificate, for mutual TLS.
            key_file: Its key.
        """
        self._address = address
        self._timeout = timeout
        self._token = BearerToken(token, token_file)
        if bool(cert_file) != bool(key_file):
            message = "a client certificate needs both its file and its key's"
            raise InvalidInputError(message, "key_file")
        files = TlsFiles(ca_file, cert_file, key_file) if tls or ca_file or cert_file else None
        self._channel = RenewingChannel(address, files)
        channel = cast("grpc.Channel", self._channel)
        self._health: Any = health_pb2_grpc.HealthStub(channel)
        self._topologies = topology_service_pb2_grpc.TopologyServiceStub(channel)
        self._trees = tree_service_pb2_grpc.TreeServiceStub(channel)
        self._groups = group_service_pb2_grpc.GroupServiceStub(channel)
        self._switches = switch_service_pb2_grpc.SwitchServiceStub(channel)
        self._loads = load_service_pb2_grpc.LoadServiceStub(channel)

    def close(self) -> None:
        """End all calls and watches."""
        self._channel.close()

    def is_ready(self) -> bool:
        """The standard health check: whether the kernels are warm and the database is there."""
        response = self._call(self._health.Check, health_pb2.HealthCheckRequest())
        return bool(response.status == response.SERVING)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _call(self, method: "grpc.UnaryUnaryMultiCallable[_Request, M]", request: _Request) -> M:
        return self._send(lambda sent: method(request, timeout=self._timeout, metadata=sent))

    def _merge(self, method: "grpc.UnaryStreamMultiCallable[_Request, M]", request: _Request) -> M:
        return self._send(
            lambda sent: parts.merge(method(request, timeout=self._timeout, metadata=sent))
        )

    def _send(self, call: Callable[[_Metadata], M]) -> M:
        """Make a call, and again if it had no effect: if it was dropped, or its token refused."""
        token, refused, drops = self._token.current(), set[str](), 0
        while True:
            try:
                with self._translating():
                    return call(_bearer(token))
            except _DroppedError:
                if (drops := drops + 1) > _MOST_DROPS:
                    raise
                time.sleep(_RESUME_SECONDS)
            except ServiceError as error:
                if error.code is not grpc.StatusCode.UNAUTHENTICATED:
                    raise
                refused.add(token)
                self._token.refuse(token)
                if (token := self._token.current()) in refused:
                    raise

    @property
    def _metadata(self) -> _Metadata:
        """For a call that cannot be made twice."""
        return _bearer(self._token.current())

    def _follow(
        self,
        method: "grpc.UnaryStreamMultiCallable[_Request, M]",
        request: _Request,
        timeout: float | None,
    ) -> Generator[M, None, None]:
        """A stream for `resuming`, which is cancelled when it is closed."""
        token = self._token.current()
        call = method(request, timeout=timeout, metadata=_bearer(token))
        try:
            with self._translating():
                yield from call
        except ServiceError as error:
            if error.code is not grpc.StatusCode.UNAUTHENTICATED or not self._token.path:
                raise
            self._token.refuse(token)
            # This raises unless the server takes another of the file's tokens.
            self._call(self._trees.ListAlgorithms, tree_service_pb2.ListAlgorithmsRequest())
            raise ServiceError("the token was replaced", grpc.StatusCode.UNAVAILABLE) from None
        finally:
            call.cancel()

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
        message = error.details()
        if reasons.ERRORS.get(info.reason) is UnreachableError:
            return UnreachableError(message, json.loads(info.metadata["receivers"]))
        if not status and error.code() is grpc.StatusCode.CANCELLED and message == "CANCELLED":
            message = f"cannot reach a server at {self._address}: it is stopping"
            return _DroppedError(message, grpc.StatusCode.UNAVAILABLE)
        if not status and error.code() is grpc.StatusCode.UNAVAILABLE:
            self._channel.note_unreachable()
            message = f"cannot reach a server at {self._address}: {message}"
        field = "".join(one.field for one in bad_request.field_violations[:1])
        translated = error_for(error.code(), info.reason, message, field)
        if isinstance(translated, ServiceError):
            translated.field = field
        return translated


def _bearer(token: str) -> _Metadata:
    return (("authorization", f"Bearer {token}"),) if token else ()


def error_for(code: grpc.StatusCode, reason: str, message: str, field: str) -> TreecastError:
    """The error that a status stands for."""
    kind = reasons.ERRORS.get(reason)
    if kind is None:
        return ServiceError(message, code)
    if issubclass(kind, InvalidInputError) and kind is not UnreachableError:
        return kind(message, field)
    return kind(message)


def resuming(start: Callable[[], Generator[M, None, None]]) -> Generator[M, None, None]:
    """Yield from a stream, and start another whenever it breaks off with UNAVAILABLE."""
    while True:
        try:
            with closing(start()) as stream:
                yield from stream
            return
        except ServiceError as error:
            if error.code is not grpc.StatusCode.UNAVAILABLE:
                raise
        time.sleep(_RESUME_SECONDS)


def full_name(collection: str, name: str) -> str:
    """`topologies/core`, from that or from `core`."""
    return name if "/" in name or not name else f"{collection}/{name}"
