"""Seeded topologies for experiments. The same arguments and seed give the same topology."""

import itertools
import math
import random
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError
from treecast.formats.limits import MAX_LINKS, MAX_NODES, require_at_most
from treecast.topology import Topology

MAX_WAXMAN_NODES = 20_000
"""Every pair of nodes is tried, so the work is quadratic."""
WAXMAN_SIDE = 1000
_RING_RADIUS = 1000

Point = tuple[float, float]


def fat_tree(k: int, *, max_cost: int = 1, seed: int = 0) -> Topology:
    """The switches of Al-Fares, Loukissas and Vahdat's fat tree of `k`-port switches."""
    _require(k >= 2 and k % 2 == 0, "k", "even and at least 2")
    _require_size(5 * k * k // 4, k**3 // 2)
    half = k // 2
    cores = [f"core{n}" for n in range(half * half)]
    aggregation = [f"agg{pod}-{n}" for pod in range(k) for n in range(half)]
    edge = [f"edge{pod}-{n}" for pod in range(k) for n in range(half)]
    links = []
    for pod, upper, other in itertools.product(range(k), range(half), range(half)):
        links.append((cores[upper * half + other], aggregation[pod * half + upper]))
        links.append((aggregation[pod * half + upper], edge[pod * half + other]))
    return _build(f"fat-tree-{k}", _tiers(edge, aggregation, cores), links, max_cost, seed)


def leaf_spine(leaves: int, spines: int, *, max_cost: int = 1, seed: int = 0) -> Topology:
    """Every leaf switch joined to every spine switch."""
    _require(leaves >= 1, "leaves", "at least 1")
    _require(spines >= 1, "spines", "at least 1")
    _require_size(leaves + spines, leaves * spines)
    lower, upper = [f"leaf{n}" for n in range(leaves)], [f"spine{n}" for n in range(spines)]
    links = itertools.product(upper, lower)
    return _build(f"leaf-spine-{leaves}x{spines}", _tiers(lower, upper), links, max_cost, seed)


def grid(rows: int, columns: int, *, max_cost: int = 1, seed: int = 0) -> Topology:
    """A mesh whose nodes are numbered row by row."""
    _require(rows >= 1, "rows", "at least 1")
    _require(columns >= 1, "columns", "at least 1")
    _require_size(rows * columns, 2 * rows * columns - rows - columns)
    at = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    tails = np.concatenate([at[:, :-1].ravel(), at[:-1].ravel()])
    return Topology(
        nodes=range(rows * columns),
        tails=tails,
        heads=np.concatenate([at[:, 1:].ravel(), at[1:].ravel()]),
        costs=_draw_costs(len(tails), max_cost, seed),
        longitudes=(at % columns).ravel().astype(np.float64),
        latitudes=(at // columns).ravel().astype(np.float64),
        name=f"grid-{rows}x{columns}",
        cost_attribute="weight",
    )


def ring(nodes: int, *, max_cost: int = 1, seed: int = 0) -> Topology:
    """A cycle, in which both the hop diameter and the shortest-path diameter are linear."""
    _require(nodes >= 3, "nodes", "at least 3")
    _require_size(nodes, nodes)
    at = np.arange(nodes, dtype=np.int32)
    return Topology(
        nodes=range(nodes),
        tails=at,
        heads=np.roll(at, -1),
        costs=_draw_costs(nodes, max_cost, seed),
        longitudes=(_RING_RADIUS * np.cos(2 * np.pi * at / nodes)).round(3),
        latitudes=(_RING_RADIUS * np.sin(2 * np.pi * at / nodes)).round(3),
        name=f"ring-{nodes}",
        cost_attribute="weight",
    )


def wheel(nodes: int, *, max_cost: int = 1, seed: int = 0) -> Topology:
    """A ring and a hub, the last node, whose spokes each cost as much as the whole ring.

    So the hop diameter is 2, while the shortest-path diameter is still linear.
    """
    _require(nodes >= 4, "nodes", "at least 4")
    _require_size(nodes, 2 * (nodes - 1))
    rim = ring(nodes - 1, max_cost=max_cost, seed=seed)
    assert rim.longitudes is not None
    assert rim.latitudes is not None
    return replace(
        rim,
        nodes=range(nodes),
        tails=np.tile(rim.tails, 2),
        heads=np.concatenate([rim.heads, np.full_like(rim.heads, nodes - 1)]),
        costs=np.concatenate([rim.costs, np.full_like(rim.costs, rim.costs.sum())]),
        longitudes=np.append(rim.longitudes, 0),
        latitudes=np.append(rim.latitudes, 0),
        name=f"wheel-{nodes}",
    )


def waxman(nodes: int, *, degree: float = 4, alpha: float = 0.15, seed: int = 0) -> Topology:
    """Random points in a square, linked with a chance that falls as `exp(-d / (alpha L))`.

    `L` is the square's diagonal, and the chances are scaled to give about the mean `degree`. A
    link costs its length, rounded up. The shortest links that connect the graph are then added.
    """
    _require(nodes >= 1, "nodes", "at least 1")
    _require(0 < degree < math.inf, "degree", "above 0")
    _require(0.001 <= alpha <= 1000, "alpha", "from 0.001 to 1000")
    require_at_most(nodes, MAX_WAXMAN_NODES, "nodes in a Waxman graph")
    _require_size(nodes, int(nodes * min(degree, nodes) / 2))
    chance = _random_state(seed)
    x, y = (chance.random_sample((2, nodes)) * WAXMAN_SIDE).round(2)

    def distances(node: int, start: int = 0) -> NDArray[np.float64]:
        lengths: NDArray[np.float64]
        lengths = np.sqrt((x[start:] - x[node]) ** 2 + (y[start:] - y[node]) ** 2)
        return np.asarray(lengths)

    def affinities(node: int) -> NDArray[np.float64]:
        return np.exp(-distances(node, node + 1) / (alpha * WAXMAN_SIDE * math.sqrt(2)))

    total = sum(float(affinities(node).sum()) for node in range(nodes))
    scale = nodes * degree / 2 / max(total, 1e-300)
    graph = nx.empty_graph(nodes)
    for node in range(nodes):
        drawn = chance.random_sample(nodes - node - 1) < scale * affinities(node)
        graph.add_edges_from((node, node + 1 + other) for other in np.flatnonzero(drawn).tolist())

    largest, *others = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    joined = np.zeros(nodes, dtype=np.bool_)
    joined[largest] = True
    for component in others:
        gaps = ((np.where(joined, distances(node), np.inf), node) for node in component)
        _, node, nearest = min((gap.min(), node, int(gap.argmin())) for gap, node in gaps)
        graph.add_edge(node, nearest)
        joined[component] = True

    points = dict(enumerate(zip(x.tolist(), y.tolist(), strict=True)))
    topology = _build(f"waxman-{nodes}", points, graph.edges, 1, seed)
    tails, heads = topology.tails, topology.heads
    return replace(topology, costs=np.ceil(np.hypot(x[tails] - x[heads], y[tails] - y[heads])))


def scale_free(nodes: int, *, attach: int = 2, max_cost: int = 1, seed: int = 0) -> Topology:
    """Barabasi and Albert's graph: each new node links to `attach` others, favouring hubs."""
    _require(1 <= attach < nodes, "attach", "at least 1 and below the number of nodes")
    _require_size(nodes, attach * (nodes - attach))
    links = nx.barabasi_albert_graph(nodes, attach, seed=seed).edges
    return _build(f"scale-free-{nodes}", dict.fromkeys(range(nodes)), links, max_cost, seed)


def with_terminals(topology: Topology, count: int, *, seed: int = 0) -> Topology:
    """The topology with a default group of `count` random nodes, the first being the source."""
    _require(0 <= count <= len(topology.nodes), "terminals", f"from 0 to {len(topology.nodes)}")
    return replace(topology, terminals=tuple(random.Random(seed).sample(topology.nodes, count)))


def _build(
    name: str,
    points: Mapping[Any, Point | None],
    links: Iterable[tuple[Hashable, Hashable]],
    max_cost: int,
    seed: int,
) -> Topology:
    positions = {node: at for at, node in enumerate(points)}
    ends = np.fromiter((positions[end] for link in links for end in link), np.int32)
    placed = np.array([point for point in points.values() if point], dtype=np.float64)
    return Topology(
        nodes=list(points),
        tails=ends[::2].copy(),
        heads=ends[1::2].copy(),
        costs=_draw_costs(len(ends) // 2, max_cost, seed),
        longitudes=placed[:, 0].copy() if len(placed) else None,
        latitudes=placed[:, 1].copy() if len(placed) else None,
        name=name,
        cost_attribute="weight",
    )


def _tiers(*tiers: Sequence[str]) -> dict[str, Point]:
    """Rows of switches from the bottom up, each spread over the same width."""
    width = max(map(len, tiers))
    return {
        node: ((at + 0.5) * width / len(tier), level * width / 4)
        for level, tier in enumerate(tiers)
        for at, node in enumerate(tier)
    }


def _draw_costs(count: int, max_cost: int, seed: int) -> NDArray[np.float64]:
    _require(1 <= max_cost < 2**31, "max_cost", "from 1 to 2147483647")
    return _random_state(seed).randint(1, max_cost + 1, count, np.int64).astype(np.float64)


def _random_state(seed: int) -> np.random.RandomState:
    """NumPy promises that this older generator's stream never changes."""
    _require(0 <= seed < 2**32, "seed", "from 0 to 4294967295")
    return np.random.RandomState(seed)


def _require(holds: bool, field: str, rule: str) -> None:
    if not holds:
        raise InvalidInputError(f"{field} must be {rule}", field)


def _require_size(nodes: int, links: int) -> None:
    require_at_most(nodes, MAX_NODES, "nodes")
    require_at_most(links, MAX_LINKS, "links")
