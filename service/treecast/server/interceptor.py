"""What happens around every call: errors become statuses, and the call is counted."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import grpc

from treecast.server.metrics import Metrics
from treecast.server.status import status_of

_Observer = Callable[[grpc.ServicerContext], AbstractContextManager[None]]


class Interceptor(grpc.ServerInterceptor):
    """Wraps the methods of `treecast.v1`. Health and reflection pass through."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._handlers: dict[str, Any] = {}

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> Any:
        path = handler_call_details.method
        if path not in self._handlers:
            handler = continuation(handler_call_details)
            if handler is None or not path.startswith("/treecast."):
                return handler
            self._handlers[path] = _wrap(handler, self._observer(path))
        return self._handlers[path]

    def _observer(self, path: str) -> _Observer:
        _, service, method = path.split("/")
        started = self._metrics.rpcs_started.labels(service, method)
        seconds = self._metrics.rpc_seconds.labels(service, method)

        @contextmanager
        def observe(context: grpc.ServicerContext) -> Iterator[None]:
            started.inc()
            start = time.perf_counter()
            code = None
            try:
                yield
                code = grpc.StatusCode.OK
            except Exception as error:
                if not context.is_active():
                    context.abort(_why_abandoned(context), "the caller has gone")
                status = status_of(error)
                code = status.code
                context.abort_with_status(status)
            finally:
                name = (code or _why_abandoned(context)).name
                self._metrics.rpcs_handled.labels(service, method, name).inc()
                seconds.observe(time.perf_counter() - start)

        return observe


def _why_abandoned(context: grpc.ServicerContext) -> grpc.StatusCode:
    # The caller's clock runs out a moment before ours, and it then cancels.
    late = context.time_remaining() < 0.05
    return grpc.StatusCode.DEADLINE_EXCEEDED if late else grpc.StatusCode.CANCELLED


def _wrap(handler: Any, observe: _Observer) -> Any:
    behaviour = handler.unary_unary or handler.stream_unary or handler.unary_stream

    def reply(request: Any, context: grpc.ServicerContext) -> Any:
        with observe(context):
            return behaviour(request, context)

    def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
        with observe(context):
            yield from behaviour(request, context)

    codecs = handler.request_deserializer, handler.response_serializer
    if handler.response_streaming:
        return grpc.unary_stream_rpc_method_handler(stream, *codecs)
    if handler.request_streaming:
        return grpc.stream_unary_rpc_method_handler(reply, *codecs)
    return grpc.unary_unary_rpc_method_handler(reply, *codecs)
