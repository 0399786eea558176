"""Central work on a protocol's tree: a cheaper tree, a lower bound, a delay bound.

None of it is protocol, and none of it counts as rounds or messages. Each kernel is compiled on
its first call, so `meet_delay_bound` pays for none of the search.
"""

from treecast.refine.delay import DelayBoundError, meet_delay_bound
from treecast.refine.run import Refined, refine
from treecast.refine.warming import warm_up

__all__ = ["DelayBoundError", "Refined", "meet_delay_bound", "refine", "warm_up"]
