"""What was understood of a topology, as plain data."""

from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from treecast.costs import cost_choices
from treecast.topology import NO_PORT, Topology


def summarise(topology: Topology) -> dict[str, Any]:
    tails, heads = topology.tails.astype(np.int64), topology.heads.astype(np.int64)
    loops = tails == heads
    pairs = (np.minimum(tails, heads) << 32 | np.maximum(tails, heads))[~loops]
    costs = topology.costs
    back = costs if topology.reverse_costs is None else topology.reverse_costs
    one_way = np.isnan(back)
    every_cost = np.concatenate([costs, back[~one_way]])
    sizes = _component_sizes(topology)
    with_ports = 0
    if topology.tail_ports is not None and topology.head_ports is not None:
        with_ports = int(
            ((topology.tail_ports != NO_PORT) & (topology.head_ports != NO_PORT)).sum()
        )
    return {
        "name": topology.name,
        "nodes": len(topology.nodes),
        "links": len(tails),
        "components": len(sizes),
        "largest_component": max(sizes, default=0),
        "parallel_links": len(pairs) - len(np.unique(pairs)),
        "self_loops": int(loops.sum()),
        "one_way_links": int(one_way.sum()),
        "asymmetric_links": int(((back != costs) & ~one_way).sum()),
        "cost_attribute": topology.cost_attribute,
        "min_cost": float(every_cost.min()) if len(costs) else None,
        "max_cost": float(every_cost.max()) if len(costs) else None,
        "cost_choices": cost_choices(topology),
        "nodes_with_labels": sum(map(bool, topology.labels or ())),
        "nodes_with_coordinates": _count_known(topology.longitudes),
        "links_with_ports": with_ports,
        "links_with_delays": _count_known(topology.delays_ms),
        "links_with_capacities": _count_known(topology.capacities_mbps),
        "terminals": [str(node) for node in topology.terminals],
        "notes": list(topology.notes),
    }


def _component_sizes(topology: Topology) -> list[int]:
    components = nx.utils.UnionFind(range(len(topology.nodes)))
    for ends in zip(topology.tails.tolist(), topology.heads.tolist(), strict=True):
        components.union(*ends)
    return [len(component) for component in components.to_sets()]


def _count_known(column: NDArray[np.float64] | None) -> int:
    return 0 if column is None else int((~np.isnan(column)).sum())
