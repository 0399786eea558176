"""A client's token and TLS files, which are read again for each call."""

import logging
import os
import ssl
import threading
from pathlib import Path
from typing import TypeAlias

import grpc

from treecast.errors import InvalidInputError
from treecast.wire.tokens import read_tokens, require_token

logger = logging.getLogger(__name__)

FilePath: TypeAlias = str | os.PathLike[str]


class BearerToken:
    """The token to send: none, a fixed one, or the first in a file that the server takes.

    While tokens are rotated, a server and a client see the change at different times. Any token
    that both have will do.
    """

    def __init__(self, token: str | None, path: FilePath | None) -> None:
        if token is not None and path:
            raise InvalidInputError("give a token or a token file, not both", "token_file")
        self.path = os.fspath(path) if path else ""
        self._lock = threading.Lock()
        self._fault = ""
        self._tokens = [""] if token is None else [require_token(token.strip(), "a token")]
        if self.path:
            self._tokens = self._read()
        self._chosen = self._tokens[0]

    def current(self) -> str:
        """The token for the next call, or "". A file that cannot be used changes nothing."""
        if not self.path:
            return self._chosen
        with self._lock:
            try:
                if (tokens := self._read()) != self._tokens:
                    self._tokens, self._chosen = tokens, tokens[0]
                self._fault = ""
            except InvalidInputError as error:
                if self._fault != str(error):
                    logger.error("the token stays as it was: %s", error)
                self._fault = str(error)
            return self._chosen

    def refuse(self, token: str) -> None:
        """The server did not take this one, so go on to the file's next."""
        with self._lock:
            if token == self._chosen:
                tokens = list(dict.fromkeys(self._tokens))
                self._chosen = tokens[(tokens.index(token) + 1) % len(tokens)]

    def _read(self) -> list[str]:
        if not (tokens := read_tokens(self.path)):
            raise InvalidInputError(f"{self.path} holds no token", "token_file")
        return tokens


class TlsFiles:
    """The authorities to trust, and this client's certificate and key. Each may be missing."""

    def __init__(self, ca: FilePath | None, cert: FilePath | None, key: FilePath | None) -> None:
        self._paths = ca, key, cert
        self._seen = self._read()
        self._fault = ""
        self.credentials = grpc.ssl_channel_credentials(*self._seen)

    def renew(self) -> bool:
        """Take up files that have changed, and say whether there were any. Bad ones are logged."""
        try:
            if (files := self._read()) == self._seen:
                return False
            self._check()
        except InvalidInputError as error:
            if self._fault != str(error):
                logger.error("the certificates stay as they were: %s", error)
            self._fault = str(error)
            return False
        self._seen, self._fault = files, ""
        self.credentials = grpc.ssl_channel_credentials(*files)
        return True

    def _check(self) -> None:
        """gRPC would take a file that is half written, or the key of the last certificate."""
        ca, key, cert = self._paths
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            if ca:
                context.load_verify_locations(ca)
            if cert:
                context.load_cert_chain(cert, key, password="")
        except OSError as error:
            names = ", ".join(str(path) for path in self._paths if path)
            raise InvalidInputError(f"cannot use {names} for TLS ({error})") from None

    def _read(self) -> list[bytes | None]:
        try:
            return [Path(path).read_bytes() if path else None for path in self._paths]
        except OSError as error:
            raise InvalidInputError(f"cannot read {error.filename}: {error.strerror}") from None
