"""The shortest-path tree, as PIM and most controllers build it: the baseline.

Bellman-Ford from the source, in the direction of the stream; then each receiver sends a join toward
the source. Every receiver gets its cheapest path, and the tree may cost t - 1 times the optimum.
O(S) rounds and O(mS) messages.
"""

from treecast_emulator.fabric import NO_PORT, Fabric
from treecast_emulator.primitives.bfs import build_bfs_tree
from treecast_emulator.primitives.grafting import graft
from treecast_emulator.primitives.relaxation import relax


def run(fabric: Fabric) -> None:
    build_bfs_tree(fabric)
    fabric.phase("spf")
    depth = relax(fabric, origins="is_source", lengths="cost", thrifty=True)
    fabric.assign(entry=NO_PORT)
    graft(fabric, depth)
