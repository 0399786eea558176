"""Turning a request's changes into a patch, at a cost in proportion to what they touch.

`treecast.editor` interprets the events that timelines have too. What only a stored topology has is
done here: draining, capacities, headroom, access ports and the numbering of new ports.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Any

from google.protobuf.message import Message

from treecast.editor import LINK_EVENTS, NODE_EVENTS, Editor
from treecast.errors import InvalidInputError
from treecast.live.snapshot import Snapshot
from treecast.v1 import topology_service_pb2 as pb
from treecast.v1.graph_pb2 import AccessPort, Link, Node
from treecast.v1.stored_pb2 import GraphPatch
from treecast.wire.access_ports import decode_access_ports, take_over_access_port
from treecast.wire.ports import FIRST_ASSIGNED_PORT, assign_ports
from treecast.wire.snapshots import description_of, link_at, node_at

MemberPorts = Callable[[str], Iterable[int]]
"""The access ports that groups use on a node."""


def patch_for(
    snapshot: Snapshot,
    headroom: float,
    changes: Iterable[pb.TopologyChange],
    member_ports: MemberPorts,
) -> tuple[GraphPatch, float]:
    """The patch, which is empty if the graph stays as it was, and the new headroom."""
    builder = _PatchBuilder(snapshot, member_ports)
    for number, change in enumerate(changes):
        try:
            if change.HasField("set_headroom"):
                headroom = checked_headroom(change.set_headroom)
            else:
                builder.apply(change)
        except InvalidInputError as error:
            error.field = f"changes[{number}]"
            raise
    return builder.finish(), headroom


def checked_headroom(share: float) -> float:
    """The share, if it is one."""
    if not 0 <= share <= 1:
        raise InvalidInputError(f"headroom is {share:g}; it is a share, from 0 to 1", "headroom")
    return share


class _PatchBuilder:
    """Holds the messages of the nodes and links that are touched, by position."""

    def __init__(self, snapshot: Snapshot, member_ports: MemberPorts) -> None:
        self._snapshot, self._member_ports = snapshot, member_ports
        cabling = snapshot.cabling

        def sides_at(node: int) -> list[int]:
            return [cabling.arcs.sides.item(arc) for arc in cabling.arcs_from(node)]

        ports = cabling.ports[:, 0], cabling.ports[:, 1]
        self._editor = Editor(
            snapshot.topology, cabling.positions, sides_at, ports, snapshot.two_costs
        )
        self._nodes: dict[int, Node] = {}
        self._links: dict[int, Link] = {}

    def apply(self, change: pb.TopologyChange) -> None:
        editor = self._editor
        if (kind := change.WhichOneof("change")) is None:
            raise InvalidInputError("a change is empty")
        content = getattr(change, kind)
        if kind == "add_node":
            self._nodes[editor.apply(kind, _plain(content))] = _copy(content)
        elif kind == "add_link":
            self._add_link(_copy(content))
        elif kind in NODE_EVENTS:
            self._node(editor.apply(kind, content))
        elif kind in LINK_EVENTS:
            self._link(editor.apply(kind, _plain(content)))
        elif kind in ("drain_link", "undrain_link"):
            self._link(editor.find_link(_plain(content))[0]).drained = kind == "drain_link"
        elif kind == "set_capacity":
            self._set_capacity(content)
        elif kind == "set_access_port":
            self._set_access_port(content)
        else:
            self._remove_access_port(content)

    def finish(self) -> GraphPatch:
        snapshot, editor, patch = self._snapshot, self._editor, GraphPatch()
        node_count, link_count = len(snapshot.cabling.nodes), len(snapshot.cabling.ports)
        nodes = {position: self._final_node(position) for position in self._nodes}
        gone = [position for position, state in editor.links.items() if state.removed]
        links = {position: self._final_link(position) for position in {*self._links, *gone}}
        added = [link for at, link in sorted(links.items()) if link and at >= link_count]
        assign_ports(added, self._ports_in_use)
        parts: Any = ("nodes", nodes, node_count, node_at), ("links", links, link_count, link_at)
        for name, touched, size, original in parts:
            for position, item in sorted(touched.items()):
                if position >= size:
                    getattr(patch, f"added_{name}").extend([item] if item else [])
                elif item is None:
                    getattr(patch, f"removed_{name}").append(position)
                elif item != original(snapshot, position):
                    getattr(patch, f"replaced_{name}")[position].CopyFrom(item)
        removed = {snapshot.cabling.nodes[position] for position in patch.removed_nodes}
        terminals = snapshot.topology.terminals if removed else ()
        if len(staying := [one for one in terminals if one not in removed]) < len(terminals):
            patch.description.CopyFrom(
                description_of(replace(snapshot.topology, terminals=staying))
            )
        return patch

    def _node(self, position: int) -> Node:
        if position not in self._nodes:
            self._nodes[position] = node_at(self._snapshot, position)
        return self._nodes[position]

    def _link(self, position: int) -> Link:
        if position not in self._links:
            self._links[position] = link_at(self._snapshot, position)
        return self._links[position]

    def _final_node(self, position: int) -> Node | None:
        """The message with what the editor has done to it, or `None` if it is removed."""
        node, state = self._nodes[position], self._editor.node(position)
        node.down = state.down
        return None if state.removed else node

    def _final_link(self, position: int) -> Link | None:
        """As `_final_node`."""
        state = self._editor.link(position)
        if state.removed:
            return None
        link = self._links[position]
        link.down, link.cost = state.down, state.cost
        link.one_way = state.one_way
        if state.reverse_cost is not None:
            link.reverse_cost = state.reverse_cost
        return link

    def _ports_in_use(self, node_id: str) -> set[int]:
        position = self._editor.find_node(node_id)
        node = self._nodes.get(position) or node_at(self._snapshot, position)
        ports = {end.port for end in self._editor.ends(position) if end.port is not None}
        return ports | set(self._member_ports(node_id)) | {one.port for one in node.access_ports}

    def _add_link(self, link: Link) -> None:
        for end in ("tail", "head"):
            node = self._node(self._editor.find_node(getattr(link, end)))
            setattr(link, end, node.id)
            take_over_access_port(link, end, node)
        self._links[self._editor.apply("add_link", _plain(link))] = link

    def _set_capacity(self, change: pb.LinkCapacity) -> None:
        if not change.HasField("capacity_mbps") or math.isnan(ahead := change.capacity_mbps):
            raise InvalidInputError("set_capacity needs a capacity_mbps")
        position, near, _ = self._editor.find_link(_plain(change.link))
        back = change.reverse_capacity_mbps if change.HasField("reverse_capacity_mbps") else ahead
        if near != self._editor.link(position).tail:
            ahead, back = back, ahead
        link = self._link(position)
        link.capacity_mbps, link.reverse_capacity_mbps = ahead, back
        if back == ahead:
            link.ClearField("reverse_capacity_mbps")

    def _set_access_port(self, change: pb.AccessPortChange) -> None:
        node = self._node(position := self._editor.find_node(change.node))
        number = change.port if change.HasField("port") else None
        self._editor.require_free(position, number, change.interface)
        if (port := _find_access_port(node, change)) is None:
            if number is None:
                taken = self._ports_in_use(node.id)
                number = next(one for one in count(FIRST_ASSIGNED_PORT) if one not in taken)
            port = node.access_ports.add(port=number)
        port.interface = change.interface or port.interface
        if change.HasField("capacity_mbps"):
            port.capacity_mbps = change.capacity_mbps
        decode_access_ports([node], ())  # Checked here, so that the error names this change.

    def _remove_access_port(self, change: pb.AccessPortChange) -> None:
        node = self._node(position := self._editor.find_node(change.node))
        if (port := _find_access_port(node, change)) is None:
            name = change.port if change.HasField("port") else change.interface
            owner = self._editor.describe(position)
            raise InvalidInputError(f"{owner} has no access port {name!r}")
        node.access_ports.remove(port)


def _find_access_port(node: Node, change: pb.AccessPortChange) -> AccessPort | None:
    if change.HasField("port"):
        return next((one for one in node.access_ports if one.port == change.port), None)
    if not change.interface:
        raise InvalidInputError("an access port needs a number or an interface's name")
    return next((one for one in node.access_ports if one.interface == change.interface), None)


def _plain(message: Message) -> dict[str, Any]:
    """The fields that are set, as the editor takes them. A selector always has its `tail`."""
    fields: dict[str, Any] = {"tail": ""} if isinstance(message, pb.LinkSelector) else {}
    for field, value in message.ListFields():
        fields[field.name] = _plain(value) if isinstance(value, Message) else value
    return fields


def _copy(message: Any) -> Any:
    """The request stays as it came, since it may be applied again."""
    return type(message).FromString(message.SerializeToString())
