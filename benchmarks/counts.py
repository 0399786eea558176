"""What each protocol pays on a few typical networks. The counts are the same on any machine."""

import random

import treecast
from benchmarks.support import backbones, table
from treecast.generators import fat_tree, grid, scale_free, with_terminals
from treecast_emulator.registry import BUILT_IN

CASES = {
    "germany50": lambda: with_terminals(treecast.load("topohub:sndlib/germany50"), 10),
    "fat tree, k = 16": lambda: with_terminals(fat_tree(16, max_cost=10), 30),
    "grid": lambda: with_terminals(grid(100, 100, max_cost=100), 50),
    "scale-free": lambda: with_terminals(scale_free(10_000, max_cost=100), 900),
}


def counts():
    rows = []
    for title, make in CASES.items():
        topology = make()
        label = f"{title}: n = {len(topology.nodes):,}, t = {len(topology.terminals):,}"
        for name, protocol in BUILT_IN.items():
            if len(topology.nodes) > (protocol.most_nodes or len(topology.nodes)):
                continue
            tree = treecast.solve(topology, algorithm=name)
            figures = (f"{count:,.0f}" for count in (tree.cost, tree.rounds, tree.messages))
            rows.append([label, f"`{name}`", *figures])
            label = ""
    return table(["network", "protocol", "cost", "rounds", "messages"], rows)


def savings():
    rows = []
    for collection in ("sndlib", "topozoo"):
        ratios = []
        for seed, topology in enumerate(backbones(collection)):
            size = max(3, len(topology.nodes) // 5)
            source, *receivers = random.Random(seed).sample(list(topology.nodes), size)
            spt, dst = (
                treecast.solve(topology, source, receivers, name).cost for name in ("spt", "dst")
            )
            ratios.append(spt / dst if dst else 1)
        figures = (
            f"{ratio:.2f}" for ratio in (min(ratios), sum(ratios) / len(ratios), max(ratios))
        )
        rows.append([collection, len(ratios), *figures])
    return table(["topohub collection", "networks", "least", "mean", "most"], rows)
