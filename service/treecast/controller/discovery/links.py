"""The cables between switches: finding them, and noticing when they fail.

A new link needs a probe each way, between ports where no host is heard.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from treecast.controller.addresses import Place
from treecast.controller.discovery.lldp import ProbeKind
from treecast.controller.discovery.probes import FRESH_SECONDS, MAX_MISSED, Probe, Probes
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches

logger = logging.getLogger(__name__)

Ends = tuple[Place, Place]
"""In rising order."""

_HOST_MEMORY_SECONDS = 300.0
_MACS_PER_PORT = 4
_NEW_SWITCH_SECONDS = 2.0
_DEAD_LINK_SECONDS = 5.0
_STABLE_SECONDS = 60.0  # A link that has been up for this long starts with a clean record.
_MOST_DOUBLINGS = 3


def ends_of(one: Place, other: Place) -> Ends:
    """A link's key."""
    return min(one, other), max(one, other)


@dataclass
class DiscoveredLink:
    """A cable, and what the probes have shown of it."""

    ends: Ends
    up: bool | None = None
    """None for a link of the stored topology, until it is seen to work or to fail."""
    changed_time: float = field(default_factory=time.monotonic)
    missed: dict[Place, int] = field(default_factory=dict)
    """How many probes each end has sent since one arrived."""
    heard: set[Place] = field(default_factory=set)
    """The ends whose probes have arrived since it was last down."""
    is_direct: bool = False
    """Whether, since it was last down, a probe has crossed that bridges do not pass on."""
    failures: int = 0
    """Since it was last stable."""
    held_until: float = -math.inf

    @property
    def is_held(self) -> bool:
        """Whether it is up, but has failed too often to be trusted yet."""
        return bool(self.up) and time.monotonic() < self.held_until


