"""Opening a channel, with or without TLS."""

import os
from pathlib import Path
from typing import TypeAlias

import grpc

from treecast.errors import InvalidInputError
from treecast.wire.tokens import require_token

FilePath: TypeAlias = str | os.PathLike[str]

_OPTIONS = (
    # gRPC's own back-off grows to two minutes, which is long for a watcher to be blind.
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.keepalive_time_ms", 30_000),  # A watcher notices a server whose host has vanished.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.lb_policy_name", "round_robin"),
)


def open_channel(
    address: str,
    tls: bool,
    ca_file: FilePath | None,
    cert_file: FilePath | None,
    key_file: FilePath | None,
) -> grpc.Channel:
    if bool(cert_file) != bool(key_file):
        raise InvalidInputError(
            "a client certificate needs both its file and its key's", "key_file"
        )
    if not (tls or ca_file or cert_file):
        return grpc.insecure_channel(address, _OPTIONS)
    credentials = grpc.ssl_channel_credentials(_read(ca_file), _read(key_file), _read(cert_file))
    return grpc.secure_channel(address, credentials, _OPTIONS)


def bearer(token: str) -> tuple[tuple[str, str], ...]:
    return (("authorization", f"Bearer {require_token(token.strip(), 'a token')}"),)


def _read(path: FilePath | None) -> bytes | None:
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise InvalidInputError(f"cannot read {path}: {error.strerror}") from None
