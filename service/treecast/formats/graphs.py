"""Take a networkx graph as it is. This is on the path of every `treecast.solve`, so it is lean."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np

from treecast.costs import HOPS, with_costs
from treecast.errors import InvalidInputError
from treecast.formats.assembly import assemble
from treecast.formats.draft import Draft, RecordColumns
from treecast.topology import Topology


def as_topology(graph: Any, weight: str | None, default_cost: float | None) -> Topology:
    """What a library call was given. A topology keeps its costs unless others are named."""
    if not isinstance(graph, Topology):
        return from_networkx(graph, weight, default_cost)
    return graph if weight == "weight" else with_costs(graph, weight, default_cost)


def loaded(graph: Any, weight: str | None, default_cost: float | None) -> Topology:
    """What `load` makes of something that is no path. Its costs can be chosen again later."""
    if isinstance(graph, Topology):
        return as_topology(graph, weight or "weight", default_cost)
    if not hasattr(graph, "adjacency"):
        message = f"expected a file's path or a networkx graph, not {type(graph).__name__}"
        raise InvalidInputError(message, "path")
    return from_networkx(graph, weight or "weight", default_cost, keep_attributes=True)


def from_networkx(
    graph: Any,
    weight: str | None = "weight",
    default_cost: float | None = None,
    *,
    keep_attributes: bool = False,
) -> Topology:
    """Any networkx graph, with the caller's own node objects and edge keys.

    Costs are hops if `weight` is `None`, or is the default and no link carries it.
    """
    if not hasattr(graph, "adjacency"):
        raise InvalidInputError(
            f"expected a networkx graph or what treecast.load returns, not {type(graph).__name__}",
            "graph",
        )
    if weight is not None and not isinstance(weight, str):
        raise InvalidInputError(f"weight must name an attribute, but is {weight!r}", "weight")
    draft = _draft(graph)
    unweighted = weight == "weight" and weight not in draft.link_columns
    chosen = HOPS if unweighted or weight is None else weight
    topology = assemble(draft, chosen, default_cost, keep_attributes=keep_attributes)
    if unweighted and len(draft.tails):
        note = "costs are hops, since no link has a 'weight'"
        return replace(topology, notes=(note, *topology.notes))
    return topology


def _draft(graph: Any) -> Draft:
    # Walking the adjacency with built-in iterators is several times faster than `graph.edges`.
    adjacency = dict(graph.adjacency())
    nodes = list(adjacency)
    positions = dict(zip(nodes, range(len(nodes)), strict=True))
    neighbours = adjacency.values()
    degrees = np.fromiter(map(len, neighbours), np.intp, len(nodes))
    tails = np.arange(len(nodes), dtype=np.int32).repeat(degrees)
    ends = map(positions.__getitem__, chain.from_iterable(neighbours))
    heads = np.fromiter(ends, np.int32, len(tails))
    every_record: Iterator[Any] = chain.from_iterable(around.values() for around in neighbours)
    directed = graph.is_directed()
    if not directed:
        once = tails <= heads
        tails, heads = tails[once], heads[once]
        every_record = compress(every_record, once.tobytes())
    records = list(every_record)
    keys: list[Hashable] | None = None
    if graph.is_multigraph():
        widths = np.fromiter(map(len, records), np.intp, len(records))
        tails, heads = tails.repeat(widths), heads.repeat(widths)
        keys = list(chain.from_iterable(records))
        records = [record for bundle in records for record in bundle.values()]
    node_records = dict(graph.nodes(data=True))
    return Draft(
        nodes=nodes,
        tails=tails,
        heads=heads,
        link_columns=RecordColumns(records),
        node_columns=RecordColumns(list(map(node_records.__getitem__, nodes))),
        directed=directed,
        keys=keys,
        name=str(graph.name),
        ends_are_ordered=directed,
    )
