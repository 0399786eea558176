"""Stand-ins for NumPy calls whose fixed cost, of microseconds, adds up on small networks."""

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
