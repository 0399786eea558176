"""What the report and the SVG both draw: nodes, the lines between them, and the tree.

A line stands for all the links between two nodes. Nodes are numbered by their place in the drawing,
which is their position in the topology unless that is too large to draw whole.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.report.embedding import Ends
from treecast.report.layout import Layout, lay_out
from treecast.topology import Topology
from treecast.tree import Tree

MAX_NODES = 50_000
MAX_SPARE_LINES = 30_000
"""Lines that neither the tree nor the replay uses."""

Pair = tuple[int, int]


@dataclass(frozen=True)
class Drawing:
    positions: Ends
    """Of each drawn node, in the topology."""
    ids: list[str]
    labels: list[str]
    """The ID where a node has no label."""
    layout: Layout
    lines: dict[Pair, int]
    """Each line's number by its ends, the lower first, in order of number."""
    link_lines: Ends
    """For each link of the topology, its line or -1."""
    source: int
    receivers: list[int]
    branches: list[Pair]
    """Parent and child, for the first links of the tree: all, unless it is too large to draw."""
    omissions: list[str]

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring nodes, by which marks are sized."""
        x, y = self.layout.x, self.layout.y
        even = float((max(x.max(), 0.1) * max(y.max(), 0.1) / len(x)) ** 0.5)
        if not self.lines:
            return even
        one, other = np.array(list(self.lines)).T
        usual = np.median(np.hypot(x[one] - x[other], y[one] - y[other]))
        # A small network has room for large marks, even if most of its links are short.
        return float(np.clip(usual, even * min(0.8, 60 / len(x)), even))

    def node_columns(self) -> dict[str, Any]:
        """The nodes as a page's scripts read them."""
        return {
            "ids": self.ids,
            "labels": None if self.labels == self.ids else self.labels,
            "x": self.layout.x.round(6).tolist(),
            "y": self.layout.y.round(6).tolist(),
            "wrap": self.layout.wrap,
            "spacing": self.spacing,
        }


def pair(one: int, other: int) -> Pair:
    return (one, other) if one < other else (other, one)


def positions_of(topology: Topology, nodes: Iterable[Hashable]) -> list[int]:
    """By text, since a tree that came from a server names its nodes so."""
    positions = {str(node): at for at, node in enumerate(topology.nodes)}
    return [positions[str(node)] for node in nodes]


def draw(topology: Topology, tree: Tree, used: Iterable[Pair] = ()) -> Drawing:
    """The pairs in `used` get a line, with or without a link."""
    count, notes = len(topology.nodes), []
    positions = np.arange(count)
    if count > MAX_NODES:
        nearest = [tree.source, *(link.child for link in tree.links[: MAX_NODES - 1])]
        positions = np.sort(positions_of(topology, nearest))
        part = "those of the tree" if len(tree.links) < MAX_NODES else "those nearest the source"
        notes.append(f"Only {len(positions):,} of the {count:,} nodes are drawn: {part}.")
    places = np.full(count, -1)
    places[positions] = np.arange(len(positions))
    ids = [str(topology.nodes[position]) for position in positions.tolist()]
    place_of = {name: place for place, name in enumerate(ids)}
    branches = [
        (place_of[str(link.parent)], place_of[str(link.child)])
        for link in tree.links[: MAX_NODES - 1]
    ]

    low, high = np.sort([places[topology.tails], places[topology.heads]], axis=0)
    link_codes = np.where((low >= 0) & (low != high), low * count + high, -1)
    linked = np.unique(link_codes[link_codes >= 0])
    ends = (pair(*ends) for ends in (*branches, *used))
    needed = np.unique(np.array([one * count + other for one, other in ends], np.int64))
    spare = np.setdiff1d(linked, needed)
    if (left_out := len(spare) - MAX_SPARE_LINES) > 0:
        spare = np.random.RandomState(0).choice(spare, MAX_SPARE_LINES, replace=False)
        notes.append(f"{left_out:,} links outside the tree are not drawn.")
    codes = np.union1d(needed, spare)

    def coordinates(column: NDArray[np.float64] | None) -> NDArray[np.float64] | None:
        return None if column is None else column[positions]

    x, y = coordinates(topology.longitudes), coordinates(topology.latitudes)
    labels = topology.labels or [""] * count
    names = [labels[at] or name for at, name in zip(positions.tolist(), ids, strict=True)]
    hosts = None if topology.hosts is None else topology.hosts[positions]
    layout = lay_out(len(positions), linked // count, linked % count, x, y, names, hosts)
    return Drawing(
        positions=positions,
        ids=ids,
        labels=names,
        layout=layout,
        lines={divmod(code, count): line for line, code in enumerate(codes.tolist())},
        link_lines=np.where(np.isin(link_codes, codes), np.searchsorted(codes, link_codes), -1),
        source=place_of[str(tree.source)],
        receivers=[place_of[name] for name in map(str, tree.receivers) if name in place_of],
        branches=branches,
        omissions=notes,
    )
