"""Multicast routers: their sites, and the election of the querier, by RFC 4541 and RFC 3376."""

import asyncio
import logging
from collections.abc import Callable
from ipaddress import IPv4Address
from typing import NamedTuple

from treecast.controller.addresses import Address, Place, PortName
from treecast.controller.hosts.membership import ROBUSTNESS, Timers
from treecast.controller.hosts.packets import RouterQuery
from treecast.controller.hosts.queries import MLD_SOURCE
from treecast.controller.hosts.sites import Sites
from treecast.controller.settings import ControllerSettings
from treecast.controller.throttle import TokenBucket

logger = logging.getLogger(__name__)

# For how long a packet makes a port a router's, whatever it says.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 1200.0
_LOG_BURST = 100


class Network(NamedTuple):
    """One version of IP in one VLAN. Each has its own routers and its own querier."""

    vlan: int
    ip_version: int


class Routers:
    """The sites that get all reports and all streams. `on_change` hears when they change."""

    def __init__(
        self,
        settings: ControllerSettings,
        listed: frozenset[PortName] | None,
        sites: Sites,
        on_change: Callable[[Network], None],
    ) -> None:
        self._settings, self._names, self._sites = settings, listed, sites
        self._on_change, self._loop = on_change, asyncio.get_running_loop()
        self.own_addresses: dict[int, Address] = {
            4: IPv4Address(settings.querier_address),
            6: MLD_SOURCE,
        }
        self._log_lines = TokenBucket(0.1, _LOG_BURST)
        self._listed: set[Place] = set()
        self._learnt: dict[Network, dict[Place, asyncio.TimerHandle]] = {}
        self._queriers: dict[Network, tuple[Address, float]] = {}  # With when each times out.
        self._old_queriers_until: dict[Network, float] = {}

    def __len__(self) -> int:
        return len(self._listed.union(*self._learnt.values()))

    def sites(self, network: Network) -> set[Place]:
        """Where a network's routers are."""
        listed = {site for site in self._listed if self._sites.carries(site, network.vlan)}
        return listed.union(self._learnt.get(network, ()))

    def may_be_at(self, site: Place) -> bool:
        """Whether a router's packets are believed from a site."""
        return self._names is None or site in self._listed

    def find_listed(self) -> bool:
        """Look up the policy's router ports anew, and say whether they have changed."""
        before = self._listed
        self._listed = self._sites.named(self._names) if self._names else set()
        return self._listed != before

    def has_other_querier(self, network: Network) -> bool:
        """Whether a router has won the election."""
        return network in self._queriers and self._queriers[network][1] > self._loop.time()

    def query_version(self, network: Network) -> int:
        """That of our queries, which is the lowest that a router of the network speaks."""
        if self._old_queriers_until.get(network, 0) > self._loop.time():
            return 2
        return self._settings.igmp_version if network.ip_version == 4 else 3

    def hear_query(self, site: Place, network: Network, query: RouterQuery) -> bool:
        """Note a router's query, and say whether its sender is the querier: the lowest address."""
        timers = Timers(query.interval_seconds or self._settings.query_seconds)
        seconds = ROBUSTNESS * timers.query_interval + timers.response_interval / 2
        self.hear_router(site, network, seconds)
        until = self._loop.time() + min(seconds, _LONGEST_SECONDS)
        if query.version < 3 and query.group.is_unspecified:
            self._old_queriers_until[network] = until
        has_other, own = self.has_other_querier(network), self.own_addresses[network.ip_version]
        leader = self._queriers[network][0] if has_other else own
        # 0.0.0.0 is a switch's that stands in for a querier, and never wins.
        if int(query.source) > int(leader) and not leader.is_unspecified:
            return False
        if query.source != leader:
            self._log(f"the router {query.source} is the querier", site, network)
        self._queriers[network] = query.source, until
        return True

    def hear_router(self, site: Place, network: Network, seconds: float) -> None:
        """Take a site for a router's for some time, unless the policy lists the router ports."""
        if self._names is not None:
            return
        alarms = self._learnt.setdefault(network, {})
        until = self._loop.time() + min(max(seconds, _SHORTEST_SECONDS), _LONGEST_SECONDS)
        known = alarms.get(site)
        if known:
            known.cancel()
            until = max(until, known.when()) if seconds else until  # 0 is a goodbye.
        alarms[site] = self._loop.call_at(until, self._remove, site, network)
        if not known:
            self._log("a port has a router", site, network)
            self._on_change(network)

    def move(self, old: Place, new: Place) -> None:
        """Give one site's routers to another."""
        for network, alarms in list(self._learnt.items()):
            if old in alarms:
                self.hear_router(new, network, alarms[old].when() - self._loop.time())
        self.forget(old)

    def forget(self, site: Place) -> None:
        """Forget the routers of a site that is gone."""
        for network in [network for network, alarms in self._learnt.items() if site in alarms]:
            self._remove(site, network)

    def _log(self, message: str, site: Place, network: Network) -> None:
        if self._log_lines.take():  # A host could fill the log.
            logger.info("%s", message, extra={"port": str(site), **network._asdict()})

    def _remove(self, site: Place, network: Network) -> None:
        self._learnt[network].pop(site).cancel()
        if not self._learnt[network]:
            del self._learnt[network]
            self._queriers.pop(network, None)
            self._old_queriers_until.pop(network, None)
        self._log("a port has no router any more", site, network)
        self._on_change(network)
