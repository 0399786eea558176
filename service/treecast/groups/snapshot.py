"""A graph at one moment, with what is derived from it."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from treecast.groups.ports import ports_of
from treecast.topology import Topology
from treecast.v1 import graph_pb2
from treecast.wire.graphs import decode_graph


class Arc(NamedTuple):
    """One direction of a working link."""

    parent: str
    parent_port: int
    child: str
    child_port: int
    cost: float
    link: int
    """The position in the graph's links."""


class Snapshot:
    """A checked graph, which nobody may change from here on."""

    def __init__(self, graph: graph_pb2.Graph) -> None:
        self.graph = graph
        self.topology: Topology = decode_graph(graph)
        """All nodes, and the links that work."""
        self.positions: Sequence[int] = range(len(graph.links))
        """Where each link of `topology` stands in `graph`."""
        self.down_nodes = down = frozenset(node.id for node in graph.nodes if node.down)
        if down or any(link.down for link in graph.links):
            self.positions = [
                position
                for position, link in enumerate(graph.links)
                if not (link.down or link.tail in down or link.head in down)
            ]
            self.topology = decode_graph(graph, [graph.links[at] for at in self.positions])

    @cached_property
    def nodes(self) -> frozenset[str]:
        return frozenset(node.id for node in self.graph.nodes)

    @cached_property
    def link_ports(self) -> frozenset[tuple[str, int]]:
        """The nodes and ports that links take, working or not."""
        links = self.graph.links
        return frozenset(
            end
            for link in links
            for end in zip((link.tail, link.head), ports_of(link), strict=True)
        )

    @cached_property
    def arcs(self) -> Mapping[str, Sequence[Arc]]:
        """The ways out of each node."""
        arcs = defaultdict(list)
        for position in self.positions:
            link = self.graph.links[position]
            tail, head, (tail_port, head_port) = link.tail, link.head, ports_of(link)
            arcs[tail].append(Arc(tail, tail_port, head, head_port, link.cost, position))
            if not link.one_way:
                back = link.reverse_cost if link.HasField("reverse_cost") else link.cost
                arcs[head].append(Arc(head, head_port, tail, tail_port, back, position))
        return dict(arcs)

    @cached_property
    def arc_by_ports(self) -> Mapping[tuple[str, int, str, int], Arc]:
        """Arcs by their nodes and ports, which unlike positions stay the same across revisions."""
        return {arc[:4]: arc for arcs in self.arcs.values() for arc in arcs}

    def joins(self, one: Hashable, other: Hashable) -> bool:
        """Whether a working link runs between two nodes, in either direction."""
        return any(
            arc.child == far
            for near, far in ((one, other), (other, one))
            for arc in self.arcs.get(str(near), ())
        )
