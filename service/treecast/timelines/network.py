"""A timeline's network as it changes: in the emulator's terms, and in the caller's."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError, UnreachableError
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast.solving.prepared import NS_PER_MS, prepare
from treecast.solving.scaling import Scale
from treecast.timelines.options import TimelineOptions
from treecast.timelines.script import ResolvedEvent, Script
from treecast.topology import NO_PORT, Topology
from treecast.tree import Tree, TreeLink
from treecast_emulator.timelines.engine import LinkSpec, Scenario


class ChangingNetwork:
    """The emulator numbers nodes and links in its own orders, which break ties; `ids` and
    `link_numbers` give those numbers by position in the topology."""

    def __init__(
        self, script: Script, source: int, receivers: Iterable[int], options: TimelineOptions
    ) -> None:
        self.topology = topology = script.topology
        self.source = source
        self.members = set(receivers)
        self.notes: list[str] = []
        self._rule = options.symmetrize
        _require_no_transit_hosts(topology, source)
        self._ahead = topology.costs.copy()
        self._back = (
            topology.costs if topology.reverse_costs is None else topology.reverse_costs
        ).copy()
        self._one_way = np.isnan(self._back)
        self._note_directions()
        self._back[self._one_way] = self._ahead[self._one_way]
        self._down_links = _mask(topology.down_links, len(topology.tails))
        self._down_nodes = _mask(topology.down_nodes, len(topology.nodes))
        self._tree_links: dict[tuple[int, int, float], TreeLink] = {}

        whole = prepare(replace(topology, down_links=self._one_way, down_nodes=None))
        self.ids: list[int] = whole.ids.tolist()
        self.positions: list[int] = whole.positions.tolist()
        self.link_positions: list[int] = whole.network.origins.tolist()
        self.link_numbers = {link: number for number, link in enumerate(self.link_positions)}
        later = [
            cost for change in script.changes if change.what == "cost" for cost in change.value
        ]
        self._scale = Scale.fitting(np.r_[self._ahead, self._back, later], len(topology.nodes))
        if not self._scale.exact:
            self.notes.append(f"costs were rounded to 1e{-self._scale.exponent} to choose trees")
        self.scenario = Scenario(
            node_count=len(self.ids),
            links=self._link_specs(options.default_delay_ms),
            source=self.ids[source],
            receivers=sorted(self.ids[node] for node in self.members),
            nodes_down=whole.ids[self._down_nodes].tolist(),
        )

    def apply(self, change: ResolvedEvent) -> None:
        if change.what == "member":
            (self.members.add if change.value else self.members.discard)(change.target)
        elif change.what == "cost":
            self._ahead[change.target], self._back[change.target] = change.value
        else:
            down = self._down_links if change.what == "link" else self._down_nodes
            down[change.target] = not change.value
            self._down_links[list(change.former_links)] = True

    def scaled_costs(self, links: list[int]) -> list[int]:
        """One whole cost for both directions. The sum stands in for the mean."""
        combine = {"mean": np.add, "min": np.minimum}.get(self._rule or "", np.maximum)
        ahead, back = (self._scale.to_integers(way[links]) for way in (self._ahead, self._back))
        costs: list[int] = combine(ahead, back).tolist()
        return costs

    def fresh_tree(self, options: Options, control: Control, strict: bool = False) -> Tree | None:
        """Built from nothing, for the members in reach; `strict` insists that all are."""
        if self._down_nodes[self.source] and not strict:
            return None
        topology, nodes = self.topology, self.topology.nodes
        now = replace(
            topology,
            costs=self._ahead.copy(),
            reverse_costs=self._back.copy() if self._rule else None,
            down_links=self._down_links | self._one_way,
            down_nodes=self._down_nodes.copy(),
        )
        members = [nodes[node] for node in sorted(self.members)]
        try:
            return compute_tree(now, nodes[self.source], members, options, control)
        except UnreachableError as error:
            if strict:
                raise
            cut_off = set(error.receivers)
        members = [member for member in members if member not in cut_off]
        return compute_tree(now, nodes[self.source], members, options, control)

    def parent_links(self, tree: Tree) -> list[int]:
        """A tree in the emulator's numbers."""
        topology, links = self.topology, [-1] * len(self.ids)
        for link in tree.links:
            head = topology.heads[link.index]
            child = head if topology.nodes[head] == link.child else topology.tails[link.index]
            links[self.ids[child]] = self.link_numbers[link.index]
        return links

    def tree_link(self, parent_id: int, number: int) -> TreeLink:
        """The emulator's link as it is now, crossed from this node."""
        topology, link, parent = (
            self.topology,
            self.link_positions[number],
            self.positions[parent_id],
        )
        forward = topology.tails[link] == parent
        cost = (self._ahead if forward else self._back).item(link)
        if (link, parent, cost) not in self._tree_links:
            ports = [
                None if column is None or column[link] == NO_PORT else column.item(link)
                for column in (topology.tail_ports, topology.head_ports)
            ]
            delay = self._delays(backward=not forward).item(link)
            child = (topology.heads if forward else topology.tails).item(link)
            self._tree_links[link, parent, cost] = TreeLink(
                topology.nodes[parent],
                topology.nodes[child],
                int(cost) if self._scale.exact and not self._scale.exponent else cost,
                link,
                topology.key_from(link, parent),
                ports[not forward],
                ports[bool(forward)],
                None if math.isnan(delay) else delay,
                topology.interface_on(link, parent),
                topology.interface_on(link, child),
            )
        return self._tree_links[link, parent, cost]

    def total(self, links: Iterable[TreeLink]) -> float:
        return self._scale.total(np.array([link.cost for link in links], np.float64))

    def _delays(self, backward: bool) -> NDArray[np.float64]:
        topology = self.topology
        if backward and topology.reverse_delays_ms is not None:
            return topology.reverse_delays_ms
        if topology.delays_ms is None:
            return np.broadcast_to(math.nan, len(topology.tails))
        return topology.delays_ms

    def _link_specs(self, default_delay_ms: float) -> list[LinkSpec]:
        topology, links = self.topology, self.link_positions
        delays = np.array([self._delays(backward)[links] for backward in (False, True)])
        if unknown := np.count_nonzero(np.isnan(delays).any(axis=0)):
            self.notes.append(f"links without a delay ({unknown:,}) take {default_delay_ms:g} ms")
        ahead, back = np.rint(np.nan_to_num(delays, nan=default_delay_ms) * NS_PER_MS).astype(int)
        columns = (
            *(
                [self.ids[node] for node in ends[links]]
                for ends in (topology.tails, topology.heads)
            ),
            self.scaled_costs(links),
            ahead.tolist(),
            back.tolist(),
            (~self._down_links[links]).tolist(),
        )
        return list(map(LinkSpec, *columns))

    def _note_directions(self) -> None:
        differing = self._ahead != self._back
        if differing.any() and self._rule is None:
            link = int(differing.argmax())
            costs = f"costs {self._ahead[link]:g} one way and {self._back[link]:g} back"
            raise InvalidInputError(
                "a timeline needs links that cost the same both ways, but link "
                f"{self.topology.describe_link(link)} "
                f"{'is one-way' if self._one_way[link] else costs}. "
                "Symmetrize the costs by max, mean or min",
                "symmetrize",
            )
        if differing.any():
            self.notes.append(f"the nodes saw the {self._rule} of each link's two costs")
        if one_way := np.count_nonzero(self._one_way):
            self.notes.append(f"one-way links ({one_way:,}) were left out")


def _mask(mask: NDArray[np.bool_] | None, count: int) -> NDArray[np.bool_]:
    return np.zeros(count, np.bool_) if mask is None else mask.copy()


def _require_no_transit_hosts(topology: Topology, source: int) -> None:
    if topology.hosts is None:
        return
    pairs = np.unique(np.sort([topology.tails, topology.heads], axis=0), axis=1)
    neighbours = np.bincount(pairs[:, pairs[0] != pairs[1]].ravel(), minlength=len(topology.nodes))
    neighbours[source] = 0
    if (several := topology.hosts & (neighbours > 1)).any():
        raise InvalidInputError(
            f"the host {topology.describe_node(int(several.argmax()))} has several neighbours, and "
            "in a timeline it would pass the stream on; keep one of its links",
            "topology",
        )
