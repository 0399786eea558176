"""A binary heap of nodes with decrease-key, in one record array.

Slots count from 1, and the key of slot 0 is the size. `heap[v].slot` is where node `v` is, or 0.
"""

import numpy as np

from treecast.planning.refine.kernels import Records, record_type
from treecast_emulator.compiling import inline

_SLOT = record_type(wide="key", narrow="node slot")


def new_heap(node_count: int) -> Records:
    return np.zeros(node_count + 1, _SLOT)


@inline
def is_empty(heap: Records) -> bool:
    return bool(heap[0].key == 0)


@inline
def push(heap: Records, node: int, key: int) -> None:
    """Add a node, or lower its key."""
    slot = heap[node].slot + 0
    if slot == 0:
        heap[0].key += 1
        slot = heap[0].key
    while slot > 1 and heap[slot >> 1].key > key:
        moved = heap[slot >> 1].node
        heap[slot].key = heap[slot >> 1].key
        heap[slot].node = moved
        heap[moved].slot = slot
        slot >>= 1
    heap[slot].key = key
    heap[slot].node = node
    heap[node].slot = slot


@inline
def pop(heap: Records) -> int:
    """Remove and return the node with the least key."""
    least = heap[1].node
    size = heap[0].key
    key, node = heap[size].key, heap[size].node
    heap[0].key = size - 1
    slot, child = 1, 2
    while child < size:
        # The slot past the end still holds `key`, so it never wins against it.
        child += heap[child + 1].key < heap[child].key
        if heap[child].key >= key:
            break
        moved = heap[child].node
        heap[slot].key = heap[child].key
        heap[slot].node = moved
        heap[moved].slot = slot
        slot, child = child, 2 * child
    heap[slot].key = key
    heap[slot].node = node
    heap[node].slot = slot
    heap[least].slot = 0
    return int(least)


@inline
def clear(heap: Records) -> None:
    for slot in range(1, heap[0].key + 1):
        heap[heap[slot].node].slot = 0
    heap[0].key = 0
