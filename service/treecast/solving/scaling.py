"""Decimal costs become the fabric's integers here, once, and nowhere else.

Costs are multiplied by the smallest power of ten that makes them all whole. If that would overflow
a word, the largest power that fits is used and the costs are rounded.
"""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from treecast_emulator.arrays import largest
from treecast_emulator.network import MAX_PATH_COST


@dataclass(frozen=True)
class Scale:
    exponent: int
    exact: bool

    @classmethod
    def fitting(cls, costs: NDArray[np.float64], node_count: int) -> "Scale":
        dearest = largest(costs)
        if dearest == 0:
            return cls(0, exact=True)
        # A quarter of the word, which leaves room to add a link's two directions.
        room = min(2**53, MAX_PATH_COST // (4 * node_count))
        most = math.floor(math.log10(room) - math.log10(dearest))
        last = min(most, 22)  # Up to 1e22, powers of ten are exact floats.
        exponent = 0
        while exponent <= last:
            power = 10.0**exponent
            costs = costs[np.rint(costs * power) / power != costs]
            if not len(costs):
                return cls(exponent, exact=True)
            exponent = max(exponent + 1, _decimal_places(costs.item(0)))
        return cls(most, exact=False)

    def to_integers(self, costs: NDArray[np.float64]) -> NDArray[np.int64]:
        first = min(self.exponent, 300)  # In two steps, since 10.0**310 overflows.
        scaled = costs * 10.0**first
        if first < self.exponent:
            scaled *= 10.0 ** (self.exponent - first)
        integers: NDArray[np.int64] = np.rint(scaled).astype(np.int64)
        return integers

    def from_integer(self, value: int) -> float:
        """In the user's numbers, so whole costs give an `int`."""
        return value if self.exponent == 0 else float(Decimal(value).scaleb(-self.exponent))

    def total(self, costs: NDArray[np.float64]) -> float:
        """The sum of the user's costs; as decimals where possible, so 0.1 and 0.2 make 0.3."""
        if self.exact:
            return self.from_integer(int(np.add.reduce(self.to_integers(costs))))
        return math.fsum(costs.tolist())


def _decimal_places(value: float) -> int:
    return -int(Decimal(repr(value)).as_tuple().exponent)
