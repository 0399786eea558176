"""Who may ask the console: the Host header that a request names, and the login that it brings."""

import base64
import hashlib
import ipaddress
import logging
import re
from pathlib import Path

from treecast.console.settings import ConsoleSettings
from treecast.errors import InvalidInputError
from treecast.runtime.listening import ListenAddress

logger = logging.getLogger(__name__)

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::[0-9]{0,5})?")
_LEAST_PASSWORD = 12


class Hosts:
    """The names under which the console answers.

    A page elsewhere could point a name of its own at the console's address, and then read it as
    its own site. So a name must be listed. An address cannot be pointed anywhere.
    """

    def __init__(self, listen: ListenAddress, settings: ConsoleSettings) -> None:
        self._loopback_only = listen.is_loopback
        self._names = {"localhost", listen.host.lower()}
        for name in settings.allowed_hosts.replace(",", " ").split():
            if not (match := _HOST.fullmatch(name.lower())):
                message = f"--allowed-hosts has {name!r}, which is no host name such as noc.example"
                raise InvalidInputError(message, "allowed_hosts")
            self._names.add(match[1] or match[2])

    def allows(self, header: str) -> bool:
        """Whether a Host header names the console."""
        if not (match := _HOST.fullmatch(header.strip().lower())):
            return False
        if (host := match[1] or match[2]) in self._names:
            return True
        try:
            return ipaddress.ip_address(host).is_loopback or not self._loopback_only
        except ValueError:
            return False


class Logins:
    """A file with one `USER:PASSWORD` a line, for HTTP's Basic scheme. It is read again."""

    def __init__(self, path: str) -> None:
        self._path, self._fault = path, ""
        self._digests = self._read()
        if not self._digests:
            raise InvalidInputError(f"{path} holds no line of the form USER:PASSWORD", "logins")

    def allows(self, header: str) -> bool:
        """Whether an Authorization header holds one of the logins."""
        scheme, _, encoded = header.strip().partition(" ")
        try:
            login = base64.b64decode(encoded.strip(), validate=True)
        except ValueError:
            return False
        # Looking up a hash takes a time that tells nothing of the password.
        return scheme.lower() == "basic" and hashlib.sha256(login).digest() in self._digests

    def reload(self) -> None:
        """Read the file again. If it is unusable, the logins stay and the cause is logged once."""
        try:
            self._digests, self._fault = self._read(), ""
        except InvalidInputError as error:
            if self._fault != str(error):
                logger.error("the logins stay as they were: %s", error)
            self._fault = str(error)

    def _read(self) -> set[bytes]:
        try:
            lines = Path(self._path).read_text(encoding="utf-8-sig").splitlines()
        except (OSError, UnicodeError) as error:
            # Not the path, in case someone gave the login itself in its place.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise InvalidInputError(f"cannot read the file of logins: {cause}", "logins") from None
        digests = set()
        for number, line in enumerate(map(str.strip, lines), 1):
            if line and not line.startswith("#"):
                user, _, password = line.partition(":")
                fault = ""
                if not user or len(password) < _LEAST_PASSWORD:
                    fault = f"must be USER:PASSWORD, with {_LEAST_PASSWORD} or more characters"
                elif re.match(r"\$(apr1|2[aby]|[156])\$|\{SHA\}", password):
                    fault = "holds a hash, as htpasswd writes; give the password itself"
                if fault:
                    raise InvalidInputError(f"line {number} of {self._path} {fault}", "logins")
                digests.add(hashlib.sha256(line.encode()).digest())
        return digests
