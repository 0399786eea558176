"""The last check refuses every kind of wrong tree."""

from dataclasses import replace

import numpy as np
import pytest

import treecast
from treecast.solving import running
from treecast.solving.verification import verify

# A ring a, b, c, d with the chord b - d. The stream may not flow from d to c.
RING = treecast.Topology(
    nodes="abcd",
    tails=np.array([0, 1, 2, 3, 1], np.int32),
    heads=np.array([1, 2, 3, 0, 3], np.int32),
    costs=np.ones(5),
    reverse_costs=np.array([1, 1, np.nan, 1, 1]),
)


def check(parent_links):
    return verify(RING, np.array(parent_links), 0, np.array([2], np.int32))


def test_a_good_tree_passes_with_its_hops():
    assert check([-1, 0, 1, -1]).hops.tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize(
    ("parent_links", "cause"),
    [
        ([-1, -1, -1, -1], "'c' is not connected"),
        ([-1, -1, 1, -1], "'b' is not connected"),
        ([-1, 0, 0, -1], "'c' has a parent link that does not end at it"),
        ([-1, 0, 9, -1], "'c' has a parent link that does not end at it"),
        ([-1, 4, 1, 2], "lies on a cycle"),
        ([-1, 0, 1, 3], "'d' is in it but leads to no member"),
        ([0, 0, 1, -1], "the source 'a' has a parent"),
        ([-1, -1, 2, 3], "crosses 'c' - 'd' backward"),
    ],
)
def test_a_wrong_tree_is_refused(parent_links, cause):
    with pytest.raises(treecast.VerificationError, match=cause):
        check(parent_links)


def test_a_tree_over_a_direction_that_is_too_narrow_is_refused():
    ring = replace(RING, capacities_mbps=np.full(5, 100.0), reverse_capacities_mbps=np.ones(5))
    verify(ring, np.array([-1, 0, -1, -1]), 0, np.array([1], np.int32), min_capacity_mbps=50)
    with pytest.raises(treecast.VerificationError, match="'d' - 'a' is too narrow"):
        verify(ring, np.array([-1, -1, -1, 3]), 0, np.array([3], np.int32), min_capacity_mbps=50)


def test_a_faulty_protocols_tree_is_never_returned(monkeypatch):
    emulate = running.emulate

    def lose_the_tree(*arguments):
        return replace(emulate(*arguments), parent_links=np.full(4, -1, np.int32))

    monkeypatch.setattr(running, "emulate", lose_the_tree)
    with pytest.raises(treecast.VerificationError):
        treecast.solve(RING, "a", ["c"], "spt")
