"""Where a process listens, and who can reach it there."""

import ipaddress
from dataclasses import dataclass, replace
from typing import Self

import grpc

from treecast.errors import InvalidInputError
from treecast.runtime import flag_of

EXCLUSIVE_PORT = ("grpc.so_reuseport", 0)
"""A gRPC server's option: a second server on a port is a mistake, not a replica."""


@dataclass(frozen=True)
class ListenAddress:
    """A host and port to listen on, with the setting that gave them."""

    host: str
    """As sockets take it: an IPv6 address has no brackets."""
    port: int
    field: str

    @classmethod
    def parse(cls, text: str, field: str = "listen") -> Self:
        """Read `HOST:PORT` or `[IPV6]:PORT`. Without a host it is loopback."""
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 0xFFFF):
            message = f"{flag_of(field)} {text!r} is not an address of the form HOST:PORT"
            raise InvalidInputError(message, field)
        return cls(host.strip("[]") or "127.0.0.1", int(port), field)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def require_loopback(self, risk: str, remedy: str) -> None:
        """Refuse an open address: "anyone who reaches it could `risk`; give `remedy`"."""
        if not self.is_loopback:
            raise InvalidInputError(
                f"{self.host} is not a loopback address, and anyone who reaches it could {risk}; "
                f"give {remedy}, or else --allow-unauthenticated",
                self.field,
            )

    def with_port(self, port: int) -> str:
        """The address as text, with the port that was bound, since port 0 picks a free one."""
        return str(replace(self, port=port))

    def refusal(self, cause: str | None) -> InvalidInputError:
        """The error for an address that could not be bound."""
        message = f"cannot listen on {self} ({flag_of(self.field)}): {cause}"
        return InvalidInputError(message, self.field)

    def bind(self, server: grpc.Server, tls: grpc.ServerCredentials | None = None) -> str:
        """Have a gRPC server listen here, and return the address with its real port."""
        where = str(self)
        try:
            port = server.add_secure_port(where, tls) if tls else server.add_insecure_port(where)
        except RuntimeError as error:
            raise self.refusal("it is in use, or not this machine's") from error
        return self.with_port(port)
