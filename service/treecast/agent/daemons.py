"""The two daemons that hold a router's routes, each driven by its own command-line tool."""

import re
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from tempfile import NamedTemporaryFile

from treecast.agent.kernel import Forwarding
from treecast.dataplane.route_configs import frr_command, output_lists
from treecast.dataplane.routes import Addresses, Route
from treecast.errors import TreecastError

_TIMEOUT_SECONDS = 30

Held = dict[str, frozenset[str]]
"""A daemon's entries for one source and group: the outputs for each incoming interface."""


class DaemonError(TreecastError):
    """The daemon could not be asked, or gave an answer that cannot be read."""


class Daemon(ABC):
    """A daemon keeps an entry for each incoming interface, where the kernel has one for all.

    So removing an entry that is out of use also removes the kernel's route, which must then be
    added again.
    """

    tool: str

    def __init__(self, command: Sequence[str] = ()) -> None:
        self._command = list(command) or [self.tool]

    @abstractmethod
    def read(self) -> dict[Addresses, Held]:
        """Its static routes, whoever made them."""

    @abstractmethod
    def write(self, commands: Sequence[str]) -> str:
        """Run commands in order, past any that fail. Returns what the daemon said."""

    @abstractmethod
    def forwards(self, route: Route, kernel: Forwarding) -> bool:
        """Whether the kernel shows all that it can show of a route."""

    @abstractmethod
    def plan(
        self, route: Route, held: Held, kernel: Forwarding, fresh: bool
    ) -> tuple[list[str], Held]:
        """The commands that lead to a route (none, if it has no outputs), and what is held then.

        `fresh` says that the route has just changed, so that its former parent may still send.
        """

    def check(self, route: Route) -> None:  # noqa: B027
        """Refuse a route that this daemon cannot hold."""

    def _run(self, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                [*self._command, *arguments],
                input=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=_TIMEOUT_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise DaemonError(f"cannot run {self._command[0]}: {error}") from None

    def _ask(self, *arguments: str) -> list[str]:
        done = self._run(*arguments)
        if done.returncode:
            raise DaemonError(f"{self._command[0]} failed: {done.stdout.strip()[:300]}")
        return done.stdout.splitlines()


class Smcroute(Daemon):
    """SMCRoute 2.5, through smcroutectl(8)."""

    tool = "smcroutectl"

    def read(self) -> dict[Addresses, Held]:
        routes: dict[Addresses, Held] = {}
        for line in self._ask("-p", "show", "routes"):
            if line.startswith("Kernel MFC"):
                break
            if match := re.match(r"\((\S+), (\S+)\) +(\S+)(.*)", line):
                addresses = Addresses(match[2], match[1].strip("*"))
                routes.setdefault(addresses, {})[match[3]] = frozenset(match[4].split())
        return routes

    def write(self, commands: Sequence[str]) -> str:
        return self._run("-b", stdin="".join(f"{line}\n" for line in commands)).stdout

    def forwards(self, route: Route, kernel: Forwarding) -> bool:
        # It gives the kernel an any-source route only for each sender that turns up.
        return not route.addresses.source_address or _in_kernel(route, kernel)

    def plan(
        self, route: Route, held: Held, kernel: Forwarding, fresh: bool
    ) -> tuple[list[str], Held]:
        (address, source), into, outputs = route
        what = f"{source} {address}".strip()
        after = {into: outputs} if outputs else {}
        # An `add` turns the kernel's route at one stroke. Removing the old entry would interrupt
        # the stream, so it stays, unused, for as long as the route does.
        if outputs and source:
            after = held | after
        commands = [f"remove {name} {what}" for name in held if name not in after]
        was = held.get(into, frozenset())
        if outputs and (commands or outputs - was or not self.forwards(route, kernel)):
            commands += [f"add {into} {what} {names}" for names in output_lists(outputs)]
        if outputs:
            commands += [f"remove {into} {what} {names}" for names in output_lists(was - outputs)]
        if outputs and fresh and not source and _blocked(route, kernel):
            commands += ["flush", "flush"]  # The first only marks what the second may drop.
        return commands, after


class Frr(Daemon):
    """FRR's pimd, through vtysh(1)."""

    tool = "vtysh"

    def read(self) -> dict[Addresses, Held]:
        # `show running-config` crashes pimd 8.4 while an output of a static route is down.
        lines = self._ask("-d", "pimd", "-c", "show ip mroute")
        if not any(line.split()[:2] == ["Source", "Group"] for line in lines):
            raise DaemonError(f"vtysh gave no table of routes: {' '.join(lines)[:300]}")
        routes: dict[Addresses, Held] = {}
        held: Held = {}
        into = ""
        for before, kind, after in (line.partition(" STATIC ") for line in lines):
            start, rest = before.split(), after.split()
            if kind and len(rest) == 4:  # The rows of further outputs leave out the input.
                addresses = Addresses(start[1], "" if start[0] in ("*", "0.0.0.0") else start[0])
                held, into = routes.setdefault(addresses, {}), rest.pop(0)
            if kind:
                held[into] = held.get(into, frozenset()) | {rest[0]}
        return routes

    def write(self, commands: Sequence[str]) -> str:
        with NamedTemporaryFile("w", prefix="treecast") as file:
            file.writelines(f"{line}\n" for line in commands)
            file.flush()
            return self._run("-f", file.name).stdout

    def forwards(self, route: Route, kernel: Forwarding) -> bool:
        return _in_kernel(route, kernel)

    def check(self, route: Route) -> None:
        frr_command(route, route.in_interface)

    def plan(
        self, route: Route, held: Held, kernel: Forwarding, fresh: bool
    ) -> tuple[list[str], Held]:
        key, into, outputs = route
        # pimd refuses any command for an interface that is down.
        usable = {name for _, name in kernel.interfaces if kernel.routes_by(key, name)} - {"pimreg"}
        live = {name: held[name] & usable for name in sorted(held.keys() & usable)}

        def remove(*names: str) -> list[str]:
            # Older versions remove the output that was named last, whichever is asked for.
            return [f"{no}{frr_command(route, name)}" for name in names for no in ("", "no ")]

        def reinstall(name: str) -> list[str]:
            # An entry that the kernel lacks can be neither removed nor added again. Only a change
            # of its outputs writes it there, so it gets a spare one for a moment.
            spares = sorted(usable - live[name] - {name}, key=lambda one: (one not in held, one))
            return remove(*spares[:1])

        commands, in_kernel = [], key in kernel.routes
        for name, names in live.items():
            if names and not (outputs and name == into):
                lines = [] if in_kernel else reinstall(name)
                commands += [f"interface {name}", *lines, *remove(*sorted(names)), "exit"]
                in_kernel = False
        was = live.get(into, frozenset())
        added = sorted(outputs - was)
        if outputs and outputs != was:
            # Add twice. Packets that were waiting for a new route have PIM put its own
            # over it, once. And a command that has failed counts as done until it is withdrawn.
            lines = [] if fresh and was else remove(*added)
            lines += [
                *(frr_command(route, name) for name in added),
                *remove(*sorted(was - outputs)),
            ]
        elif outputs and not in_kernel:
            lines = reinstall(into)
        elif outputs and not self.forwards(route, kernel):  # PIM has put a route of its own there.
            lines = [*remove(min(outputs)), frr_command(route, min(outputs))]
        else:
            lines = []
        commands += [f"interface {into}", *lines, "exit"] if lines else []
        return commands, {into: outputs} if outputs else {}


DAEMONS: dict[str, type[Daemon]] = {"smcroute": Smcroute, "frr": Frr}


def _in_kernel(route: Route, kernel: Forwarding) -> bool:
    """It may have further outputs: FRR adds its input, smcroute an any-source route's."""
    found = kernel.routes.get(route.addresses)
    same_way = found is not None and found.in_interface == route.in_interface
    return found is not None and same_way and route.out_interfaces <= found.out_interfaces


def _blocked(route: Route, kernel: Forwarding) -> bool:
    """Whether smcroute drops a sender of the group because it first came by another interface."""
    return any(
        one.addresses.address == route.addresses.address
        and one.in_interface != route.in_interface
        and not one.out_interfaces
        for one in kernel.routes.values()
    )
