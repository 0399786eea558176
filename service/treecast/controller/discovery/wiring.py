"""What each port leads to: a cable, a segment, or hosts. Probes tell them apart."""

import logging
from collections.abc import Callable

from treecast.controller.addresses import Place
from treecast.controller.discovery.links import Ends, Links
from treecast.controller.discovery.lldp import ProbeKind
from treecast.controller.discovery.probes import MAX_MISSED, Probe, Probes
from treecast.controller.discovery.segments import Segment, Segments
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches

logger = logging.getLogger(__name__)

ROUNDS_PER_HOST_PROBE = 5


class Wiring:
    """The links and the segments, and the probing of every live port."""

    def __init__(
        self,
        switches: ConnectedSwitches,
        metrics: ControllerMetrics,
        hold_seconds: float,
        *,
        is_blocked: Callable[[Place], bool],
        on_link: Callable[[Ends], None],
        on_segment: Callable[[Segment, list[Place]], None],
    ) -> None:
        self._switches, self._on_link = switches, on_link
        self._probes = Probes(switches, metrics)
        self.links = Links(switches, self._probes, metrics, hold_seconds, self._link_changed)
        self.segments = Segments(switches, self._probes, is_blocked, on_segment)
        self._up_rounds: dict[Place, int] = {}
        self._failure_round = -MAX_MISSED - 1

    def places(self, node: str) -> list[Place]:
        """The ports of a switch of which anything is known."""
        live = [place for place in self._up_rounds if place.node == node]
        return live + self.links.places(node) + self.segments.places(node)

    def has_failed(self, place: Place) -> bool:
        """Whether the port has a link or a segment from which nothing can come."""
        if segment := self.segments.at(place):
            return not segment.uplinks[place].up
        link = self.links.at(place)
        states = [link.up, *(self._switches.is_up(end.node) for end in link.ends)] if link else []
        return False in states

    def port_up(self, place: Place) -> None:
        """Start to probe a port."""
        self._up_rounds[place] = self._probes.round
        self._probe(place)

    def port_down(self, place: Place) -> None:
        """Stop probing a port, and fail what it led to."""
        self._up_rounds.pop(place, None)
        self.links.port_down(place)
        self.segments.port_down(place)

    def switch_lost(self, node: str) -> None:
        """Ask a switch's neighbours at once whether it still forwards."""
        for place in self.links.places(node):
            if link := self.links.at(place):
                for end in link.ends:
                    self.links.probe(end)

    def probe_all(self) -> None:
        """One round. Ports that lead to hosts are probed in every fifth.

        For a while after a failure all are, since spanning tree may then open another port.
        """
        self._probes.next_round()
        self.links.judge()
        self.segments.judge()
        number = self._probes.round
        for place, up_round in self._up_rounds.items():
            is_recent = number - max(up_round, self._failure_round) <= MAX_MISSED
            is_due = is_recent or (number - up_round) % ROUNDS_PER_HOST_PROBE == 0
            if is_due or self.links.at(place) or self.segments.at(place):
                self._probe(place)

    def receive(self, place: Place, vlan: int, frame: bytes) -> None:
        """Act on a frame that may be a probe."""
        if not (probe := self._probes.redeem(place, frame)):
            return
        link = self.links.at(place)
        if link and probe.origin in link.ends:
            self.links.receive(probe, place)
        elif probe.kind is ProbeKind.BROADCAST:
            if self._are_free_of_cables(probe, place):
                self.segments.receive(probe, place, vlan)
        elif not self._is_shared(probe.origin, place):
            self.links.receive(probe, place)

    def share(self, place: Place) -> None:
        """Find a link anew as a segment, since it has turned out to have hosts on it."""
        if link := self.links.at(place):
            logger.info("a link has hosts on it", extra={"port": str(place)})
            self.links.forget(link.ends)
            self.segments.probe(place)

    def _probe(self, place: Place) -> None:
        self.links.probe(place)
        link = self.links.at(place)
        # A stored link may lead through an ordinary switch, which only a broadcast crosses.
        if not (link and link.is_direct):
            self.segments.probe(place)

    def _are_free_of_cables(self, probe: Probe, place: Place) -> bool:
        """Whether two ports that a broadcast joins may form a segment.

        A link there is forgotten if it is down, or if a port without one reaches it, as on a hub.
        """
        if self.links.is_pending(probe.origin, place):
            return False
        at_origin, at_place = self.links.at(probe.origin), self.links.at(place)
        links = [link for link in (at_origin, at_place) if link]
        ends = [end for link in links for end in link.ends]
        if not all(self._switches.is_answering(end.node) for end in ends):
            return False  # A switch without its controller may flood.
        if links and not probe.is_fresh:
            return False
        if at_origin and any(link.up is not False for link in links):
            return False
        for link in links:
            self.links.forget(link.ends)
        return True

    def _is_shared(self, one: Place, other: Place) -> bool:
        """Whether LLDP between two ports is no proof of a cable. A hub passes it on too."""
        segment = self.segments.at(one)
        if segment is None or segment is not self.segments.at(other):
            return False
        is_early = self.links.is_new(one.node) or self.links.is_new(other.node)
        return is_early or len(segment.uplinks) > 2 or self.links.has_hosts(one, other)

    def _link_changed(self, ends: Ends) -> None:
        if link := self.links.at(ends[0]):
            for place in ends:
                self.segments.leave(place)
            if link.up is False:
                self._failure_round = self._probes.round
        self._on_link(ends)
