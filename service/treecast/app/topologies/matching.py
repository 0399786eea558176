"""The patch that makes a stored graph match a fresh one, whatever the order of its lines."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from treecast.app.topologies.editing import MemberPorts
from treecast.v1.graph_pb2 import Graph, Link, Node
from treecast.v1.stored_pb2 import GraphPatch
from treecast.wire.access_ports import take_over_access_port
from treecast.wire.ports import access_port_numbers, assign_ports, ports_of

_ENDS = ("tail", "head")
_END_FIELDS = ("{}", "{}_port", "assigned_{}_port", "{}_interface")
_DIRECTED_FIELDS = ("cost", "key", "delay_ms", "capacity_mbps")

# From the surest sign that two links between the same nodes are one cable, to none.
_SIGNS: Sequence[Callable[[Any], object]] = (
    ports_of,
    lambda link: (link.tail_interface, link.head_interface, link.key, link.cost),
    lambda link: (link.tail_interface, link.head_interface, link.key),
    lambda link: None,
)


def patch_to_match(old: Graph, new: Graph, member_ports: MemberPorts) -> GraphPatch:
    """The patch that turns `old` into `new`, which must have been checked.

    Links that stay keep their place, ports and draining. A switch keeps its access ports, unless
    `new` gives it some or a link is now plugged into one.
    """
    patch, fresh = GraphPatch(), {node.id: node for node in new.nodes}
    kept, added = _pair_links(old.links, new.links)
    links: list[Any] = [*kept.values(), *added]
    given = {
        (getattr(link, end), getattr(link, f"{end}_port"))
        for link in links
        for end in _ENDS
        if link.HasField(f"{end}_port")
    }
    given |= {(node.id, one.port) for node in new.nodes for one in node.access_ports}
    for position, link in kept.items():
        _inherit(link, old.links[position], given)
    _keep_access_ports(old.nodes, fresh, links)
    access_ports = access_port_numbers(new.nodes)
    assign_ports(links, lambda node: (*member_ports(node), *access_ports[node]))

    for position, node in enumerate(old.nodes):
        if (now := fresh.pop(node.id, None)) is None:
            patch.removed_nodes.append(position)
        elif now != node:
            patch.replaced_nodes[position].CopyFrom(now)
    patch.added_nodes.extend(fresh.values())
    for position, link in enumerate(old.links):
        if position not in kept:
            patch.removed_links.append(position)
        elif kept[position] != link:
            patch.replaced_links[position].CopyFrom(kept[position])
    patch.added_links.extend(added)

    was, now_described = (
        Graph(terminals=one.terminals, cost_attribute=one.cost_attribute, notes=one.notes)
        for one in (old, new)
    )
    if was != now_described:
        patch.description.CopyFrom(now_described)
    return patch


def _keep_access_ports(old: Iterable[Node], fresh: Mapping[str, Node], links: list[Link]) -> None:
    for node in (one for one in old if one.access_ports):
        if (now := fresh.get(node.id)) is not None and not now.access_ports and not now.host:
            now.access_ports.extend(node.access_ports)
    for link in links:
        for end in _ENDS:
            if (node := fresh[getattr(link, end)]).access_ports:
                take_over_access_port(link, end, node)


def _pair_links(old: Sequence[Link], new: Sequence[Link]) -> tuple[dict[int, Link], list[Link]]:
    """The new form of each old link that stays, by its position, and the links that are new."""
    kept: dict[int, Link] = {}
    unpaired = list(new)
    for sign in _SIGNS:
        candidates = defaultdict(list)
        for position, link in enumerate(old if unpaired else ()):
            if position not in kept:
                candidates[link.tail, link.head, sign(link)].append(position)

        def pair(link: Link, sign: Any = sign, candidates: Any = candidates) -> bool:
            positions = candidates.get((link.tail, link.head, sign(link)), ())
            for index, position in enumerate(positions):
                if _ports_agree(old[position], link):
                    kept[positions.pop(index)] = link
                    return True
            return False

        unpaired = [
            one for one in unpaired if not (pair(one) or (not one.one_way and pair(_turned(one))))
        ]
    return kept, unpaired


def _ports_agree(old: Any, new: Any) -> bool:
    fields = (f"{end}_port" for end in _ENDS)
    return all(
        getattr(old, field) == getattr(new, field)
        for field in fields
        if old.HasField(field) and new.HasField(field)
    )


def _inherit(link: Any, old: Any, given: set[tuple[str, int]]) -> None:
    link.drained = link.drained or old.drained
    for end in _ENDS:
        for field in (f"{end}_port", f"assigned_{end}_port"):
            free = (getattr(link, end), getattr(old, field)) not in given
            if old.HasField(field) and free and not link.HasField(f"{end}_port"):
                setattr(link, field, getattr(old, field))


def _turned(link: Link) -> Link:
    """The same link, written from its other end."""
    fields: dict[str, Any] = {field.name: value for field, value in link.ListFields()}
    pairs = [(name.format("tail"), name.format("head")) for name in _END_FIELDS]
    pairs += [(name, f"reverse_{name}") for name in _DIRECTED_FIELDS if f"reverse_{name}" in fields]
    for one, other in pairs:
        fields[one], fields[other] = fields.get(other), fields.get(one)
    return Link(**fields)
