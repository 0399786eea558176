"""Growing private memory, for nodes that keep queues or tables."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from treecast_emulator.compiling import inline, kernel
from treecast_emulator.fabric.control import OUT_OF_CELLS, LoopState
from treecast_emulator.fabric.records import Index, Record, Rows, Word, dtype_of, new_rows
from treecast_emulator.fabric.variables import MANY_ROWS

_WORTH_KEEPING_BYTES = 1 << 20
_MOST_KEPT_BYTES = 64 << 20
_spare: deque[Any] = deque(maxlen=1)
"""The cleared memory of an earlier pool. Clearing it costs far less than faulting in new pages."""


class Lease(Record):
    """The run of cells that one node holds."""

    first: Word
    count: Index
    wanted: Index
    """The most that it has asked for."""


class Pool:
    """All nodes' cells of one layout. A node is handed only its own, and keeps them over stages."""

    def __init__(self, layout: type, node_count: int, port_count: int) -> None:
        self.leases = new_rows(Lease, node_count + 1)
        """One for each node, and a last that starts where the free cells do."""
        likely = min(node_count**2 // 64 + 8 * port_count, 1 << 22)
        self._space = _zeroed(layout, max(16 * node_count, likely))
        """Generous, since cells that are never used take no memory."""
        self._layout, self._compacts = layout, node_count >= MANY_ROWS
        self.cells = self._space[: node_count if self._compacts else None]

    def __del__(self) -> None:
        if not hasattr(self, "cells") or self._compacts:
            return
        used = self._space[: self.leases["first"][-1]]
        if used.nbytes <= _MOST_KEPT_BYTES and self._space.nbytes >= _WORTH_KEEPING_BYTES:
            used.view(np.uint8).fill(0)
            _spare.append(self._space.base)

    def grow(self) -> None:
        """A large pool first closes the gaps that nodes have left, and then grows by little."""
        size = 4 * len(self.cells)
        if self._compacts:
            holders = self.leases["count"].nonzero()[0]
            in_order = holders[self.leases["first"][holders].argsort()]
            end = self.leases["first"][-1]
            self.leases["first"][-1] = used = _close_gaps(self.leases, in_order, self.cells)
            self.cells[used:end].view(np.uint8).fill(0)
            size = max(len(self.cells) * 17 // 16, used * 5 // 4) + 1
        if size > len(self._space):
            self._space, used = new_rows(self._layout, 2 * size), self.leases["first"][-1]
            self._space[:used].view(np.uint8)[:] = self.cells[:used].view(np.uint8)
        self.cells = self._space[:size]

    def values(self, name: str) -> list[list[int]]:
        """A field of each node's cells."""
        column = self.cells[name]
        runs = zip(self.leases["first"][:-1], self.leases["wanted"][:-1], strict=True)
        return [column[first : first + count].tolist() for first, count in runs]


def _zeroed(layout: type, count: int) -> Any:
    """At least this many rows."""
    dtype = dtype_of(layout)
    size = count * dtype.itemsize
    with suppress(IndexError):
        if size >= _WORTH_KEEPING_BYTES and (memory := _spare.pop()).nbytes >= size:
            return np.ndarray(memory.nbytes // dtype.itemsize, dtype, memory)
    return new_rows(layout, count)


@kernel
def _close_gaps(leases: Any, in_order: Any, cells: Any) -> int:
    used = 0
    for node in in_order:
        lease = leases[node]
        for index in range(lease.count):
            cells[used + index] = cells[lease.first + index]
        lease.first = used
        used += lease.count
    return used


@inline
def reserve(control: LoopState, leases: Any, node: int, cells: Any, wanted: int) -> bool:
    """Move a node's cells to a larger run if it wants more. False if the pool must grow first."""
    lease, free = leases[node], leases[len(leases) - 1]
    if wanted > lease.count:
        first, count = free.first, max(wanted, 2 * lease.count)
        if first + count > len(cells):
            control.pause = OUT_OF_CELLS
            return False
        for index in range(lease.count):
            cells[first + index] = cells[lease.first + index]
        lease.first, lease.count = first, count
        free.first = first + count
    lease.wanted = max(lease.wanted, wanted)
    return True


NO_CELLS: Rows[Lease] = new_rows(Lease, 0)
