"""The minimum arborescence of Fischer and Oshman, for links with a cost per direction.

Each node takes its cheapest incoming link as its active link, and subtracts that cost from all.
Active links form components, each with one cycle, but for the source's. In an iteration every such
component finds its cheapest way in: the least beta = w(u, v) + dist(v, cycle) over paths inside it.
All within beta of the cycle is contracted, and that link becomes active. Components at least
halve, so there are at most ceil(log2 n) iterations. Unpacking them in reverse gives the links.

The result is optimal for a broadcast. For a smaller group it is pruned, with no guarantee.

With Bellman-Ford for the shortest paths, an iteration takes O(L + D + sqrt(n) log* n) rounds, where
L < n is the most hops on a shortest path inside a component. The paper's bound, which has no L,
needs a sublinear algorithm in that place.

Reference: Fischer and Oshman, A distributed algorithm for directed minimum-weight spanning tree,
2019.
"""

from collections.abc import Callable
from math import ceil, sqrt

from treecast_emulator.fabric import Fabric
from treecast_emulator.primitives.bfs import build_bfs_tree
from treecast_emulator.primitives.group_minimum import learn_minimum
from treecast_emulator.primitives.pruning import prune
from treecast_emulator.primitives.relaxation import relax
from treecast_emulator.primitives.tally import tally
from treecast_emulator.protocols.dmst import contraction, unpacking
from treecast_emulator.protocols.dmst.components import find_components

ShortestPaths = Callable[[Fabric], int]
"""From each `is_centre` node over the ports' `inner_length`, in all components at once. It sets
`distance`, `origin` and `toward_origin` as `relax` does, and returns a bound on a path's hops."""


def bellman_ford(fabric: Fabric) -> int:
    return relax(fabric, origins="is_centre", lengths="inner_length", thrifty=True)


def run(fabric: Fabric, shortest_paths: ShortestPaths = bellman_ford) -> int:
    """Returns the number of contraction iterations."""
    build_bfs_tree(fabric)
    fabric.phase("reach")
    contraction.choose_active_links(fabric)

    path_hops: list[int] = []
    while find_components(fabric) > 1:
        fabric.phase("paths")
        fabric.run(contraction.FIND_BOUNDARY, rounds=1)
        hops = shortest_paths(fabric)
        fabric.phase("contract")
        unpacking.remember(fabric, len(path_hops))
        fabric.run(contraction.OFFER_WAYS_IN)
        learn_minimum(fabric, offer="way_in_cost", group="component", inside="in_component")
        fabric.run(contraction.CONTRACT, rounds=max(hops, 1))
        fabric.copy(**{f"contracted_{len(path_hops)}": "contracted"})
        path_hops.append(hops)

    fabric.phase("unpack")
    unpacking.unpack(fabric, path_hops)
    # Nobody knows how long the spare branches are, so prune for doubling spells, and ask.
    rounds = max(fabric.agreed("height"), ceil(sqrt(fabric.agreed("node_count"))))
    while prune(fabric, rounds) and tally(fabric, "is_spare_leaf"):
        rounds *= 2
    return len(path_hops)
