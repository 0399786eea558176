"""The file in which the agent remembers which routes are its own, and which links it saw fail.

It is also a file that smcroute can include, so that daemon has the routes as soon as it starts.
"""

import fcntl
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote

from treecast.dataplane.route_configs import check_route, smcroute_lines
from treecast.dataplane.routes import Addresses, Route
from treecast.errors import InvalidInputError

_HEADER = "# Written by treecast agent, which reads it again when it starts. Do not edit."


class Record:
    """The file's content. One agent at a time may hold it."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._written = path, threading.Lock(), ""
        self.routes: dict[Addresses, Route] = {}
        """Those of its own that should be held."""
        self.owned: dict[Addresses, frozenset[str]] = {}
        """What it has written to the daemon and not yet seen gone, with the interfaces used."""
        self.down: frozenset[str] = frozenset()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._claim: IO[str] = path.with_name(f"{path.name}.lock").open("w")
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._read(path.read_text(errors="replace") if path.exists() else "")
            self._write()
        except BlockingIOError:
            raise InvalidInputError(f"another agent is using {path}", "routes_file") from None
        except OSError as error:
            raise InvalidInputError(f"cannot use {path}: {error.strerror}", "routes_file") from None

    def close(self) -> None:
        """Let another agent have it."""
        self._claim.close()

    def set_routes(
        self, routes: Mapping[Addresses, Route], owned: Mapping[Addresses, frozenset[str]]
    ) -> None:
        """Call this before the daemon is written to, so that a crash orphans no route."""
        with self._lock:
            self.routes, self.owned = dict(routes), dict(owned)
            self._write()

    def set_down(self, interfaces: frozenset[str]) -> None:
        """Remember the links whose return is this agent's to report."""
        with self._lock:
            self.down = interfaces
            self._write()

    def _write(self) -> None:
        lines = [_HEADER, *(f"# down {quote(name)}" for name in sorted(self.down))]
        for (address, source), names in sorted(self.owned.items()):
            lines += (f"# owned {address} {source or '*'} {name}" for name in sorted(names))
        for route in sorted(self.routes.values()):
            lines += smcroute_lines(route)
        if (text := "\n".join(lines) + "\n") != self._written:
            draft = self._path.with_name(f"{self._path.name}.new")
            draft.write_text(text)
            draft.replace(self._path)
            self._written = text

    def _read(self, text: str) -> None:
        lines = text.splitlines()
        if lines and lines[0] != _HEADER:
            message = f"{self._path} is not a file of the agent's, which would overwrite it"
            raise InvalidInputError(message, "routes_file")
        for number, line in enumerate(lines[1:], 2):
            match line.split():
                case ["#", "down", name]:
                    self.down |= {unquote(name)}
                case ["#", "owned", address, source, name]:
                    addresses = Addresses(address, source.strip("*"))
                    check_route(Route(addresses, name, frozenset()))
                    self.owned[addresses] = self.owned.get(addresses, frozenset()) | {name}
                case ["mroute", "from", into, "source", source, "group", address, "to", *outputs]:
                    self._add(Route(Addresses(address, source), into, frozenset(outputs)))
                case ["mroute", "from", into, "group", address, "to", *outputs]:
                    self._add(Route(Addresses(address, ""), into, frozenset(outputs)))
                case []:
                    pass
                case _:
                    message = f"{self._path}, line {number}: the agent did not write this"
                    raise InvalidInputError(message, "routes_file")

    def _add(self, route: Route) -> None:
        check_route(route)
        earlier = self.routes.get(route.addresses, route).out_interfaces
        self.routes[route.addresses] = route._replace(out_interfaces=earlier | route.out_interfaces)
