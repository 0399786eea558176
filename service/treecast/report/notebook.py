"""Gives trees and timelines their pictures for a notebook. Nothing is drawn until it is shown."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from treecast.topology import Topology
from treecast.tree import Tree

if TYPE_CHECKING:
    from treecast.timelines.result import Timeline

MAX_LINKS = 5_000
"""A tree on a larger topology is drawn alone, so that it does not keep that in memory."""
_DRAWN_COLUMNS = ("name", "nodes", "labels", "tails", "heads", "longitudes", "latitudes", "hosts")


def drawable_tree(tree: Tree, topology: Topology | None) -> Tree:
    """The same tree, which now draws itself, on its topology if that is at hand and small."""
    columns = None
    if topology is not None and max(len(topology.nodes), len(topology.tails)) <= MAX_LINKS:
        # Not the topology itself, which keeps all that was prepared for it alive.
        columns = {name: getattr(topology, name) for name in _DRAWN_COLUMNS}
    return tree._drawn_by(partial(_paint_tree, columns))


def drawable_timeline(timeline: "Timeline", topology: Topology | None) -> "Timeline":
    """The same timeline, which now draws its events as a chart."""
    names = (topology.nodes, topology.labels) if topology and topology.labels else ((), ())
    return timeline._drawn_by(partial(_paint_timeline, names))


def _paint_tree(columns: dict[str, Any] | None, tree: Tree) -> str:
    from treecast.report.svg import export_svg

    if columns is None:
        nodes = [tree.source, *(link.child for link in tree.links)]
        position = {node: at for at, node in enumerate(nodes)}
        parents = np.array([position[link.parent] for link in tree.links], np.int32)
        columns = {"nodes": nodes, "tails": parents, "heads": np.arange(1, len(nodes), dtype="i4")}
    return export_svg(tree, Topology(**columns, costs=np.zeros(len(columns["tails"]))))


def _paint_timeline(names: tuple[Any, Any], timeline: "Timeline") -> str:
    from treecast.report.timeline_chart import chart_svg

    labels = dict(zip(*names, strict=True))
    return chart_svg(timeline, lambda node: labels.get(node) or str(node))
