"""Steps 0 to 2 of DST, which all its variants share."""

from treecast_emulator.fabric import Fabric
from treecast_emulator.primitives.bfs import build_bfs_tree
from treecast_emulator.primitives.relaxation import relax
from treecast_emulator.primitives.reweighting import reweight


def grow_cells(fabric: Fabric, *, thrifty: bool = False) -> int:
    """Put each node in the cell of its nearest member, and return a bound on the cells' depth."""
    build_bfs_tree(fabric)
    fabric.phase("spf")
    depth = relax(fabric, origins="is_member", lengths="cost", thrifty=thrifty)
    reweight(fabric)
    return depth
