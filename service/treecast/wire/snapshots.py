"""`Snapshot` to and from messages, and patches to a snapshot or to a `Graph`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.live.snapshot import Cabling, Snapshot
from treecast.topology import NO_PORT, Topology
from treecast.v1.graph_pb2 import Graph, Link, Node
from treecast.v1.stored_pb2 import GraphPatch
from treecast.wire.access_ports import encode_access_ports
from treecast.wire.graphs import decode_graph
from treecast.wire.ports import ports_of

# Each column of `Topology`, with its field, and the value that says that an item has none.
_NODE_COLUMNS = {
    "labels": ("label", ""),
    "longitudes": ("longitude", math.nan),
    "latitudes": ("latitude", math.nan),
    "down_nodes": ("down", False),
    "hosts": ("host", False),
    "access_ports": ("access_ports", ()),
}
_LINK_COLUMNS = {
    "keys": ("key", None),
    "reverse_keys": ("reverse_key", None),
    "tail_interfaces": ("tail_interface", None),
    "head_interfaces": ("head_interface", None),
    "tail_ports": ("tail_port", NO_PORT),
    "head_ports": ("head_port", NO_PORT),
    "delays_ms": ("delay_ms", math.nan),
    "capacities_mbps": ("capacity_mbps", math.nan),
    "down_links": ("down", False),
}
_REVERSE_COLUMNS = ("costs", "delays_ms", "capacities_mbps")


def decode_snapshot(graph: Graph) -> Snapshot:
    """Check a completed graph."""
    topology, links = decode_graph(graph), list(graph.links)
    ports = np.array(list(map(ports_of, links)), np.int64).reshape(-1, 2)
    return Snapshot(
        topology,
        Cabling(topology.nodes, topology.tails, topology.heads, ports),
        np.array([link.drained for link in links], np.bool_),
        np.array([link.HasField("reverse_cost") for link in links], np.bool_),
    )


def encode_snapshot(snapshot: Snapshot) -> Graph:
    topology = snapshot.topology
    graph = description_of(topology)
    graph.nodes.extend(node_at(snapshot, node) for node in range(len(topology.nodes)))
    graph.links.extend(link_at(snapshot, link) for link in range(len(topology.tails)))
    return graph


def description_of(topology: Topology) -> Graph:
    terminals = map(str, topology.terminals)
    return Graph(terminals=terminals, cost_attribute=topology.cost_attribute, notes=topology.notes)


def node_at(snapshot: Snapshot, position: int) -> Node:
    fields = _fields(snapshot.topology, _NODE_COLUMNS, position)
    fields["access_ports"] = encode_access_ports(fields.get("access_ports", ()))
    return Node(id=snapshot.cabling.nodes[position], **fields)


def link_at(snapshot: Snapshot, position: int) -> Link:
    topology, nodes = snapshot.topology, snapshot.cabling.nodes
    link = Link(
        tail=nodes[topology.tails[position]],
        head=nodes[topology.heads[position]],
        cost=topology.costs.item(position),
        drained=snapshot.drained.item(position),
        **_fields(topology, _LINK_COLUMNS, position),
    )
    back = link.cost if topology.reverse_costs is None else topology.reverse_costs.item(position)
    link.one_way = math.isnan(back)
    if snapshot.two_costs[position]:
        link.reverse_cost = back
    for name in _REVERSE_COLUMNS[1:]:
        if (column := getattr(topology, f"reverse_{name}")) is not None:
            field, back = _LINK_COLUMNS[name][0], column.item(position)
            if not math.isnan(back) and back != getattr(link, field):
                setattr(link, f"reverse_{field}", back)
    for end, port in zip(("tail", "head"), snapshot.cabling.ports[position].tolist(), strict=True):
        if port and not link.HasField(f"{end}_port"):  # type: ignore[arg-type]
            setattr(link, f"assigned_{end}_port", port)
    return link


def patch_graph(graph: Graph, patch: GraphPatch) -> None:
    parts: Any = (
        (graph.nodes, patch.replaced_nodes, patch.removed_nodes, patch.added_nodes),
        (graph.links, patch.replaced_links, patch.removed_links, patch.added_links),
    )
    for items, replaced, removed, added in parts:
        for position, item in replaced.items():
            items[position].CopyFrom(item)
        for position in reversed(removed):
            del items[position]
        items.extend(added)
    if patch.HasField("description"):
        del graph.terminals[:], graph.notes[:]
        graph.cost_attribute = ""
        graph.MergeFrom(patch.description)


def patch_snapshot(old: Snapshot, patch: GraphPatch) -> Snapshot:
    """Check and decode only what the patch holds, and splice it into the columns."""
    topology = old.topology
    nodes = _Splice(
        len(topology.nodes), patch.replaced_nodes, patch.removed_nodes, patch.added_nodes
    )
    links = _Splice(
        len(topology.tails), patch.replaced_links, patch.removed_links, patch.added_links
    )
    ends = dict.fromkeys(end for link in links.items for end in (link.tail, link.head))
    node_part = decode_graph(Graph(nodes=nodes.items))
    part = decode_snapshot(Graph(nodes=(Node(id=end) for end in ends), links=links.items))

    columns: dict[str, Any] = {}
    for splice, new, names in (
        (nodes, node_part, _NODE_COLUMNS),
        (links, part.topology, _LINK_COLUMNS),
    ):
        for name, (_, blank) in names.items():
            columns[name] = splice.column(getattr(topology, name), getattr(new, name), blank)
    columns["costs"] = links.apply(topology.costs, part.topology.costs)
    for name in _REVERSE_COLUMNS:
        backs = [getattr(one, f"reverse_{name}") for one in (topology, part.topology)]
        if any(back is not None for back in backs):
            was, now = (
                getattr(one, name) if back is None else back
                for one, back in zip((topology, part.topology), backs, strict=True)
            )
            back = links.column(was, now, math.nan, drop_blank=False)
            ahead = columns[name]
            same = back is None or (
                ahead is not None and np.array_equal(back, ahead, equal_nan=True)
            )
            columns[f"reverse_{name}"] = None if same else back

    cabling = old.cabling
    if (
        nodes.resizes
        or links.resizes
        or not np.array_equal(cabling.ports[links.at], part.cabling.ports)
    ):
        ids = nodes.apply(topology.nodes, node_part.nodes) if nodes.resizes else topology.nodes
        ends_now = (_ends(old, nodes, links, part, end) for end in ("tails", "heads"))
        columns["nodes"], columns["tails"], columns["heads"] = ids, *ends_now
        ports = links.apply(cabling.ports, part.cabling.ports)
        cabling = Cabling(ids, columns["tails"], columns["heads"], ports)
    if patch.HasField("description"):
        given = patch.description
        columns |= {"terminals": list(given.terminals), "notes": tuple(given.notes)}
        columns["cost_attribute"] = given.cost_attribute
    return Snapshot(
        replace(topology, **columns),
        cabling,
        links.apply(old.drained, part.drained),
        links.apply(old.two_costs, part.two_costs),
    )


class _Splice:
    """What a patch does to the columns of the nodes, or of the links."""

    def __init__(self, count: int, replaced: Any, removed: Sequence[int], added: Any) -> None:
        self._count, self.removed = count, np.array(removed, np.intp)
        self.at = np.array(sorted(replaced), np.intp)
        self.items = [*(replaced[position] for position in self.at.tolist()), *added]
        self.resizes = bool(removed or added)

    def column(self, old: Any, new: Any, blank: object, drop_blank: bool = True) -> Any:
        """`None` stands for a column that is blank throughout."""
        if not (self.items or self.resizes) or (old is None and new is None):
            return old
        if blank in (None, "", ()):
            values = self.apply(old or [blank] * self._count, new or [blank] * len(self.items))
            if values.count(blank) == len(values):
                return None
            return old if values == old else values
        old = np.full(self._count, blank) if old is None else old
        values = self.apply(old, np.full(len(self.items), blank) if new is None else new)
        blanks = np.isnan(values) if values.dtype.kind == "f" else values == blank
        return None if drop_blank and blanks.all() else values

    def apply(self, old: Any, new: Any) -> Any:
        """For an array or a list. `new` has a value for each of `items`."""
        replacing, adding = new[: len(self.at)], new[len(self.at) :]
        values = old.copy()
        if isinstance(values, list):
            for position, value in zip(self.at.tolist(), replacing, strict=True):
                values[position] = value
            for position in reversed(self.removed.tolist()):
                del values[position]
            return values + adding
        values[self.at] = replacing
        return (
            np.concatenate((np.delete(values, self.removed, 0), adding)) if self.resizes else values
        )


def _ends(old: Snapshot, nodes: _Splice, links: _Splice, part: Snapshot, end: str) -> NDArray[Any]:
    count, known = len(old.topology.nodes), old.cabling.positions
    added = {node.id: count + index for index, node in enumerate(nodes.items[len(nodes.at) :])}
    places = [added[name] if name in added else known[name] for name in part.cabling.nodes]
    new = np.array(places, np.int32)[getattr(part.topology, end)]
    ends = links.apply(getattr(old.topology, end), new)
    shifted: NDArray[Any] = (ends - nodes.removed.searchsorted(ends)).astype(np.int32)
    return shifted


def _fields(topology: Topology, columns: Any, position: int) -> dict[str, Any]:
    fields = {}
    for name, (field, blank) in columns.items():
        if (column := getattr(topology, name)) is not None:
            value = column[position] if isinstance(column, list) else column.item(position)
            if value != blank and not (isinstance(value, float) and math.isnan(value)):
                fields[field] = value
    return fields
