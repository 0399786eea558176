"""Loading kernels ahead of the first request."""

from collections.abc import Collection

from treecast.live import grafting
from treecast.solving import compute


def warm_up(names: Collection[str]) -> None:
    """`names` are algorithms, and `refine`."""
    if names:
        grafting.warm_up()
    compute.warm_up([name for name in names if name != "refine"])
    if "refine" in names:
        compute.warm_up(["spt"], refine=True)
