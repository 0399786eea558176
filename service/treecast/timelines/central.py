"""The central work of the strategy `controller`: what the service's planner does for one group."""

import numpy as np

from treecast.live.grafting import reattach
from treecast.live.groups import DEFAULT_REROUTE_THRESHOLD
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast.solving.prepared import NS_PER_MS
from treecast.timelines.options import FRESH_ALGORITHM, TimelineOptions
from treecast.topology import Topology
from treecast_emulator.timelines.engine import Scenario
from treecast_emulator.timelines.strategies.controller import Planner


def make_planner(scenario: Scenario, options: TimelineOptions, control: Control) -> Planner:
    """It works on the network as the controller believes it to be, in the emulator's numbers."""
    tails = np.array([link.tail for link in scenario.links], np.int32)
    heads = np.array([link.head for link in scenario.links], np.int32)
    given = options.reroute_threshold
    threshold = DEFAULT_REROUTE_THRESHOLD if given is None else given

    def view(costs: list[int | None]) -> Topology:
        return Topology(
            nodes=range(scenario.node_count),
            tails=tails,
            heads=heads,
            costs=np.array([cost or 0 for cost in costs], np.float64),
            down_links=np.array([cost is None for cost in costs], np.bool_),
        )

    def graft(costs: list[int | None], receivers: list[int], tree: list[int]) -> list[int]:
        links = reattach(view(costs), scenario.source, receivers, np.array(tree))
        return list(links.tolist())

    def recompute(costs: list[int | None], receivers: list[int], kept: list[int]) -> list[int]:
        served = [node for node in receivers if kept[node] >= 0]
        fresh = compute_tree(
            view(costs), scenario.source, served, Options(algorithm=FRESH_ALGORITHM), control
        )
        kept_cost = sum(costs[link] or 0 for link in kept if link >= 0)
        if kept_cost - fresh.cost <= threshold * kept_cost:
            return kept
        uplinks = {link.child: link.index for link in fresh.links}
        return [uplinks.get(node, -1) for node in range(scenario.node_count)]

    times = (round((ms or 0) * NS_PER_MS) for ms in (options.compute_ms, options.install_ms))
    return Planner(graft, recompute, *times)
