"""One revision of a topology as the console draws and names it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from treecast.errors import UnknownNodeError
from treecast.names import find_nodes
from treecast.report.drawing import Drawing, Pair, pair
from treecast.report.layout import Layout, lay_out
from treecast.v1.graph_pb2 import Graph, Link, Node
from treecast.v1.load_service_pb2 import LinkUse
from treecast.wire.graphs import decode_graph
from treecast.wire.ports import ports_of

MAX_NODES, MAX_LINKS = 5_000, 25_000
"""A larger topology is neither read nor drawn. Its groups and runs are still shown."""

Uses = dict[tuple[str, int], LinkUse]
"""What leaves each node by each port."""


class Cable(NamedTuple):
    """A link as seen from one of its ends."""

    link: Link
    near: str
    port: int
    interface: str
    far: str
    far_port: int
    far_interface: str
    capacity_mbps: float | None
    """Away from `near`."""


class Network:
    """A graph with its drawing. Nodes keep the places that they had in the `former` revision."""

    def __init__(self, graph: Graph, former: "Network | None") -> None:
        self.graph, self.topology = graph, decode_graph(graph)
        self.nodes: dict[str, Node] = {node.id: node for node in graph.nodes}
        self._places = {node_id: place for place, node_id in enumerate(self.nodes)}
        self._links_at: defaultdict[str, list[Link]] = defaultdict(list)
        self._lines: dict[Pair, list[Link]] = {}
        for link in graph.links:
            for end in {link.tail, link.head}:
                self._links_at[end].append(link)
            if link.tail != link.head:
                ends = pair(self._places[link.tail], self._places[link.head])
                self._lines.setdefault(ends, []).append(link)
        self._layout: Layout = self._kept_layout(former) or self._new_layout()

    def label(self, node_id: str) -> str:
        """What people call a node, which may be gone."""
        return self.nodes[node_id].label or node_id if node_id in self.nodes else node_id

    def find(self, name: str) -> str:
        """The ID of a node that is named by ID or label."""
        return str(self.topology.nodes[find_nodes(self.topology, [name], "node")[0]])

    def cables(self, node_id: str) -> list[Cable]:
        """A node's links, in the order of its ports."""
        cables = [_cable(link, link.tail == node_id) for link in self._links_at.get(node_id, ())]
        return sorted(cables, key=lambda cable: cable.port)

    def cables_between(self, near: str, far: str) -> list[Cable]:
        """The links between two nodes, of which there must be one."""
        near, far = self.find(near), self.find(far)
        if cables := [cable for cable in self.cables(near) if cable.far == far]:
            return cables
        raise UnknownNodeError(f"there is no link between {self.label(near)} and {self.label(far)}")

    def all_cables(self) -> list[Cable]:
        """Each link, from its tail."""
        return [_cable(link, True) for link in self.graph.links]

    def state_of(self, link: Link) -> str:
        """`down`, also if an end is; `drained`; or `up`."""
        if link.down or self.nodes[link.tail].down or self.nodes[link.head].down:
            return "down"
        return "drained" if link.drained else "up"

    def drawing(self) -> dict[str, Any]:
        """The nodes and lines, as the report's scripts read them."""
        ids, none = list(self.nodes), np.empty(0, np.int64)
        drawing = Drawing(
            positions=np.arange(len(ids)),
            ids=ids,
            labels=list(map(self.label, ids)),
            layout=self._layout,
            lines={ends: line for line, ends in enumerate(self._lines)},
            link_lines=none,
            source=-1,
            receivers=[],
            branches=[],
            omissions=[],
        )
        hosts = [place for place, node in enumerate(self.nodes.values()) if node.host]
        return {
            "nodes": drawing.node_columns() | {"hosts": hosts},
            "lines": {"ends": list(chain.from_iterable(self._lines))},
        }

    def conditions(self, uses: Uses) -> dict[str, Any]:
        """For each line its state and its busiest direction, and the nodes that are down."""
        states, shares, reserved, trees = [], [], [], []
        for links in self._lines.values():
            found = {self.state_of(link) for link in links}
            worst = "down" if "down" in found else "drained" if "drained" in found else "up"
            states.append(worst if len(found) == 1 else f"partly {worst}")
            ways = [use for link in links for use in uses_of(link, uses)]
            shares.append(fullest_share(ways))
            reserved.append(max((use.reserved_mbps for use in ways), default=0))
            trees.append(sum(use.trees for use in ways))
        down = [place for place, node in enumerate(self.nodes.values()) if node.down]
        return {"states": states, "shares": shares, "reserved": reserved, "trees": trees} | {
            "downNodes": down
        }

    def _kept_layout(self, former: "Network | None") -> Layout | None:
        """The former places, unless a node is new or has moved, or two are newly joined."""
        if former is None or not self.nodes or not self.nodes.keys() <= former.nodes.keys():
            return None
        for node in self.nodes.values():
            was = former.nodes[node.id]
            if (node.longitude, node.latitude) != (was.longitude, was.latitude):
                return None
        places = [former._places[node_id] for node_id in self.nodes]
        if any(pair(places[a], places[b]) not in former._lines for a, b in self._lines):
            return None
        return replace(former._layout, x=former._layout.x[places], y=former._layout.y[places])

    def _new_layout(self) -> Layout:
        if not self.nodes:
            return Layout(np.empty(0), np.empty(0))
        tails, heads = np.array(list(self._lines), np.int64).reshape(-1, 2).T
        topology, names = self.topology, list(map(self.label, self.nodes))
        x, y = topology.longitudes, topology.latitudes
        return lay_out(len(names), tails, heads, x, y, names, topology.hosts)


def uses_of(link: Link, uses: Uses) -> list[LinkUse]:
    """The directions of a link that some group uses."""
    return [
        uses[end] for end in zip((link.tail, link.head), ports_of(link), strict=True) if end in uses
    ]


def fullest_share(uses: Iterable[LinkUse]) -> float | None:
    """The largest reserved share of what is reservable. `None` if none of them has a limit."""
    shares = [
        use.reserved_mbps / use.reservable_mbps
        if use.reservable_mbps
        else float(use.reserved_mbps > 0)
        for use in uses
        if use.HasField("reservable_mbps")
    ]
    return round(max(shares), 4) if shares else None


def _cable(link: Link, from_tail: bool) -> Cable:
    tail_port, head_port = ports_of(link)
    tail, head = (
        (link.tail, tail_port, link.tail_interface),
        (link.head, head_port, link.head_interface),
    )
    capacity = link.capacity_mbps if link.HasField("capacity_mbps") else None
    if from_tail:
        return Cable(link, *tail, *head, capacity)
    back = link.reverse_capacity_mbps if link.HasField("reverse_capacity_mbps") else capacity
    return Cable(link, *head, *tail, back)
