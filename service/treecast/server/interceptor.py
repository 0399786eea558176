"""Around every call: it is admitted, parsed and counted, and errors become statuses."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, NoReturn

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from treecast.app.capacity.limits import RequestLimits
from treecast.app.errors import AccessError
from treecast.app.telemetry.metrics import Metrics
from treecast.server.security import Tokens
from treecast.server.status import status_of

logger = logging.getLogger(__name__)

_OPEN = "/grpc.health.v1.Health/"
_REFLECTION = "/grpc.reflection."
_OURS = "/treecast."


class Interceptor(grpc.ServerInterceptor):
    """Health is open to all. A call needs a read-write token unless it is known only to read."""

    def __init__(
        self,
        metrics: Metrics,
        tokens: Tokens,
        limits: RequestLimits,
        require_database: Callable[[], None],
    ) -> None:
        self._tokens = tokens
        self._parts = metrics, tokens, limits, require_database
        self._methods: dict[str, _Method] = {}

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        path = handler_call_details.method
        if (method := self._methods.get(path)) is None:
            handler = continuation(handler_call_details)
            if handler is None or path.startswith(_OPEN):
                return handler
            if path.startswith(_OURS):
                method = self._methods[path] = _Method(path, handler, *self._parts)
        try:
            writes = method.writes if method else not path.startswith(_REFLECTION)
            self._tokens.check(handler_call_details.invocation_metadata or (), writes)
        except AccessError as error:
            return _refusal(error, method)
        return method.handler if method else handler


def _refusal(error: AccessError, method: "_Method | None") -> Any:
    """As a handler of streams it runs at once, so a stranger's request is never read."""

    def refuse(_requests: object, context: grpc.ServicerContext) -> NoReturn:
        status = status_of(error)
        if method:
            method.started.inc()
            method.count(status.code, time.perf_counter())
        fields = {"method": method and method.name, "peer": context.peer()}
        logger.warning("call refused: %s", error, extra=fields)
        context.abort_with_status(status)

    return grpc.stream_stream_rpc_method_handler(refuse)


class _Method:
    def __init__(
        self,
        path: str,
        inner: Any,
        metrics: Metrics,
        tokens: Tokens,
        limits: RequestLimits,
        require_database: Callable[[], None],
    ) -> None:
        _, service, self.name = path.split("/")
        descriptor = descriptor_pool.Default().FindMethodByName(f"{service}.{self.name}")
        level = descriptor.GetOptions().idempotency_level
        self.writes = level != descriptor_pb2.MethodOptions.NO_SIDE_EFFECTS
        self._kind = message_factory.GetMessageClass(descriptor.input_type)
        self._behaviour = inner.unary_unary or inner.stream_unary or inner.unary_stream
        self._tokens = tokens
        self._limits = limits
        self._require_database = require_database

        self.started = metrics.rpcs_started.labels(service, self.name)
        self._seconds = metrics.rpc_seconds.labels(service, self.name)
        self._handled = partial(metrics.rpcs_handled.labels, service, self.name)
        self._succeeded = self._handled("OK")
        # A rate misses the first count of a series that did not start at zero.
        self._handled("INTERNAL"), self._handled("UNAVAILABLE")

        # With no deserializer, parsing is done on the call's own thread and within the limits.
        codecs = None, inner.response_serializer
        self.handler: Any
        if inner.response_streaming:
            self.handler = grpc.unary_stream_rpc_method_handler(self._stream, *codecs)
        elif inner.request_streaming:
            self.handler = grpc.stream_unary_rpc_method_handler(self._reply, *codecs)
        else:
            self.handler = grpc.unary_unary_rpc_method_handler(self._reply, *codecs)

    def count(self, code: grpc.StatusCode, start: float) -> None:
        (self._succeeded if code is grpc.StatusCode.OK else self._handled(code.name)).inc()
        self._seconds.observe(time.perf_counter() - start)

    def _reply(self, data: Any, context: grpc.ServicerContext) -> Any:
        with ExitStack() as stack:
            return self._behaviour(self._begin(data, context, stack), context)

    def _stream(self, data: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        with ExitStack() as stack:
            for reply in self._behaviour(self._begin(data, context, stack), context):
                self._tokens.check(context.invocation_metadata(), self.writes)  # It may be revoked.
                yield reply

    def _begin(
        self, data: bytes | Iterator[bytes], context: grpc.ServicerContext, stack: ExitStack
    ) -> Any:
        """Return the request, or the stream of them. The call ends with `stack`."""
        self.started.inc()
        start, received = time.perf_counter(), 0

        def end(_kind: object, error: BaseException | None, _traceback: object) -> None:
            if error is None:
                self.count(grpc.StatusCode.OK, start)
            elif not isinstance(error, Exception):  # A stream is being closed.
                self.count(_why_abandoned(context), start)
            elif not context.is_active():
                self.count(code := _why_abandoned(context), start)
                context.abort(code, "the caller has gone")
            else:
                status = status_of(error, method=self.name)
                self.count(status.code, start)
                context.abort_with_status(status)

        def parse(part: bytes) -> Any:
            nonlocal received
            stack.enter_context(self._limits.holding_bytes(len(part), received))
            received += len(part)
            return self._limits.parse(self._kind, part)

        stack.push(end)
        self._require_database()
        return parse(data) if isinstance(data, bytes) else map(parse, data)


def _why_abandoned(context: grpc.ServicerContext) -> grpc.StatusCode:
    # The caller's clock runs out a moment before ours, and it then cancels.
    late = context.time_remaining() < 0.05
    return grpc.StatusCode.DEADLINE_EXCEEDED if late else grpc.StatusCode.CANCELLED
