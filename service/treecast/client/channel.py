"""A channel that outlasts renewed certificates and servers that come back elsewhere."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import grpc

from treecast.client.credentials import TlsFiles

_OPTIONS = (
    # gRPC's own back-off grows to two minutes, which is long for a watcher to be blind.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),
    # In fact the limit on one attempt to connect. The address of a deleted pod stays silent.
    ("grpc.min_reconnect_backoff_ms", 5000),
    # It would look a name up at most every 30 s, and all replicas can be replaced in less.
    ("grpc.dns_min_time_between_resolutions_ms", 500),
    ("grpc.keepalive_time_ms", 30_000),  # A watcher notices a server whose host has vanished.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),  # Or a new channel inherits another's back-off.
    ("grpc.lb_policy_name", "round_robin"),
)
_REOPEN_SECONDS = 1.0


class _Opened:
    """One of gRPC's channels, and how many calls are under way on it."""

    def __init__(self, address: str, tls: TlsFiles | None) -> None:
        self.channel = (
            grpc.secure_channel(address, tls.credentials, _OPTIONS)
            if tls
            else grpc.insecure_channel(address, _OPTIONS)
        )
        self.time = time.monotonic()
        self.methods: dict[str, Callable[..., Any]] = {}
        self.calls: set[object] = set()


class RenewingChannel:
    """What stubs need of a `grpc.Channel`, over a real one that is replaced when it is outdated.

    gRPC fixes a channel's certificates for life. And once a name has had no address, as that of a
    headless Service has with no pod ready, it waits ever longer to ask again, up to two minutes.
    No option changes either. Calls under way end on the channel that they began on.
    """

    def __init__(self, address: str, tls: TlsFiles | None) -> None:
        self._address, self._tls = address, tls
        self._lock = threading.Lock()
        self._opened = _Opened(address, tls)
        self._replaced: list[_Opened] = []
        self._unreachable = self._closed = False

    def __getattr__(self, kind: str) -> Callable[..., Callable[..., Any]]:
        """`unary_unary`, `unary_stream`, `stream_unary` and `stream_stream`."""
        if not hasattr(grpc.Channel, kind):
            raise AttributeError(kind)
        return lambda method, **codecs: partial(self._call, kind, method, codecs)

    def note_unreachable(self) -> None:
        """A call has found no server, so look for one afresh."""
        self._unreachable = True

    def close(self) -> None:
        """End all calls."""
        with self._lock:
            self._closed = True
        for opened in (*self._replaced, self._opened):
            opened.channel.close()

    def _call(
        self, kind: str, method: str, codecs: dict[str, Any], request: Any, **options: Any
    ) -> Any:
        call, streaming = object(), False
        with self._lock:
            if self._closed:  # gRPC would crash the process on a method's first call.
                raise ValueError("the client is closed")
            self._renew()
            opened = self._opened
            if method not in opened.methods:
                opened.methods[method] = getattr(opened.channel, kind)(method, **codecs)
            opened.calls.add(call)
        try:
            response = opened.methods[method](request, **options)
            if streaming := kind.endswith("_stream"):
                response.add_done_callback(lambda _: opened.calls.discard(call))
            return response
        finally:
            if not streaming:
                opened.calls.discard(call)

    def _renew(self) -> None:
        renewed = self._tls is not None and self._tls.renew()
        lost = self._unreachable and time.monotonic() - self._opened.time > _REOPEN_SECONDS
        if renewed or lost:
            self._replaced.append(self._opened)
            self._opened, self._unreachable = _Opened(self._address, self._tls), False
        for opened in [one for one in self._replaced if not one.calls]:
            self._replaced.remove(opened)
            opened.channel.close()
