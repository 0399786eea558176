"""Who may call: TLS, client certificates and bearer tokens. Their files may change at any time."""

import hashlib
import logging
from collections.abc import Iterable

import grpc

from treecast.app.errors import PermissionDeniedError, UnauthenticatedError
from treecast.app.settings import ServerSettings
from treecast.errors import InvalidInputError
from treecast.runtime.certificates import Certificates
from treecast.runtime.listening import ListenAddress
from treecast.wire.tokens import read_tokens

logger = logging.getLogger(__name__)


class Tokens:
    """With no token file, every call is let through."""

    def __init__(self, settings: ServerSettings) -> None:
        files = ((settings.read_write_tokens, True), (settings.read_only_tokens, False))
        self._files = [(path, may_write) for path, may_write in files if path]
        self._may_write = self._read()
        self._fault = ""
        if self._files and not self._may_write:
            raise InvalidInputError("the token files hold no token", "read_write_tokens")

    def check(self, metadata: Iterable[tuple[str, str | bytes]], writes: bool) -> None:
        if not self._files:
            return
        header = next((str(value) for key, value in metadata if key == "authorization"), "")
        scheme, _, token = header.partition(" ")
        if scheme.lower() != "bearer":
            raise UnauthenticatedError("this server needs a bearer token")
        may_write = self._may_write.get(_digest(token.strip()))
        if may_write is None:
            raise UnauthenticatedError("the token is not one of this server's")
        if writes and not may_write:
            raise PermissionDeniedError("the token is read-only, and this call writes")

    def reload(self) -> None:
        try:
            tokens = self._read()
        except InvalidInputError as error:
            if self._fault != str(error):
                logger.error("the tokens stay as they were: %s", error)
            self._fault = str(error)
            return
        if tokens != self._may_write:
            logger.info("the tokens have changed", extra={"count": len(tokens)})
        self._may_write, self._fault = tokens, ""

    def _read(self) -> dict[bytes, bool]:
        """A token that is in both files is read-only."""
        return {_digest(one): role for path, role in self._files for one in read_tokens(path)}


def _digest(token: str) -> bytes:
    """Looking up a hash takes a time that tells nothing of the token."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def require_protection(listen: ListenAddress, settings: ServerSettings) -> None:
    """Refuse to serve beyond loopback to callers who need prove nothing, unless that is wanted."""
    has_tokens = settings.read_write_tokens or settings.read_only_tokens
    if not (has_tokens or settings.tls_client_ca or settings.allow_unauthenticated):
        listen.require_loopback("write", "--read-write-tokens or --tls-client-ca")
    if has_tokens and not (settings.tls_cert or listen.is_loopback):
        logger.warning("without --tls-cert, tokens cross the network in the clear")


def tls_credentials(settings: ServerSettings) -> grpc.ServerCredentials | None:
    """Credentials that take up renewed files at the next handshake. `None` without TLS."""
    if not (settings.tls_cert or settings.tls_key or settings.tls_client_ca):
        return None
    certificates = Certificates(settings.tls_cert, settings.tls_key, settings.tls_client_ca)

    def configuration() -> grpc.ServerCertificateConfiguration:
        cert, key, client_ca = certificates.pem
        return grpc.ssl_server_certificate_configuration([(key, cert)], client_ca or None)

    return grpc.dynamic_ssl_server_credentials(
        configuration(),
        lambda: configuration() if certificates.renew() else None,  # type: ignore[arg-type,return-value]
        bool(settings.tls_client_ca),
    )
