"""Places for a spine-and-leaf fabric that has no coordinates: rows, as its operators draw it.

Placed by their links, its spines would all fall in the middle. Points are complex numbers.
"""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from treecast.names import natural
from treecast.report.embedding import Ends, Points

_MOST_NODES = 5_000
_FEWEST_SPINES, _FEWEST_LEAVES = 2, 3
_ROW_HEIGHT = 0.27
_HOSTS_IN_A_ROW, _MOST_HOST_ROWS = 12, 5


def in_tiers(
    names: Sequence[str], tails: Ends, heads: Ends, hosts: NDArray[np.bool_] | None
) -> Points | None:
    """Spines over leaves over hosts, a twin fabric mirrored below. `None` for other networks."""
    if len(names) > _MOST_NODES:
        return None
    graph = nx.empty_graph(len(names))
    graph.add_edges_from(zip(tails.tolist(), heads.tolist(), strict=True))
    host_nodes = set() if hosts is None else set(np.flatnonzero(hosts).tolist())
    switches = graph.subgraph(set(graph) - host_nodes).copy()
    parts = sorted(nx.connected_components(switches), key=min)
    fabrics = [_spines_and_leaves(switches, part) for part in parts[:3]]
    if len(fabrics) not in (1, 2) or None in fabrics:
        return None

    points = np.zeros(len(names), np.complex128)
    rows = min(-(-len(host_nodes) // _HOSTS_IN_A_ROW), _MOST_HOST_ROWS)
    host_depth = 0.035 * max(rows - 1, 0)
    height = _ROW_HEIGHT / len(fabrics) ** 0.6
    for side, (spines, leaves) in zip((-1, 1), filter(None, fabrics), strict=False):
        if any(graph[node].keys() & host_nodes for node in spines) and not any(
            graph[node].keys() & host_nodes for node in leaves
        ):
            spines, leaves = leaves, spines  # It has more spines than leaves.
        for level, row in enumerate((leaves, spines), 1):
            ordered = sorted(row, key=lambda node: natural(names[node]))
            points[ordered] = _across(len(row)) + 1j * side * (level * height + host_depth / 2)

    def below_its_leaves(host: int) -> tuple[float, str]:
        uplinks = [node for node in graph[host] if node not in host_nodes]
        return float(points[uplinks].real.mean()) if uplinks else 2.0, natural(names[host])

    if ordered := sorted(host_nodes, key=below_its_leaves):
        stagger = np.arange(len(ordered)) % rows * host_depth / max(rows - 1, 1)
        points[ordered] = _across(len(ordered)) + 1j * (stagger - host_depth / 2)
    return points


def _spines_and_leaves(
    switches: "nx.Graph[int]", part: set[int]
) -> tuple[set[int], set[int]] | None:
    """The busiest switch is a spine, and its neighbours are the leaves, which may be in pairs."""
    leaves = set(switches[max(sorted(part), key=lambda node: len(switches[node]))])
    spines = part - leaves
    is_fabric = (
        len(spines) >= _FEWEST_SPINES
        and len(leaves) >= _FEWEST_LEAVES
        and all(3 * len(switches[spine].keys() & leaves) > 2 * len(leaves) for spine in spines)
        and 2 * switches.subgraph(leaves).number_of_edges() <= len(leaves)
    )
    return (spines, leaves) if is_fabric else None


def _across(count: int) -> NDArray[np.float64]:
    return (np.arange(count) + 0.5) / count
