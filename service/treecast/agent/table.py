"""Keeping the daemon's routes equal to the wanted ones, and leaving all others alone."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping

from treecast.agent.daemons import Daemon, DaemonError, Held
from treecast.agent.kernel import Forwarding, read_forwarding
from treecast.agent.metrics import AgentMetrics
from treecast.agent.record import Record
from treecast.dataplane.route_configs import check_route
from treecast.dataplane.routes import Addresses, Route
from treecast.errors import InvalidInputError

logger = logging.getLogger(__name__)

FRESH_SECONDS = 10.0
"""How long a route that has changed is looked after at every pass."""
TURNED_SECONDS = 60.0
"""The same, if its way in has changed. Its former parent sends until the whole move has ended."""
RETRY_SECONDS = 1.0
AUDIT_SECONDS = 30.0

_NONE: frozenset[str] = frozenset()


class RouteTable:
    """Compares three things: what is wanted, what the daemon holds, and what the kernel does.

    The kernel is cheap to read, and is read at every pass. The daemon is asked only when the two
    may have parted, and at each audit.
    """

    def __init__(
        self,
        daemon: Daemon,
        record: Record,
        metrics: AgentMetrics,
        read_kernel: Callable[[], Forwarding] = read_forwarding,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._daemon, self._record, self._metrics = daemon, record, metrics
        self._read_kernel, self._clock = read_kernel, clock
        self._wanted: Mapping[Addresses, Route] = {}
        self._held: dict[Addresses, Held] = {}
        self._kernel = Forwarding()
        self._fresh_until: dict[Addresses, float] = {}
        self._audit_time = -math.inf
        """When the daemon is next asked what it holds."""
        self._faults: dict[Addresses, str] = {}
        self._failure: str | None = None

    @property
    def reaches_daemon(self) -> bool:
        """Whether the daemon answered, and the record could be written, at the last attempt."""
        return self._failure == ""

    def reconcile(self, wanted: Mapping[Addresses, Route]) -> None:
        """Write what differs. Call it at each change, and a few times a second between them."""
        now, kernel = self._clock(), self._read_kernel()
        settled = not self._fresh_until and (wanted, kernel) == (self._wanted, self._kernel)
        if kernel.interfaces != self._kernel.interfaces:  # The daemon has started, or a link has.
            self._audit_time = now
        changed = {key for key, route in wanted.items() if self._wanted.get(key) != route}
        fresh = {key: end for key, end in self._fresh_until.items() if now < end}
        for key in changed:
            turned = self._wanted.get(key, wanted[key]).in_interface != wanted[key].in_interface
            fresh[key] = max(fresh.get(key, 0), now + (TURNED_SECONDS if turned else FRESH_SECONDS))
        self._wanted, self._kernel, self._fresh_until = wanted, kernel, fresh
        if now < self._audit_time and (settled or self._failure):
            return
        try:
            self._bring_in_line(changed, audit=now >= self._audit_time)
            self._failure = ""
        except (DaemonError, OSError) as error:
            if str(error) != self._failure:
                logger.error("the routes cannot be written: %s", error)
            self._failure, self._audit_time = str(error), now + RETRY_SECONDS
            self._metrics.writes.labels("failed").inc()
            self._count(len(wanted))

    def _bring_in_line(self, changed: set[Addresses], audit: bool) -> None:
        record, daemon = self._record, self._daemon
        # Someone else's route would show in the kernel, unless it is for any source.
        unclaimed = changed - record.owned.keys()
        suspect = any(not key.source_address or self._is_forwarded(key) for key in unclaimed)
        lost = sum(
            not daemon.forwards(route, self._kernel)
            for key, route in record.routes.items()
            if key not in self._faults and key not in changed and key in self._wanted
        )
        if audit := audit or suspect or lost > 0:
            self._held, self._audit_time = daemon.read(), self._clock() + AUDIT_SECONDS
        self._metrics.lost_routes.inc(lost)
        faults, ours = self._sort_out()
        owned = self._owned(ours, audit)
        record.set_routes(ours, owned)

        # A refused write is not tried again at every pass.
        due = [
            key
            for key in owned
            if audit or key in changed or not (key in self._faults and key in ours)
        ]
        said = self._write(due, ours)
        if said is not None:  # A daemon may undo one route as it writes another.
            undone = [
                key
                for key in due
                if key in ours and not daemon.forwards(self._usable(ours[key]), self._kernel)
            ]
            said = self._write(undone, ours) or said
        for key, route in ours.items():
            if missing := sorted(n for n in _names(route) if not self._kernel.routes_by(key, n)):
                faults[key] = f"the daemon does not route by {', '.join(missing)} just now"
            elif not daemon.forwards(route, self._kernel):
                faults[key] = (
                    self._faults.get(key) or f"the daemon refused it: {said or 'no cause given'}"
                )
                self._audit_soon()
        for key, cause in faults.items() - self._faults.items():
            logger.warning("the route for %s is not installed: %s", key, cause)
        self._faults = faults
        self._count(len(faults))

    def _audit_soon(self) -> None:
        self._audit_time = min(self._audit_time, self._clock() + RETRY_SECONDS)

    def _sort_out(self) -> tuple[dict[Addresses, str], dict[Addresses, Route]]:
        """Why some wanted routes are not the agent's to write, and those that are."""
        faults, ours = {}, {}
        for key, route in self._wanted.items():
            if key not in self._record.owned and (theirs := self._held.get(key)):
                if theirs != {route.in_interface: route.out_interfaces}:
                    faults[key] = "the router has another route for it, which is not the agent's"
                continue
            try:
                if route != self._record.routes.get(key):
                    check_route(route)
                    self._daemon.check(route)
                ours[key] = route
            except InvalidInputError as error:
                faults[key] = str(error)
        return faults, ours

    def _owned(
        self, ours: Mapping[Addresses, Route], audit: bool
    ) -> dict[Addresses, frozenset[str]]:
        """A removed route stays owned until an audit finds it gone with all its interfaces up.

        FRR hides a route while its interface is down, and forwards by it again afterwards.
        """
        owned = {}
        for key, names in self._record.owned.items():
            visible = all(self._kernel.routes_by(key, name) for name in names)
            if key in ours or not audit or self._held.get(key) or not visible:
                owned[key] = names
        return owned | {key: owned.get(key, _NONE) | _names(one) for key, one in ours.items()}

    def _usable(self, route: Route) -> Route:
        """The part of a route whose interfaces the daemon has enabled."""
        key, routes_by = route.addresses, self._kernel.routes_by
        outputs = route.out_interfaces if routes_by(key, route.in_interface) else _NONE
        return route._replace(out_interfaces=frozenset(n for n in outputs if routes_by(key, n)))

    def _is_forwarded(self, key: Addresses) -> bool:
        return key in self._kernel.routes and bool(self._kernel.routes[key].out_interfaces)

    def _write(self, keys: Iterable[Addresses], ours: Mapping[Addresses, Route]) -> str | None:
        """Write what differs for these. Returns what the daemon said, if it was called."""
        commands = []
        for key in keys:
            route = self._usable(ours[key]) if key in ours else Route(key, "", _NONE)
            more, self._held[key] = self._daemon.plan(
                route, self._held.get(key, {}), self._kernel, key in self._fresh_until
            )
            commands += more
            if more and key not in ours:
                self._audit_soon()  # Which will find it gone, and give it up.
        if not commands:
            return None
        with self._metrics.write_seconds.time():
            said = self._daemon.write(commands)
        self._metrics.writes.labels("done").inc()
        # A change of interfaces is left for the next pass to find.
        self._kernel = self._read_kernel()._replace(interfaces=self._kernel.interfaces)
        return said.strip()[:300]

    def _count(self, missing: int) -> None:
        self._metrics.routes.labels("installed").set(len(self._wanted) - missing)
        self._metrics.routes.labels("missing").set(missing)


def _names(route: Route) -> frozenset[str]:
    return route.out_interfaces | {route.in_interface}