class Links:
    """All the cables that are known. `on_change` hears of each that comes, goes or changes."""

    def __init__(
        self,
        switches: ConnectedSwitches,
        probes: Probes,
        metrics: ControllerMetrics,
        hold_seconds: float,
        on_change: Callable[[Ends], None],
    ) -> None:
        self._switches, self._probes, self._metrics = switches, probes, metrics
        self._hold_seconds, self._on_change = hold_seconds, on_change
        self._links: dict[Place, DiscoveredLink] = {}
        self._one_way: dict[Place, tuple[Place, float]] = {}
        self._host_macs: dict[Place, dict[str, float]] = {}
        self._lldp_arrived: set[Place] = set()
        self._returned_rounds: dict[str, int] = {}

    def all(self) -> dict[Ends, DiscoveredLink]:
        """Every link, whether up or not."""
        return {link.ends: link for link in self._links.values()}

    def at(self, place: Place) -> DiscoveredLink | None:
        """The link on a port."""
        return self._links.get(place)

    def places(self, node: str) -> list[Place]:
        """A switch's ports that have links."""
        return [place for place in self._links if place.node == node]

    def expect(self, ends: Ends) -> None:
        """Take a link of the stored topology for known."""
        if not any(map(self.at, ends)):
            self._add(DiscoveredLink(ends))

    def forget(self, ends: Ends) -> None:
        """Free a link's ports."""
        for place in ends:
            del self._links[place]
        self._on_change(ends)

    def port_down(self, place: Place) -> None:
        """Fail the port's link, and forget what was heard there."""
        self._host_macs.pop(place, None)
        self._one_way.pop(place, None)
        if link := self.at(place):
            self._set(link, False, f"port {place} is down")

    def host_heard(self, place: Place, mac: str) -> None:
        """Note a host on a port, which is then not taken for a cable's end."""
        macs = self._host_macs.setdefault(place, {})
        macs.pop(mac, None)
        macs[mac] = time.monotonic()
        if len(macs) > _MACS_PER_PORT:
            del macs[next(iter(macs))]

    def release(self, place: Place) -> None:
        """Give a link's port to a host, if the link has long been down: the cable was moved."""
        link = self._links[place]
        if link.up is False and time.monotonic() - link.changed_time > _DEAD_LINK_SECONDS:
            logger.info("a host has taken the port of a link", extra={"port": str(place)})
            self.forget(link.ends)

    def is_new(self, node: str) -> bool:
        """Whether a switch has only just connected, and may have flooded until then."""
        return time.monotonic() - self._switches.connected[node].since < _NEW_SWITCH_SECONDS

    def has_hosts(self, one: Place, other: Place) -> bool:
        """Whether hosts are heard on either of two ports that seem to share a cable."""
        return self._has_host(one, other.node) or self._has_host(other, one.node)

    def is_pending(self, one: Place, other: Place) -> bool:
        """Whether a probe has just crossed between two ports, and its answer is still to come."""
        oldest = time.monotonic() - FRESH_SECONDS
        halves = ((self._one_way.get(near), far) for near, far in ((one, other), (other, one)))
        return any(half and half[0] == far and half[1] > oldest for half, far in halves)

    def probe(self, place: Place) -> None:
        """Send the probes that a cable on this port would carry."""
        link = self.at(place)
        if link and not all(self._switches.is_answering(end.node) for end in link.ends):
            self._probes.send(ProbeKind.RETURNING, place)
        self._probes.send(ProbeKind.LLDP, place)
        if place not in self._lldp_arrived:
            self._probes.send(ProbeKind.DISGUISED, place)
        self._lldp_arrived.discard(place)

    def judge(self) -> None:
        """Once a round: fail the links that have lost too many probes."""
        for link in self.all().values():
            ends = [end for end in link.ends if self._switches.is_answering(end.node)]
            missed = {end: link.missed.get(end, 0) for end in ends}
            # A switch that has lost its rules with its session returns nothing. That is its fault.
            if not all(end.node in self._switches.connected for end in link.ends):
                link.missed.clear()
            elif max(missed.values(), default=0) > MAX_MISSED:
                self._set(link, False, "probes do not cross it")
            else:
                link.missed = {end: number + 1 for end, number in missed.items()}
        self._find_forwarding()

    def receive(self, probe: Probe, place: Place) -> None:
        """Act on a probe that has arrived on a port."""
        origin, link = probe.origin, self.at(place)
        if probe.kind is ProbeKind.RETURNING:
            if link:
                link.missed[place] = 0
                (far,) = set(link.ends) - {place}
                self._returned_rounds[far.node] = self._probes.round
                self._find_forwarding()
        elif link and origin in link.ends:
            self._confirm(link, probe, place)
        elif not probe.is_fresh:
            self._metrics.drop("false_probe", place)
        elif self.has_hosts(origin, place):
            self._metrics.drop("relayed_probe", place)
        else:
            self._consider(probe, place)

    def _find_forwarding(self) -> None:
        """The silent switches that return probes, and the silent ones that lie behind those."""
        oldest, is_answering = self._probes.round - 2, self._switches.is_answering
        self._returned_rounds = {
            node: number
            for node, number in self._returned_rounds.items()
            if number >= oldest and not is_answering(node)
        }
        found = list(self._returned_rounds)
        neighbours: dict[str, set[str]] = {}
        for place, link in self._links.items() if found else ():
            if link.up is not False:
                neighbours.setdefault(place.node, set()).update(end.node for end in link.ends)
        for node in found:
            behind = neighbours.get(node, set()).difference(found)
            found += [one for one in behind if not any(map(is_answering, neighbours[one]))]
        self._switches.forwarding = set(found)

    def _confirm(self, link: DiscoveredLink, probe: Probe, place: Place) -> None:
        link.missed[probe.origin] = 0
        link.heard.add(probe.origin)
        link.is_direct |= probe.kind is not ProbeKind.BROADCAST
        if probe.kind is ProbeKind.LLDP:
            self._lldp_arrived.add(probe.origin)
        if place in link.heard:
            self._set(link, True, "probes cross it")
        else:
            self._probes.send(probe.kind, place)

    def _consider(self, probe: Probe, place: Place) -> None:
        origin, now = probe.origin, time.monotonic()
        far, heard_time = self._one_way.pop(origin, (None, 0.0))
        if far != place or now - heard_time > FRESH_SECONDS:
            self._one_way[place] = origin, now
            self._probes.send(probe.kind, place)
            return
        old = {link.ends: link for link in map(self.at, (origin, place)) if link}
        if not any(link.up for link in old.values()):
            for ends in old:
                self.forget(ends)
            self._add(link := DiscoveredLink(ends_of(origin, place), heard={origin, place}))
            self._set(link, True, "probes cross it")

    def _has_host(self, place: Place, far_node: str) -> bool:
        """A switch's own ports may send MLD too, and are no hosts."""
        now, macs = time.monotonic(), self._host_macs.get(place, {})
        recent = {mac for mac, heard in macs.items() if now - heard < _HOST_MEMORY_SECONDS}
        return not self.is_new(far_node) and bool(recent - self._switches.macs(far_node))

    def _add(self, link: DiscoveredLink) -> None:
        for place in link.ends:
            self._links[place] = link
            self._host_macs.pop(place, None)
        self._on_change(link.ends)

    def _set(self, link: DiscoveredLink, up: bool, cause: str) -> None:
        if not up:
            link.is_direct = False
            link.heard.clear()
            link.missed.clear()
        if link.up is up:
            return
        now, extra = time.monotonic(), {"link": " - ".join(map(str, link.ends))}
        if link.up:
            link.failures = 1 if now - link.changed_time > _STABLE_SECONDS else link.failures + 1
        if up and link.failures > 1 and self._hold_seconds:
            seconds = self._hold_seconds * 2 ** min(link.failures - 2, _MOST_DOUBLINGS)
            link.held_until = now + seconds
            cause += f", but it flaps, and is avoided for {seconds:g} s"
        link.up, link.changed_time = up, now
        level, state = (logging.INFO, "up") if up else (logging.WARNING, "down")
        logger.log(level, "a link is %s: %s", state, cause, extra=extra)
        self._on_change(link.ends)
