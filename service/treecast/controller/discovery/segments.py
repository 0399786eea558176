"""Segments: several ports of our switches that ordinary switches join.

A segment is a node of the topology, with a link to each of its ports and one access port for all
its hosts. A tree enters a node once, so one port alone sends a stream onto a segment.
"""

import logging
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from networkx.utils import UnionFind

from treecast.controller.addresses import Place
from treecast.controller.discovery.lldp import ProbeKind
from treecast.controller.discovery.probes import MAX_MISSED, Probe, Probes
from treecast.controller.openflow.switches import ConnectedSwitches

logger = logging.getLogger(__name__)

NODE_PREFIX = "segment-"
HOSTS_PORT = 1


@dataclass
class Uplink:
    """A port on a segment."""

    up: bool = True
    vlan: int = 0
    """One in which probes have crossed."""
    watched: int = 0
    """For how many rounds in a row its probes could have been heard."""


@dataclass(eq=False)
class Segment:
    """A segment, with its ports in the order in which they were found."""

    node: str
    uplinks: dict[Place, Uplink] = field(default_factory=dict)

    @property
    def site(self) -> Place:
        """Where its hosts are."""
        return Place(self.node, HOSTS_PORT)


class Segments:
    """All the segments that are known.

    `on_change` is given a segment and those of its ports that have joined, left or changed state.
    A segment that has ended has no uplinks.
    """

    def __init__(
        self,
        switches: ConnectedSwitches,
        probes: Probes,
        is_blocked: Callable[[Place], bool],
        on_change: Callable[[Segment, list[Place]], None],
    ) -> None:
        """`is_blocked` says whether a port's probes are being dropped for their rate."""
        self._switches, self._probes = switches, probes
        self._is_blocked, self._on_change = is_blocked, on_change
        self.by_node: dict[str, Segment] = {}
        """The oldest first."""
        self._by_place: dict[Place, Segment] = {}
        self._heard_rounds: dict[tuple[Place, Place], int] = {}  # By origin and arrival.

    def at(self, place: Place) -> Segment | None:
        """The segment that a port is on."""
        return self._by_place.get(place)

    def places(self, node: str) -> list[Place]:
        """A switch's ports that are on segments."""
        return [place for place in self._by_place if place.node == node]

    def expect(self, node: str, up_by_place: Mapping[Place, bool]) -> None:
        """Take a segment of the stored topology for known."""
        if up_by_place:
            self.by_node[node] = segment = Segment(node)
            segment.uplinks = {place: Uplink(up) for place, up in up_by_place.items()}
            self._by_place.update(dict.fromkeys(up_by_place, segment))

    def probe(self, place: Place, vlan: int = 0) -> None:
        """Broadcast a probe from a port: in a given VLAN, or in the one that last worked."""
        if not vlan and (segment := self.at(place)):
            vlan = segment.uplinks[place].vlan
        self._probes.send(ProbeKind.BROADCAST, place, vlan)

    def suggest_vlan(self, place: Place, vlan: int) -> None:
        """Probe a segment's port in a VLAN that its hosts use, unless probes cross already."""
        segment = self.at(place)
        if segment and not any((place, other) in self._heard_rounds for other in segment.uplinks):
            segment.uplinks[place].vlan = vlan

    def receive(self, probe: Probe, place: Place, vlan: int) -> None:
        """Act on a broadcast probe that has arrived on a port, in a VLAN."""
        origin, segment = probe.origin, self.at(place)
        if not (probe.is_fresh or (segment and segment is self.at(origin))):
            return
        is_news = (origin, place) not in self._heard_rounds
        self._heard_rounds[origin, place] = self._probes.round
        if is_news:
            self._probes.send(ProbeKind.BROADCAST, place, vlan)
        if (place, origin) in self._heard_rounds:
            self._join({origin: probe.vlan, place: vlan})

    def port_down(self, place: Place) -> None:
        """Stop using a port. It stays on its segment, if another port still serves that."""
        self._forget_probes([place])
        if (segment := self.at(place)) and segment.uplinks[place].up:
            segment.uplinks[place] = Uplink(False, segment.uplinks[place].vlan)
            logger.warning("a segment has lost a port", extra=_fields(segment, [place]))
            if any(uplink.up for uplink in segment.uplinks.values()):
                self._on_change(segment, [place])
            else:
                self._remove(segment, list(segment.uplinks))

    def leave(self, place: Place) -> None:
        """Take a port off its segment, since it has turned out to have a cable."""
        if segment := self.at(place):
            self._remove(segment, list(segment.uplinks) if len(segment.uplinks) <= 2 else [place])

    def judge(self) -> None:
        """Once a round: take ports off their segments if probes no longer cross."""
        oldest = self._probes.round - MAX_MISSED - 1
        self._heard_rounds = {pair: n for pair, n in self._heard_rounds.items() if n >= oldest}
        for segment in list(self.by_node.values()):
            for place, uplink in segment.uplinks.items():
                audible = self._switches.live_port(place) and not self._is_blocked(place)
                audible = audible and self._switches.is_answering(place.node)
                uplink.watched = uplink.watched + 1 if audible else 0
            if strays := self._strays(segment):
                self._remove(segment, strays)

    def _strays(self, segment: Segment) -> list[Place]:
        """The ports that are cut off from the largest part. With two equal parts, all."""
        judged = [p for p, uplink in segment.uplinks.items() if uplink.watched > MAX_MISSED + 1]
        joined: UnionFind[Place] = UnionFind(judged)
        for one in judged:
            heard = self._heard_rounds
            joined.union(one, *(p for p in judged if (one, p) in heard and (p, one) in heard))
        parts = [part for part in joined.to_sets() if any(segment.uplinks[p].up for p in part)]
        parts.sort(key=len, reverse=True)
        if len(parts) > 1 and len(parts[0]) == len(parts[1]):
            return list(segment.uplinks)
        return [place for place in judged if not parts or place not in parts[0]]

    def _join(self, vlans: dict[Place, int]) -> None:
        known = [one for one in self.by_node.values() if not one.uplinks.keys().isdisjoint(vlans)]
        segment = known[0] if known else Segment(NODE_PREFIX + secrets.token_hex(4))
        for other in known[1:]:
            vlans = {place: one.vlan for place, one in other.uplinks.items() if one.up} | vlans
            self._remove(other, list(other.uplinks))
        self.by_node[segment.node] = segment
        new = []
        for place, vlan in sorted(vlans.items()):
            uplink = segment.uplinks.setdefault(place, Uplink(up=False))
            new += [] if uplink.up else [place]
            uplink.up, uplink.vlan, self._by_place[place] = True, vlan, segment
        if new:
            logger.info("ports share a segment", extra=_fields(segment, segment.uplinks))
            self._on_change(segment, new)

    def _remove(self, segment: Segment, places: list[Place]) -> None:
        if not any(one.up for place, one in segment.uplinks.items() if place not in places):
            places = list(segment.uplinks)
            del self.by_node[segment.node]
        logger.info("ports have left a segment", extra=_fields(segment, places))
        for place in places:
            del segment.uplinks[place], self._by_place[place]
        self._forget_probes(places)
        self._on_change(segment, places)

    def _forget_probes(self, places: list[Place]) -> None:
        gone = set(places)
        self._heard_rounds = {p: n for p, n in self._heard_rounds.items() if gone.isdisjoint(p)}


def _fields(segment: Segment, places: Iterable[Place]) -> dict[str, str]:
    return {"segment": segment.node, "ports": ", ".join(map(str, places))}
