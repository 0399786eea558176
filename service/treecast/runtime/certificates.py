"""A listener's TLS files, which may be renewed at any time."""

import logging
import ssl
from pathlib import Path

from treecast.errors import InvalidInputError
from treecast.runtime import flag_of

logger = logging.getLogger(__name__)


class Certificates:
    """A certificate, its key, and the authorities of the peers that must show one, if any.

    `prefix` starts the names of their settings: `tls` stands for `tls_cert` and `tls_key`.
    """

    context: ssl.SSLContext
    """For a listener that Python's `ssl` secures."""
    pem: list[bytes]
    """The three files, for gRPC. The last is empty if peers need no certificate."""

    def __init__(self, cert: str, key: str, ca: str, prefix: str = "tls") -> None:
        self._paths, self._field = (cert, key, ca), f"{prefix}_cert"
        if not (cert and key):
            flags = f"{flag_of(self._field)} and {flag_of(f'{prefix}_key')}"
            raise InvalidInputError(f"TLS needs both {flags}", self._field)
        self._seen = self._read()
        self._load()

    def renew(self) -> bool:
        """Take up files that have changed, and say whether there were any. Bad ones are logged."""
        try:
            if (files := self._read()) == self._seen:
                return False
            self._seen = files
            self._load()
        except InvalidInputError as error:
            logger.error("the certificates stay as they were: %s", error)
            return False
        return True

    def _load(self) -> None:
        cert, key, ca = self._paths
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:  # Also for gRPC, which would fail later and not say why.
            context.load_cert_chain(cert, key, password="")
            if ca:
                context.load_verify_locations(ca)
                context.verify_mode = ssl.CERT_REQUIRED
        except OSError as error:
            raise InvalidInputError(
                f"cannot use {', '.join(filter(None, self._paths))} for TLS: each must be PEM, and "
                f"the key unencrypted and the certificate's own ({error})",
                self._field,
            ) from None
        self.context, self.pem = context, self._seen

    def _read(self) -> list[bytes]:
        try:
            return [Path(path).read_bytes() if path else b"" for path in self._paths]
        except OSError as error:
            message = f"cannot read {error.filename}: {error.strerror}"
            raise InvalidInputError(message, self._field) from None
