"""The one interpreter of a network's events, for stored topologies and for timelines. Internal.

An event is a kind and its content, as in `{"link_down": {"tail": "a", "head": "b"}}`. The editor
leaves the `Topology` alone and keeps a record of each node and link that an event touches, so an
event costs in proportion to that. Its callers turn the records into a patch or into a script.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError, UnknownNodeError, name_some
from treecast.names import find_nodes, is_known
from treecast.topology import NO_PORT, Topology

NODE_EVENTS = ("add_node", "remove_node", "node_down", "node_up")
LINK_EVENTS = ("add_link", "remove_link", "link_down", "link_up", "set_cost")

_ENDS = ("tail", "head")


@dataclass
class NodeState:
    """A node as the events so far have left it."""

    id: Hashable
    label: str
    down: bool
    removed: bool = False


@dataclass
class LinkState:
    """A link as the events so far have left it."""

    tail: int
    head: int
    keys: tuple[Hashable | None, ...]
    cost: float
    reverse_cost: float | None
    """`None` if one cost serves both directions, or the link is one-way."""
    one_way: bool
    down: bool
    removed: bool = False


class LinkEnd(NamedTuple):
    """One end of a link, and the node at its other end."""

    link: int
    port: int | None
    interface: str | None
    far: int


class Editor:
    """Applies events in order. Nodes and links go by position, and new ones come after the old."""

    def __init__(
        self,
        topology: Topology,
        positions: Mapping[str, int],
        sides_at: Callable[[int], Iterable[int]],
        ports: tuple[NDArray[np.int64] | None, NDArray[np.int64] | None],
        two_costs: NDArray[np.bool_],
    ) -> None:
        """The other arguments index the topology, and may outlast one of its revisions.

        Args:
            positions: Of each node, by its ID as text.
            sides_at: For each link end at a node, twice the link, and one more for its head.
            ports: The columns of the ports at the tails and at the heads.
            two_costs: The links that have a cost for each direction.
        """
        self._topology, self._positions, self._sides_at = topology, positions, sides_at
        self._ports, self._two_costs = ports, two_costs
        self.nodes: dict[int, NodeState] = {}
        self.links: dict[int, LinkState] = {}
        self._node_count, self._link_count = len(topology.nodes), len(topology.tails)
        self._added_positions: dict[str, int] = {}
        self._added_ends: defaultdict[int, list[LinkEnd]] = defaultdict(list)
        self._present: tuple[Topology, list[int]] | None = None
        """Once a node has been added or removed: those that are there, and their positions."""
        self._nodes_changed = False

    def apply(self, kind: str, content: Any) -> int:
        """Apply one of `NODE_EVENTS` or `LINK_EVENTS`, and return its node or link."""
        match kind:
            case "add_node":
                return self._add_node(content)
            case "add_link":
                return self._add_link(content)
            case "set_cost":
                return self._set_cost(content)
            case "remove_node":
                target = self.find_node(content)
                for end in self.ends(target):
                    self.link(end.link).removed = True
                self.node(target).removed = self._nodes_changed = True
                self._present = None
            case "node_down" | "node_up":
                self.node(target := self.find_node(content)).down = kind == "node_down"
            case "remove_link":
                self.link(target := self.find_link(content)[0]).removed = True
            case _:
                self.link(target := self.find_link(content)[0]).down = kind == "link_down"
        return target

    def node(self, position: int) -> NodeState:
        """A node's record, which is made on first use."""
        if position not in self.nodes:
            topology = self._topology
            label = topology.labels[position] if topology.labels else ""
            down = topology.down_nodes is not None and topology.down_nodes.item(position)
            self.nodes[position] = NodeState(topology.nodes[position], label, down)
        return self.nodes[position]

    def link(self, position: int) -> LinkState:
        """A link's record, which is made on first use."""
        if position not in self.links:
            topology = self._topology
            ends = topology.tails.item(position), topology.heads.item(position)
            backs = topology.costs if topology.reverse_costs is None else topology.reverse_costs
            back = backs.item(position)
            self.links[position] = LinkState(
                *ends,
                keys=tuple(topology.key_from(position, end) for end in ends),
                cost=topology.costs.item(position),
                reverse_cost=back if self._two_costs[position] and not math.isnan(back) else None,
                one_way=math.isnan(back),
                down=topology.down_links is not None and topology.down_links.item(position),
            )
        return self.links[position]

    def ends(self, node: int) -> list[LinkEnd]:
        """The ends of the links that a node has now."""
        topology, ends = self._topology, []
        for side in self._sides_at(node) if node < len(topology.nodes) else ():
            link, at_head = divmod(side, 2)
            ports = self._ports[at_head]
            names = topology.head_interfaces if at_head else topology.tail_interfaces
            port = NO_PORT if ports is None else ports.item(link)
            far = (topology.tails if at_head else topology.heads).item(link)
            name = names[link] if names else None
            ends.append(LinkEnd(link, None if port == NO_PORT else port, name, far))
        ends += self._added_ends[node]
        return [
            end for end in ends if not (end.link in self.links and self.links[end.link].removed)
        ]

    def describe(self, node: int) -> str:
        """Name a node for a message."""
        state = self.node(node)
        has_label = state.label and state.label != str(state.id)
        return f"{state.label!r} (ID {state.id})" if has_label else repr(state.id)

    def position_of(self, node_id: Hashable) -> int | None:
        """Where the node with this ID is or was. `7` and `"7"` are one ID here."""
        return self._added_positions.get(str(node_id), self._positions.get(str(node_id)))

    def find_node(self, name: Hashable) -> int:
        """A node that is there now, by ID or label."""
        position = self.position_of(name)
        if position is not None and self.node(position).id == name:
            if not self.node(position).removed:
                return position
        elif not self._nodes_changed:
            return find_nodes(self._topology, [name], "events")[0]
        present, positions = self._present_nodes()
        if not is_known(present, name):
            for position, state in self.nodes.items():
                if state.removed and str(name) in (str(state.id), state.label):
                    raise UnknownNodeError(f"an earlier event removed {self.describe(position)}")
        return positions[find_nodes(present, [name], "events")[0]]

    def find_link(self, selector: Mapping[str, Any]) -> tuple[int, int, int]:
        """The one link that a selector picks, the node that it names `tail`, and the other."""
        if (index := selector.get("index")) is not None and index >= self._link_count:
            raise InvalidInputError(f"there is no link with the index {index}")
        by_name = "tail" in selector
        near = self.find_node(selector["tail"]) if by_name else self.link(selector["index"]).tail
        far = self.find_node(selector["head"]) if "head" in selector else None
        ends = self.ends(near)
        matches, how = [end for end in ends if far in (None, end.far)], ""
        if (port := selector.get("tail_port")) is not None:
            if any(end.port == port for end in ends):
                matches = [end for end in matches if end.port == port]
            else:  # A file may name an interface by digits alone.
                matches = [end for end in matches if end.interface == str(port)]
            how += f" on port {port}"
        if (interface := selector.get("tail_interface")) is not None:
            matches = [end for end in matches if end.interface == interface]
            how += f" on the interface {interface!r}"
        if (key := selector.get("key")) is not None:
            matches = [end for end in matches if str(key) in map(str, self.link(end.link).keys)]
            how += f" with the key {key!r}"
        if index is not None:
            matches = [end for end in matches if end.link == index]
            how += f" with the index {index}"
        if len({end.link for end in matches}) == 1:
            return matches[0].link, near, matches[0].far
        here = self.describe(near)
        where = f"at {here}" if far is None else f"between {here} and {self.describe(far)}"
        if matches:
            raise _ambiguous(matches, where + how, here)
        names = [end.interface for end in ends if end.interface]
        hint = f"; its links are on {name_some(names, 10)}" if how and names else ""
        raise InvalidInputError(f"there is no link {where}{how}{hint}")

    def require_free(self, node: int, port: int | None, interface: str | None) -> None:
        """Refuse a port, by its number or its name, that a link is plugged into."""
        for end in self.ends(node) if port is not None or interface else ():
            same_number = port is not None and end.port == port
            if same_number or (interface and end.interface == interface):
                raise InvalidInputError(
                    f"port {port if same_number else interface!r} of {self.describe(node)} "
                    f"already leads to {self.describe(end.far)}"
                )

    def _present_nodes(self) -> tuple[Topology, list[int]]:
        if self._present is None:
            old, added = self._topology, [""] * (self._node_count - len(self._topology.nodes))
            ids, labels = [*old.nodes, *added], [*(old.labels or [""] * len(old.nodes)), *added]
            for position, state in self.nodes.items():
                ids[position], labels[position] = state.id, state.label
            removed = {position for position, state in self.nodes.items() if state.removed}
            positions = [position for position in range(len(ids)) if position not in removed]
            no_links = np.empty(0, np.int32)
            present = Topology(
                nodes=[ids[position] for position in positions],
                labels=[labels[position] for position in positions],
                tails=no_links,
                heads=no_links,
                costs=np.empty(0),
            )
            self._present = present, positions
        return self._present

    def _add_node(self, given: Mapping[str, Any]) -> int:
        """One that was removed comes back in its old position, with no links."""
        state = NodeState(given.get("id", ""), given.get("label", ""), given.get("down", False))
        if (position := self.position_of(state.id)) is None:
            position = self._added_positions[str(state.id)] = self._node_count
            self._node_count += 1
        elif self.node(position).removed:
            state = replace(state, id=self.node(position).id)
        else:
            raise InvalidInputError(f"there is a node {state.id!r} already")
        self.nodes[position], self._nodes_changed, self._present = state, True, None
        return position

    def _add_link(self, given: Mapping[str, Any]) -> int:
        tail, head = (self.find_node(given.get(end, "")) for end in _ENDS)
        if "cost" not in given and self._topology.cost_attribute != "hops":
            name = f"{self.describe(tail)} - {self.describe(head)}"
            raise InvalidInputError(f"the new link {name} needs a cost")
        position, ends = self._link_count, []
        for end, near, far in (("tail", tail, head), ("head", head, tail)):
            port = given.get(f"{end}_port", given.get(f"assigned_{end}_port"))
            self.require_free(near, port, interface := given.get(f"{end}_interface"))
            ends.append((near, LinkEnd(position, port, interface, far)))
        for near, link_end in ends:
            self._added_ends[near].append(link_end)
        self.links[position] = LinkState(
            tail,
            head,
            keys=(given.get("key"), given.get("reverse_key", given.get("key"))),
            cost=given.get("cost", 1.0),
            reverse_cost=given.get("reverse_cost"),
            one_way=given.get("one_way", False),
            down=given.get("down", False),
        )
        self._link_count += 1
        return position

    def _set_cost(self, given: Mapping[str, Any]) -> int:
        """`cost` is away from the selector's `tail`. A link with one cost keeps having one."""
        if "cost" not in given:
            raise InvalidInputError("set_cost needs a cost")
        position, near, _ = self.find_link(given.get("link", {"tail": ""}))
        link, away, toward = self.link(position), given["cost"], given.get("reverse_cost")
        if toward is None and link.reverse_cost is None and not link.one_way:
            link.cost = away
            return position
        ahead, back = (away, toward) if near == link.tail else (toward, away)
        if ahead is not None:
            link.cost = ahead
        if back is not None:
            link.reverse_cost, link.one_way = back, False
        return position


def _ambiguous(matches: list[LinkEnd], where: str, node: str) -> InvalidInputError:
    links = list(dict.fromkeys(end.link for end in matches))
    if all(end.interface or end.port is not None for end in matches):
        ports = name_some([str(end.interface or end.port) for end in matches], 10)
        advice = f"its port at {node}: {ports}"
    else:
        advice = f"its head, tail_port or key, or by its index: {name_some([*map(str, links)], 10)}"
    return InvalidInputError(f"there are {len(links)} links {where}; pick one by {advice}")
