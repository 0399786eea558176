"""A counter of work, by which a compiled search is held to a budget or stopped from outside."""

import numpy as np
from numpy.typing import NDArray

from treecast_emulator.compiling import inline

SPENT, LIMIT = 0, 1
"""The counter's two numbers."""
HEAP_WORK = 16
"""What it costs to take a node through the heap, where looking at one arc costs 1."""


def new_counter(limit: int = 2**61) -> NDArray[np.int64]:
    """A counter with nothing spent."""
    return np.array([0, limit], np.int64)


@inline
def spend(counter: NDArray[np.int64], work: int) -> bool:
    """Count work, and say whether more may be done."""
    counter[SPENT] += work
    return bool(counter[SPENT] <= counter[LIMIT])
