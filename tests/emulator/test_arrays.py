import numpy as np
import pytest

from treecast_emulator.arrays import sorting_order


@pytest.mark.parametrize("count", [0, 999, 1000, 5000])
@pytest.mark.parametrize("bits", [1, 16, 17, 32, 33, 50, 51, 53, 54, 62])
def test_the_order_sorts_keys_of_any_width(count, bits):
    keys = np.random.default_rng(bits).integers(0, 1 << bits, count)
    order = sorting_order(keys)
    assert sorted(order.tolist()) == list(range(count))
    assert keys[order].tolist() == sorted(keys.tolist())
