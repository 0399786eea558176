"""Applying a network's events to its graph."""

from collections import defaultdict
from collections.abc import Iterable

from treecast.errors import InvalidInputError
from treecast.groups.ports import assign_ports, ports_of
from treecast.names import find_nodes
from treecast.v1 import graph_pb2, topology_service_pb2
from treecast.wire.graphs import decode_graph


def apply_changes(
    graph: graph_pb2.Graph, changes: Iterable[topology_service_pb2.TopologyChange]
) -> graph_pb2.Graph:
    """Return a changed copy of a graph whose links all have ports."""
    editor = _Editor(graph)
    for number, change in enumerate(changes):
        try:
            editor.apply(change)
        except InvalidInputError as error:
            error.field = f"changes[{number}]"
            raise
    return editor.finish()


class _Editor:
    """Indexes the graph once, so that a batch of changes takes no longer than its size."""

    def __init__(self, graph: graph_pb2.Graph) -> None:
        self._graph = graph_pb2.Graph()
        self._graph.CopyFrom(graph)
        self._nodes = {node.id: node for node in self._graph.nodes}
        self._links: dict[int, graph_pb2.Link] = {}
        self._incident: defaultdict[str, list[int]] = defaultdict(list)
        self._next_number = 0
        for link in self._graph.links:
            self._index(link)

    def apply(self, change: topology_service_pb2.TopologyChange) -> None:
        match change.WhichOneof("change"):
            case "add_node":
                if change.add_node.id in self._nodes:
                    raise InvalidInputError(f"there is a node {change.add_node.id!r} already")
                node = self._nodes[change.add_node.id] = graph_pb2.Node()
                node.CopyFrom(change.add_node)
            case "remove_node":
                node_id = self._node(change.remove_node)
                del self._nodes[node_id]
                for number in self._incident.pop(node_id, ()):
                    self._links.pop(number, None)
            case "node_down":
                self._nodes[self._node(change.node_down)].down = True
            case "node_up":
                self._nodes[self._node(change.node_up)].down = False
            case "add_link":
                self._add_link(change.add_link)
            case "remove_link":
                del self._links[self._select(change.remove_link)]
            case "link_down":
                self._links[self._select(change.link_down)].down = True
            case "link_up":
                self._links[self._select(change.link_up)].down = False
            case "set_cost":
                self._set_cost(change.set_cost)
            case _:
                raise InvalidInputError("a change is empty")

    def finish(self) -> graph_pb2.Graph:
        graph = graph_pb2.Graph(
            nodes=self._nodes.values(),
            links=self._links.values(),
            terminals=[node for node in self._graph.terminals if node in self._nodes],
            cost_attribute=self._graph.cost_attribute,
            notes=self._graph.notes,
        )
        assign_ports(graph)
        return graph

    def _index(self, link: graph_pb2.Link) -> None:
        self._links[self._next_number] = link
        for node in {link.tail, link.head}:
            self._incident[node].append(self._next_number)
        self._next_number += 1

    def _node(self, name: str) -> str:
        if name in self._nodes:
            return name
        nodes = decode_graph(graph_pb2.Graph(nodes=self._nodes.values()))
        return str(nodes.nodes[find_nodes(nodes, [name], "changes")[0]])

    def _ends(self, node: str) -> list[tuple[int, int, str]]:
        """The number, the port and the far node of each link at a node."""
        ends = []
        for number in self._incident[node]:
            if (link := self._links.get(number)) is not None:
                tail_port, head_port = ports_of(link)
                near_tail = link.tail == node
                end = (tail_port, link.head) if near_tail else (head_port, link.tail)
                ends.append((number, *end))
        return ends

    def _select(self, selector: topology_service_pb2.LinkSelector) -> int:
        tail = self._node(selector.tail)
        head = self._node(selector.head) if selector.head else None
        by_port, by_key = selector.HasField("tail_port"), selector.HasField("key")
        matches = {
            number: port
            for number, port, far in self._ends(tail)
            if head in (None, far)
            and (not by_port or port == selector.tail_port)
            and (not by_key or selector.key in _keys(self._links[number]))
        }
        if len(matches) == 1:
            return next(iter(matches))
        what = f"between {tail!r} and {head!r}" if head else f"at {tail!r}"
        what += f" on port {selector.tail_port}" if by_port else ""
        what += f" with the key {selector.key!r}" if by_key else ""
        if not matches:
            raise InvalidInputError(f"there is no link {what}")
        ports = ", ".join(map(str, matches.values()))
        raise InvalidInputError(
            f"there are {len(matches)} links {what}; pick one by its port at {tail!r}: {ports}"
        )

    def _add_link(self, given: graph_pb2.Link) -> None:
        link = graph_pb2.Link()
        link.CopyFrom(given)
        link.tail, link.head = self._node(given.tail), self._node(given.head)
        if not link.HasField("cost"):
            if self._graph.cost_attribute != "hops":
                raise InvalidInputError(f"the new link {link.tail!r} - {link.head!r} needs a cost")
            link.cost = 1
        for node, port in zip((link.tail, link.head), ports_of(link), strict=True):
            for _, taken, far in self._ends(node):
                if port and port == taken:
                    raise InvalidInputError(f"port {port} of {node!r} already leads to {far!r}")
        self._index(link)

    def _set_cost(self, change: topology_service_pb2.LinkCost) -> None:
        if not change.HasField("cost"):
            raise InvalidInputError("set_cost needs a cost")
        link = self._links[self._select(change.link)]
        back = change.reverse_cost if change.HasField("reverse_cost") else None
        if back is None and not link.one_way and not link.HasField("reverse_cost"):
            link.cost = change.cost
            return
        forward = link.tail == self._node(change.link.tail)
        cost, reverse_cost = (change.cost, back) if forward else (back, change.cost)
        if cost is not None:
            link.cost = cost
        if reverse_cost is not None:
            link.reverse_cost, link.one_way = reverse_cost, False


def _keys(link: graph_pb2.Link) -> tuple[str, str]:
    return link.key, link.reverse_key or link.key
