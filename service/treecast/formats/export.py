"""Trees and generated topologies as files for other tools."""

from collections.abc import Hashable, Mapping
from numbers import Integral

from treecast.formats.writing import Document, Value, write
from treecast.topology import Topology
from treecast.tree import Tree, TreeLink


def export_tree(tree: Tree, format: str, topology: Topology | None = None) -> str:
    """The tree as node-link `json`, `csv`, `graphml` or `dot`, its links from parent to child.

    The topology, if given, supplies the nodes' labels.
    """
    labels: Mapping[str, str] = {}
    if topology is not None and topology.labels is not None:
        labels = dict(zip(map(str, topology.nodes), topology.labels, strict=True))
    roles = dict.fromkeys(tree.receivers, "receiver") | {tree.source: "source"}

    def describe(node: Hashable) -> dict[str, Value]:
        return _known(role=roles.get(node, "relay"), label=labels.get(str(node)) or None)

    nodes = [tree.source, *(link.child for link in tree.links)]
    # A table has no place for nodes, so there the labels go beside each link.
    link_labels = labels if format == "csv" else {}
    document = Document(
        nodes=[(node, describe(node)) for node in nodes],
        links=[(link.parent, link.child, _describe(link, link_labels)) for link in tree.links],
        directed=True,
        about={"algorithm": tree.algorithm, "cost": tree.cost},
        terminals=[tree.source, *tree.receivers],
    )
    return write(document, format)


def _describe(link: TreeLink, labels: Mapping[str, str]) -> dict[str, Value]:
    key = link.key
    return _known(
        cost=link.cost,
        key=None if key is None else int(key) if isinstance(key, Integral) else str(key),
        parent_port=link.parent_port,
        child_port=link.child_port,
        delay_ms=link.delay_ms,
        parent_label=labels.get(str(link.parent)) or None,
        child_label=labels.get(str(link.child)) or None,
    )


def _known(**values: Value | None) -> dict[str, Value]:
    return {name: value for name, value in values.items() if value is not None}


def export_generated(topology: Topology, format: str) -> str:
    """What a generator sets: nodes with their places, links with their costs, and terminals."""
    nodes = topology.nodes
    places: list[dict[str, Value]] = [{}] * len(nodes)
    if topology.longitudes is not None and topology.latitudes is not None:
        points = zip(topology.longitudes.tolist(), topology.latitudes.tolist(), strict=True)
        places = [{"x": x, "y": y} for x, y in points]
    links = zip(
        topology.tails.tolist(), topology.heads.tolist(), topology.costs.tolist(), strict=True
    )
    document = Document(
        nodes=list(zip(nodes, places, strict=True)),
        links=[
            (nodes[tail], nodes[head], {"weight": int(cost) if cost.is_integer() else cost})
            for tail, head, cost in links
        ],
        about={"name": topology.name},
        terminals=topology.terminals,
    )
    return write(document, format)
