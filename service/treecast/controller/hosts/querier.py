"""Asking hosts what they want: the general queries of every port, and the specific ones."""

import asyncio
from collections.abc import Callable, Iterable

from treecast.controller.addresses import Address, Place
from treecast.controller.hosts.membership import Query, Timers
from treecast.controller.hosts.queries import GENERAL, QueryFrames
from treecast.controller.hosts.routers import Network, Routers
from treecast.controller.hosts.sites import Sites
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.controller.policy import ALL_VLANS, Policy

_PROMPT_SECONDS = 1.0
"""How long hosts may take to answer a query that is in a hurry, and the least time between two."""
_MOST_HEARD_VLANS = 32


class Querier:
    """Sends the queries. `on_general` hears of each port whose hosts are about to answer one."""

    def __init__(
        self,
        timers: Timers,
        policy: Policy,
        switches: ConnectedSwitches,
        sites: Sites,
        routers: Routers,
        on_general: Callable[[Place], None],
    ) -> None:
        self._timers, self._switches, self._sites = timers, switches, sites
        self._routers, self._on_general = routers, on_general
        self._loop = asyncio.get_running_loop()
        self._policy_vlans = {0, *policy.vlans.values()}
        self._heard_vlans: set[int] = set()
        self._port_vlans: dict[Place, set[int]] = {}
        self._alarms: dict[Place, asyncio.TimerHandle] = {}
        self._prompted: dict[Place, set[int]] = {}  # With the VLANs that wait for the next.
        self._silent: set[Place] = set()

    def places(self, node: str) -> list[Place]:
        """The ports of a switch that are being queried."""
        return [place for place in self._alarms if place.node == node]

    def start(self, place: Place) -> None:
        """Query a port from now on: at once, and at first more often."""
        self.stop(place)
        self._silent.add(place)
        self.prompt(place)
        wait = self._timers.query_interval / 4
        self._alarms[place] = self._loop.call_later(wait, self._repeat, place)

    def stop(self, place: Place) -> None:
        """Stop querying a port that has gone down, or has turned out to have a link."""
        if alarm := self._alarms.pop(place, None):
            alarm.cancel()
        self._silent.discard(place)
        self._port_vlans.pop(place, None)

    def hear(self, place: Place, vlan: int) -> None:
        """Note a host. A VLAN that is new is from then on queried on every trunk."""
        self._silent.discard(place)
        if not self.add_vlan(vlan):
            self._port_vlans.setdefault(place, set()).add(vlan)

    def add_vlan(self, vlan: int) -> bool:
        """Query a VLAN on every trunk. False if hosts have brought too many for that."""
        if vlan in self._policy_vlans or vlan in self._heard_vlans:
            return True
        if len(self._heard_vlans) >= _MOST_HEARD_VLANS:
            return False
        self._heard_vlans.add(vlan)
        self.prompt_all(vlan)
        return True

    def prompt(self, place: Place, vlans: Iterable[int] | None = None) -> None:
        """Have a port's hosts report soon, by default in all its VLANs."""
        wanted = set(self._vlans(place) if vlans is None else vlans)
        if place in self._prompted:
            self._prompted[place] |= wanted
        elif wanted:
            self._prompted[place] = set()
            self._loop.call_later(_PROMPT_SECONDS, self._prompt_again, place)
            response = min(self._timers.response_interval, _PROMPT_SECONDS)
            self._query_generally(place, wanted, response, is_prompt=True)

    def has_prompted(self, place: Place) -> bool:
        """Whether a port's hosts were prompted within the last second."""
        return place in self._prompted

    def prompt_all(self, vlan: int) -> None:
        """Have a VLAN's hosts report soon, on all the ports where it is queried."""
        for place in self._alarms:
            if vlan in self._vlans(place):
                self.prompt(place, [vlan])

    def prompt_silent(self) -> None:
        """Query the ports where no host has been heard yet. Spanning tree opens a port late."""
        for place in self._silent:
            self.prompt(place)

    def ask(self, site: Place, vlan: int, group: Address, query: Query, seconds: float) -> None:
        """Ask a site's hosts about one group, to be answered within some seconds."""
        place = self._sites.designated_port(site)
        if place and (frames := self._frames(place, group.version)):
            version = self._routers.query_version(Network(vlan, group.version))
            for frame in frames.queries(group, query, seconds, version):
                self._switches.send([place], frame, vlan)

    def _repeat(self, place: Place) -> None:
        timers = self._timers
        self._query_generally(place, self._vlans(place), timers.response_interval, is_prompt=False)
        self._alarms[place] = self._loop.call_later(timers.query_interval, self._repeat, place)

    def _prompt_again(self, place: Place) -> None:
        vlans = self._prompted.pop(place)
        if place in self._alarms:
            self.prompt(place, vlans)

    def _vlans(self, place: Place) -> set[int]:
        plan = self._switches.plan(place.node)
        listed = plan.trunks.get(place.port, ALL_VLANS)
        vlans = self._policy_vlans.union(self._heard_vlans, self._port_vlans.get(place, ()))
        if listed != ALL_VLANS:
            vlans |= listed
        return {vlan for vlan in vlans if plan.carries(place.port, vlan)}

    def _query_generally(
        self, place: Place, vlans: Iterable[int], seconds: float, is_prompt: bool
    ) -> None:
        """Every port of a segment sends these, so that a snooping switch serves them all."""
        site = self._sites.of(place)
        for ip_version, group in GENERAL.items():
            if not (frames := self._frames(place, ip_version)):
                return
            for vlan in vlans:
                network = Network(vlan, ip_version)
                self._switches.send([place], frames.advertisement(), vlan)
                if self._routers.has_other_querier(network) and (
                    not is_prompt or site in self._routers.sites(network)
                ):
                    continue
                version = self._routers.query_version(network)
                for frame in frames.queries(group, Query(), seconds, version):
                    self._switches.send([place], frame, vlan)
        self._on_general(place)

    def _frames(self, place: Place, ip_version: int) -> QueryFrames | None:
        if not (port := self._switches.live_port(place)):
            return None
        source = self._routers.own_addresses[ip_version]
        return QueryFrames(source, port.mac, self._timers.query_interval)
