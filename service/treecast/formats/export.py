"""Trees and generated topologies as files for other tools."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from treecast.formats.writing import Document, Value, write
from treecast.topology import NO_PORT, Topology
from treecast.tree import Tree, TreeLink


def export_tree(tree: Tree, format: str, topology: Topology | None = None) -> str:
    """The tree as node-link `json`, `csv`, `graphml` or `dot`, its links from parent to child.

    The topology, if given, supplies the nodes' labels, and any interface names that the links lack.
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
        links=[
            (link.parent, link.child, _describe(link, link_labels) | _interfaces(link, topology))
            for link in tree.links
        ],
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


def _interfaces(link: TreeLink, topology: Topology | None) -> dict[str, Value]:
    if topology is None or not (topology.tail_interfaces or topology.head_interfaces):
        return _known(parent_interface=link.parent_interface, child_interface=link.child_interface)
    sides = (topology.tail_interfaces, topology.head_interfaces)
    names = [side[link.index] if side else None for side in sides]
    if str(topology.nodes[topology.tails[link.index]]) != str(link.parent):
        names.reverse()
    return _known(parent_interface=names[0], child_interface=names[1])


def _known(**values: Value | None) -> dict[str, Value]:
    return {name: value for name, value in values.items() if value is not None}


def export_generated(topology: Topology, format: str) -> str:
    """A whole topology. Where any link's two directions differ, each is written as an arc."""
    nodes = topology.nodes
    backward = (
        topology.reverse_costs,
        topology.reverse_delays_ms,
        topology.reverse_capacities_mbps,
    )
    directed = any(column is not None for column in backward)
    forward = (topology.costs, topology.delays_ms, topology.capacities_mbps)
    down = topology.down_links
    if format == "csv" and (working := topology.working_links()) is not None:
        down = ~working  # A table has no place for nodes.
    ends = [
        (topology.tails.tolist(), topology.tail_ports, topology.tail_interfaces),
        (topology.heads.tolist(), topology.head_ports, topology.head_interfaces),
    ]
    links = []
    for way in range(1 + directed):
        costs, delays, capacities = (
            back if way and back is not None else ahead
            for ahead, back in zip(forward, backward, strict=True)
        )
        (tails, at_tails, tail_names), (heads, at_heads, head_names) = ends[way], ends[1 - way]
        records = _records(
            len(tails),
            weight=costs,
            delay_ms=delays,
            capacity_mbps=capacities,
            source_port=_ports(at_tails),
            target_port=_ports(at_heads),
            source_interface=tail_names,
            target_interface=head_names,
            state=_where(down, "down"),
            directed=["true"] * len(tails) if directed and format == "csv" else None,
        )
        links += [
            (nodes[tail], nodes[head], record)
            for tail, head, record in zip(tails, heads, records, strict=True)
            if "weight" in record and not (way and tail == head)
        ]
    facts = _records(
        len(nodes),
        x=topology.longitudes,
        y=topology.latitudes,
        is_host=_where(topology.hosts, "true"),
        state=_where(topology.down_nodes, "down"),
    )
    document = Document(
        nodes=list(zip(nodes, facts, strict=True)),
        links=links,
        directed=directed,
        about={"name": topology.name},
        terminals=topology.terminals,
    )
    return write(document, format)


def _ports(ports: Any) -> list[int | None] | None:
    return None if ports is None else [None if p == NO_PORT else p for p in ports.tolist()]


def _where(mask: Any, word: str) -> list[str | None] | None:
    return None if mask is None else [word if flag else None for flag in mask.tolist()]


def _records(count: int, **columns: Any) -> list[dict[str, Value]]:
    """A record for each row, without what is `None` or NaN there."""
    records: list[dict[str, Value]] = [{} for _ in range(count)]
    for name, column in columns.items():
        values = column.tolist() if isinstance(column, np.ndarray) else column or ()
        for record, value in zip(records, values, strict=False):
            if value is not None and value == value:
                record[name] = int(value) if name == "weight" and value.is_integer() else value
    return records
