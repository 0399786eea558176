"""Sites: the places where hosts are. A site is a port that has no link, or a whole segment."""

from collections.abc import Iterable, Iterator, Set

from treecast.controller.addresses import Place, PortName
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.openflow.switches import ConnectedSwitches


class Sites:
    """Finds a port's site and a site's ports, and sends frames to sites."""

    def __init__(self, switches: ConnectedSwitches, wiring: Wiring) -> None:
        self._switches, self._links, self._segments = switches, wiring.links, wiring.segments

    def __iter__(self) -> Iterator[Place]:
        for node in self._switches.connected:
            for place in self._switches.live_places(node):
                if not (self._links.at(place) or self._segments.at(place)):
                    yield place
        yield from (segment.site for segment in self._segments.by_node.values())

    def of(self, place: Place) -> Place:
        """The site that a port leads to."""
        segment = self._segments.at(place)
        return segment.site if segment else place

    def is_segment(self, site: Place) -> bool:
        """Whether the site is a segment, and so may have several ports."""
        return site.node in self._segments.by_node

    def ports(self, site: Place) -> list[Place]:
        """All of a site's ports, whether they work or not."""
        segment = self._segments.by_node.get(site.node)
        return list(segment.uplinks) if segment else [site]

    def working_ports(self, site: Place) -> list[Place]:
        """Those that lead to the site at present, as far as is known."""
        segment = self._segments.by_node.get(site.node)
        ports = [place for place, one in segment.uplinks.items() if one.up] if segment else [site]
        return [place for place in ports if self._switches.is_up(place.node) is not False]

    def designated_port(self, site: Place) -> Place | None:
        """The one port by which the controller talks with a site's hosts.

        What it sends to a segment comes back on the other ports, so only this one is listened to.
        """
        live = filter(self._switches.live_port, self.working_ports(site))
        return max(live, key=lambda place: self._switches.is_answering(place.node), default=None)

    def carries(self, site: Place, vlan: int) -> bool:
        """Whether the policy lets a site be in a VLAN."""
        plan = self._switches.plan
        return any(plan(node).carries(port, vlan) for node, port in self.ports(site))

    def is_among(self, site: Place, names: Set[PortName] | None) -> bool:
        """Whether a list of the policy has a site. No list has all.

        A site passes until its switch has been seen, so that a restart cuts nothing.
        """
        if names is None:
            return True
        plans = [(self._switches.plans.get(node), port) for node, port in self.ports(site)]
        return any(not (plan and names.isdisjoint(plan.names.get(p, ()))) for plan, p in plans)

    def named(self, names: Set[PortName]) -> set[Place]:
        """The sites that a list of the policy has, among those of the switches that were seen."""
        places = (
            Place(node, port)
            for node, plan in self._switches.plans.items()
            for port, own in plan.names.items()
            if not names.isdisjoint(own)
        )
        return {self.of(place) for place in places if not self._links.at(place)}

    def send(self, sites: Iterable[Place], frame: bytes, vlan: int) -> int:
        """Send a frame once to each site that is in its VLAN. Return the number of messages."""
        ports = filter(None, map(self.designated_port, sites))
        chosen = [place for place in ports if self.carries(place, vlan)]
        return self._switches.send(chosen, frame, vlan)
