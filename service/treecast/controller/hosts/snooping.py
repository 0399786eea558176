"""Acting on IGMP, MLD and PIM as a snooping switch does, by RFC 4541."""

import math
import time
from collections.abc import Callable

from treecast.controller.addresses import Address, Place, is_routed
from treecast.controller.hosts.packets import (
    Control,
    GroupRecord,
    PimMessage,
    RouterQuery,
    readdressed,
)
from treecast.controller.hosts.querier import Querier
from treecast.controller.hosts.receivers import Receivers
from treecast.controller.hosts.routers import Network, Routers
from treecast.controller.hosts.sites import Sites
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.rules.traps import Trap
from treecast.controller.throttle import Throttle

_GENERAL_QUERY_SECONDS = 0.5  # Each makes every host answer, so they are passed on no oftener.
_MESSAGES_PER_PACKET = 10


class Snooping:
    """Applies reports and passes them to routers alone. Passes routers' queries to the hosts."""

    def __init__(
        self,
        sites: Sites,
        receivers: Receivers,
        routers: Routers,
        querier: Querier,
        throttle: Throttle,
        metrics: ControllerMetrics,
        may_join: Callable[[Place, Address], bool],
    ) -> None:
        self._sites, self._receivers, self._routers = sites, receivers, routers
        self._querier, self._throttle, self._metrics = querier, throttle, metrics
        self._may_join = may_join
        self._general_times: dict[Network, float] = {}

    def is_proxy_query(self, message: Control) -> bool:
        """Whether it is our own query, or that of another switch which stands in for a router."""
        if not isinstance(message, RouterQuery):
            return False
        source = message.source
        return source.is_unspecified or source == self._routers.own_addresses[source.version]

    def receive(self, place: Place, vlan: int, message: Control, frame: bytes) -> None:
        """Act on a message from a site's designated port."""
        site = self._sites.of(place)
        if isinstance(message, list):
            kind, to = "report", self._report(place, vlan, message)
        elif not self._routers.may_be_at(site):
            self._metrics.drop("false_router", place)
            return
        elif isinstance(message, PimMessage):
            network = Network(vlan, message.source.version)
            if message.hold_seconds is not None:
                self._routers.hear_router(site, network, message.hold_seconds)
            kind, to = "pim", self._routers.sites(network)
        else:
            kind, to = "query", self._query(place, vlan, message)
        if to := to - {site}:
            messages = self._sites.send(to, readdressed(frame), vlan)
            self._throttle.admits(place, Trap.MEMBERSHIP, messages // _MESSAGES_PER_PACKET)
            self._metrics.relayed_packets.labels(kind).inc()

    def _report(self, place: Place, vlan: int, records: list[GroupRecord]) -> set[Place]:
        """Apply a report, and return where it goes. One that is refused in full goes nowhere."""
        site, is_taken = self._sites.of(place), False
        for record in records:
            if not is_routed(record.group):
                reason = None
            elif self._may_join(site, record.group):
                reason = self._receivers.receive(site, vlan, record)
            else:
                reason = "not_allowed"
            if reason:
                self._metrics.drop(reason, place, str(record.group))
            else:
                is_taken = True
        return self._routers.sites(Network(vlan, records[0].group.version)) if is_taken else set()

    def _query(self, place: Place, vlan: int, query: RouterQuery) -> set[Place]:
        """Note a router's query, and return where it goes."""
        network, now = Network(vlan, query.source.version), time.monotonic()
        is_querier = self._routers.hear_query(self._sites.of(place), network, query)
        if not query.group.is_unspecified:
            return self._routers.sites(network) | self._receivers.of_group(vlan, query.group)
        if not is_querier:
            self._querier.prompt(place, [vlan])  # So it learns that it has lost.
            return set()
        if now - self._general_times.get(network, -math.inf) < _GENERAL_QUERY_SECONDS:
            return set()
        self._general_times[network] = now
        everyone = set(self._sites)
        for port in (port for site in everyone for port in self._sites.ports(site)):
            self._throttle.expect_answers(port)
        return everyone
