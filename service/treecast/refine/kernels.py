"""What the compiled routines share: array types, a decorator and a work meter."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from treecast.routing.work import LIMIT, SPENT, new_counter
from treecast_emulator.compiling import Function, cached_kernel, inline

Ids = NDArray[np.int32]
Costs = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]

NONE = -1
INFINITE = 2**61
"""Above every path's cost, and small enough that three of them add up without overflow."""


def routine(function: Function) -> Function:
    """A cached kernel that allocates nothing, and so compiles and runs faster."""
    name, module = function.__qualname__, function.__module__
    return cast(Function, cached_kernel(function, name, [module], _nrt=False))


def record_type(wide: str = "", narrow: str = "", flags: str = "") -> np.dtype[Any]:
    """A record with the named 64-bit, 32-bit and Boolean fields."""
    kinds = ((wide, np.int64), (narrow, np.int32), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


class OutOfWorkError(Exception):
    """The budget is spent, or the caller asked to stop."""


_CALL_WORK = 4000
_PASS_WORK_PER_ARC = 400


class Meter:
    """Counts steps in place of seconds, so that a run ends at the same point on any machine."""

    def __init__(self, limit: int = INFINITE) -> None:
        self.limit = limit
        self.counter: Costs = new_counter(limit)

    @property
    def spent(self) -> int:
        return int(self.counter[SPENT])

    def mark(self, share: float) -> int:
        """The reading at which this share of the remaining work will have been spent."""
        return self.spent + int(share * (self.limit - self.spent))

    def end_of_pass(self, arc_count: int) -> int:
        """Where to cut short a pass that can take quadratic time, so that its gains are kept."""
        return min(self.mark(0.5), self.spent + _PASS_WORK_PER_ARC * arc_count)

    def charge(self, work: int = 0) -> None:
        """Pay for a call from Python. Raises if the kernel just called may have been cut short."""
        self.counter[SPENT] += _CALL_WORK + work
        if self.counter[SPENT] > self.counter[LIMIT]:
            raise OutOfWorkError

    def stop(self) -> None:
        """Make the running kernel return. Safe to call from another thread."""
        self.counter[LIMIT] = -1


@inline
def reading(counter: Costs) -> int:
    return int(counter[SPENT])


@inline
def find(leaders: Ids, item: int) -> int:
    """The leader of an item's set, in a union-find forest."""
    while leaders[item] != item:
        leaders[item] = leaders[leaders[item]]
        item = leaders[item]
    return item
