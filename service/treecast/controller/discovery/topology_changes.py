"""Comparing a stored topology with what the switches show."""

import re
from collections.abc import Callable, Iterator, Mapping

from networkx.utils import UnionFind

from treecast.controller.addresses import Place
from treecast.controller.discovery.links import DiscoveredLink, Ends, ends_of
from treecast.controller.discovery.segments import HOSTS_PORT, NODE_PREFIX, Segment
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.v1 import graph_pb2
from treecast.v1.topology_service_pb2 import LinkCapacity, LinkSelector, TopologyChange

_SEGMENT_COST = 1000


class StoredTopology:
    """The switches of a graph, its links and its segments. Host nodes take no part."""

    def __init__(self, graph: graph_pb2.Graph, discovered: bool = False) -> None:
        """Only a topology that was `discovered` has segments."""
        self.nodes = {node.id: node for node in graph.nodes if not node.host}
        self.segments: dict[str, dict[Place, graph_pb2.Link]] = {
            node: {} for node in self.nodes if discovered and node.startswith(NODE_PREFIX)
        }
        """Each segment's links, by their ports on the switches."""
        for node in self.segments:
            del self.nodes[node]
        self.links: dict[Ends, graph_pb2.Link] = {}
        for link in graph.links:
            if link.tail in self.nodes and link.head in self.nodes:
                self.links[ends_of(*_places(link))] = link
            elif link.tail in self.nodes and link.head in self.segments:
                self.segments[link.head][_places(link)[0]] = link
        self.link_ports = {p for ends in (*self.links, *self.segments.values()) for p in ends}

    @property
    def outline(self) -> object:
        """What decides where members can be: the nodes, their states, and the links' ports."""
        down = {node.id: node.down for node in self.nodes.values()}
        return down, self.segments.keys(), self.link_ports

    def takes_host(self, place: Place) -> bool:
        """Whether the server accepts a member there."""
        if place.node in self.segments:
            return place.port == HOSTS_PORT
        return place.node in self.nodes and place not in self.link_ports

    def find(self, datapath_id: int, name: str) -> str | None:
        """The node whose ID spells the datapath ID, or else the one that has the switch's name."""
        nodes = self.nodes.values()
        for matches in (
            [node.id for node in nodes if _datapath_id(node.id) == datapath_id],
            [node.id for node in nodes if name == node.id],
            [node.id for node in nodes if name and name == node.label],
        ):
            if len(matches) == 1:
                return matches[0]
        return None


def state_changes(
    stored: StoredTopology, switches: ConnectedSwitches, links: Mapping[Ends, DiscoveredLink]
) -> Iterator[TopologyChange]:
    """What has gone up or down. What is not yet known stays as it is."""
    for node in stored.nodes.values():
        if switches.is_up(node.id) is node.down:
            yield (
                TopologyChange(node_up=node.id) if node.down else TopologyChange(node_down=node.id)
            )
    avoided = avoided_links(switches, links)
    for ends, link in stored.links.items():
        up = links[ends].up if ends in links and ends not in avoided else False
        if up is link.down:
            selector = _selector(ends)
            yield TopologyChange(link_up=selector) if up else TopologyChange(link_down=selector)


def avoided_links(switches: ConnectedSwitches, links: Mapping[Ends, DiscoveredLink]) -> set[Ends]:
    """The flapping links that stay down for now. One that is the only way is used all the same."""
    joined: UnionFind[str] = UnionFind()
    avoided = set()
    for link in sorted(links.values(), key=lambda one: (one.is_held, one.failures)):
        tail, head = (end.node for end in link.ends)
        if link.is_held and joined[tail] == joined[head]:
            avoided.add(link.ends)
        elif link.up and False not in (switches.is_up(tail), switches.is_up(head)):
            joined.union(tail, head)
    return avoided


