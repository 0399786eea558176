"""Growing private memory, for nodes that keep queues or tables."""

from typing import Any

import numpy as np

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.control import OUT_OF_CELLS, Control
from treecast_emulator.fabric.records import Record, Rows, Word, dtype_of, new_rows


class Lease(Record):
    """The run of cells that one node holds."""

    first: Word
    count: Word


class Pool:
    """All nodes' cells of one layout. A node is handed only its own, and keeps them over stages."""

    def __init__(self, layout: type, node_count: int) -> None:
        self.leases = new_rows(Lease, node_count + 1)
        """One for each node, and a last that spans all the cells in use."""
        self.cells = np.empty(16 * node_count, dtype_of(layout))

    def grow(self) -> None:
        larger, used = np.empty(2 * len(self.cells), self.cells.dtype), self.leases["count"][-1]
        larger[:used] = self.cells[:used]
        self.cells = larger


@inline
def reserve(control: Control, leases: Any, node: int, cells: Any, wanted: int) -> bool:
    """Move a node's cells to a larger run if it wants more. False if the pool must grow first."""
    lease, in_use = leases[node], leases[-1]
    if wanted > lease.count:
        first, count = in_use.count, max(wanted, 2 * lease.count)
        if first + count > len(cells):
            control.pause = OUT_OF_CELLS
            return False
        for index in range(lease.count):
            cells[first + index] = cells[lease.first + index]
        lease.first, lease.count = first, count
        in_use.count = first + count
    return True


NO_CELLS: Rows[Lease] = new_rows(Lease, 0)
