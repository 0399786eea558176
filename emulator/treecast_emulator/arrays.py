"""Stand-ins for NumPy calls that cost more than they need to."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def filled(count: int, value: int, dtype: DTypeLike = np.int64) -> NDArray[Any]:
    array = np.empty(count, dtype)
    array.fill(value)
    return array


def largest(values: NDArray[Any]) -> Any:
    """As a Python number; 0 if there are none."""
    return values.item(values.argmax()) if len(values) else 0


def smallest(values: NDArray[Any]) -> Any:
    """As a Python number; 0 if there are none."""
    return values.item(values.argmin()) if len(values) else 0


def sorting_order(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """An `argsort` of keys that are not negative. A `sort` with the indexes attached is faster."""
    index_bits = len(keys).bit_length()
    if len(keys) < 1000 or largest(keys).bit_length() + index_bits > 63:
        return keys.argsort()
    order = keys << index_bits
    order |= np.arange(len(keys))
    order.sort()
    order &= (1 << index_bits) - 1
    return order