def segment_losses(
    stored: StoredTopology, segments: Mapping[str, Segment]
) -> Iterator[TopologyChange]:
    """The segments and their ports that have gone, or have gone down or up."""
    for node, links in stored.segments.items():
        if node not in segments:
            yield TopologyChange(remove_node=node)
            continue
        for place, link in links.items():
            selector = LinkSelector(tail=place.node, tail_port=place.port, head=node)
            if (uplink := segments[node].uplinks.get(place)) is None:
                yield TopologyChange(remove_link=selector)
            elif uplink.up and link.down:
                yield TopologyChange(link_up=selector)
            elif not (uplink.up or link.down):
                yield TopologyChange(link_down=selector)


def segment_growth(
    stored: StoredTopology,
    switches: ConnectedSwitches,
    segments: Mapping[str, Segment],
    has_member: Callable[[Place], bool],
) -> Iterator[TopologyChange]:
    """New segments, and their new ports once no group has a member there.

    Hosts can pose as a segment. So its links cost more than all cables together, and no tree
    crosses it where cables would do. Among segments, the older is the cheaper.
    """
    for age, (node, segment) in enumerate(segments.items(), 1):
        if node not in stored.segments:
            yield TopologyChange(add_node=graph_pb2.Node(id=node))
        links = stored.segments.get(node, {})
        number = max((link.head_port for link in links.values()), default=HOSTS_PORT)
        for place, uplink in segment.uplinks.items():
            port = switches.live_port(place)
            if place not in links and uplink.up and port and not has_member(place):
                number += 1
                new = graph_pb2.Link(
                    tail=place.node,
                    tail_port=place.port,
                    head=node,
                    head_port=number,
                    cost=age * _SEGMENT_COST + sum(link.cost for link in stored.links.values()),
                    capacity_mbps=port.speed_mbps or None,
                )
                yield TopologyChange(add_link=new)


def growth(
    stored: StoredTopology, switches: ConnectedSwitches, links: Mapping[Ends, DiscoveredLink]
) -> Iterator[TopologyChange]:
    """New switches, new and moved cables, and port speeds. Costs and draining are the user's."""
    for node, switch in switches.connected.items():
        if node not in stored.nodes:
            yield TopologyChange(add_node=graph_pb2.Node(id=node, label=switch.name))
    for ends in stored.links.keys() - links.keys():
        yield TopologyChange(remove_link=_selector(ends))
    for ends, link in links.items():
        ports = [port for port in map(switches.live_port, ends) if port]
        if not link.up or len(ports) < 2:
            continue
        speed = min((port.speed_mbps for port in ports if port.speed_mbps), default=None)
        if ends not in stored.links:
            (tail, tail_port), (head, head_port) = ends
            new = graph_pb2.Link(
                tail=tail,
                tail_port=tail_port,
                head=head,
                head_port=head_port,
                cost=1,
                capacity_mbps=speed,
            )
            yield TopologyChange(add_link=new)
        elif speed and speed != stored.links[ends].capacity_mbps:
            capacity = LinkCapacity(link=_selector(ends), capacity_mbps=speed)
            yield TopologyChange(set_capacity=capacity)


def _selector(ends: Ends) -> LinkSelector:
    return LinkSelector(tail=ends[0].node, tail_port=ends[0].port, head=ends[1].node)


def _places(link: graph_pb2.Link) -> tuple[Place, Place]:
    return (
        Place(link.tail, link.tail_port if link.HasField("tail_port") else link.assigned_tail_port),
        Place(link.head, link.head_port if link.HasField("head_port") else link.assigned_head_port),
    )


def _datapath_id(node: str) -> int | None:
    """As Ryu, ONOS, Floodlight and OpenDaylight write it."""
    if re.fullmatch(r"(?i)(of:)?[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){7}", node):
        return int(node.lower().removeprefix("of:").replace(":", ""), 16)
    found = re.fullmatch(r"openflow:([0-9]{1,20})", node)
    return int(found[1]) if found else None
