"""The shortest-path heuristic: its cost on PACE 2018, its trade-offs, and its locality."""

from dataclasses import replace
from statistics import mean, median

import ogdf

import treecast
from benchmarks.support import as_graph, pace_instances, table, timed
from benchmarks.trees import as_ogdf, steiner_tree
from tests.datasets import pace_bounds
from treecast import generators
from treecast.solving.compute import warm_up
from treecast.solving.prepared import prepare
from treecast_emulator.fabric import Fabric
from treecast_emulator.protocols import sph

UNITS = ("rounds", "messages")


def heuristic():
    warm_up(["sph", "dst"])
    rows = []
    for track in ("Track1", "Track3"):
        paths = pace_instances(track)
        topologies = list(map(treecast.load, paths))
        for name in ("sph", "dst"):
            trees = [treecast.solve(topology, algorithm=name) for topology in topologies]
            ratios = [
                tree.cost / pace_bounds()[path][1] for tree, path in zip(trees, paths, strict=True)
            ]
            counts = (f"{median(getattr(one, unit) for one in trees):,.0f}" for unit in UNITS)
            figures = f"{mean(ratios):.3f}", f"{max(ratios):.3f}", *counts
            rows.append(
                [f"{track}, {len(paths)} instances" if name == "sph" else "", f"`{name}`", *figures]
            )
    header = "", "protocol", "cost / best known, mean", "worst", *(f"{u}, median" for u in UNITS)
    return table(header, rows)


def _grown(topology, **settings):
    prepared = prepare(topology)
    source, *receivers = (prepared.ids[topology.nodes.index(node)] for node in topology.terminals)
    sph.run(fabric := Fabric(prepared.network, source, receivers), **settings)
    links = fabric.read_links("toward_source")
    (phase,) = fabric.phases
    return prepared.network.costs[links[links >= 0]].sum(), phase.rounds, phase.messages


def growths():
    problems = [(treecast.load(path), pace_bounds()[path][1]) for path in pace_instances("Track1")]
    rows = []
    for count in (1, 2, 3, 5):
        runs = [(best, *_grown(topology, growths=count)) for topology, best in problems]
        ratio = mean(cost / best for best, cost, *_ in runs)
        counts = (f"{median(run[column] for run in runs):,.0f}" for column in (2, 3))
        rows.append([f"{count} (ours)" if count == sph.GROWTHS else count, f"{ratio:.3f}", *counts])
    return table(["growths", "cost / optimum, mean", *(f"{u}, median" for u in UNITS)], rows)


def slack():
    topologies = [
        one for one in map(treecast.load, pace_instances("Track3")) if len(one.terminals) > 65
    ]
    runs = {
        eighths: [_grown(one, slack_eighths=eighths) for one in topologies]
        for eighths in (0, 1, 2, 4)
    }
    rows = []
    for eighths, figures in runs.items():
        costs = [one[0] / exact[0] for one, exact in zip(figures, runs[0], strict=True)]
        totals = (f"{sum(one[column] for one in figures):,}" for column in (1, 2))
        chosen = " (ours)" if eighths == sph.SLACK_EIGHTHS else ""
        rows.append([f"{eighths}/8{chosen}", f"{mean(costs):.4f}", f"{max(costs):.4f}", *totals])
    header = ["slack", "cost / none, mean", "worst", "rounds, total", "messages, total"]
    return table(header, rows)


def locality():
    warm_up(["sph", "dst"])
    rows = []
    for side in (40, 1000):
        middle, topology = side * (side // 2) + side // 2, generators.grid(side, side)
        group = middle, middle + 2, middle - 3 * side, middle + 4 * side - 2
        topology = replace(topology, terminals=group)
        tree, first = timed(treecast.solve, topology, algorithm="sph")
        again = median(timed(treecast.solve, topology, algorithm="sph")[1] for _ in range(21))
        _, by_ogdf = timed(ogdf.steiner_tree, *as_ogdf(topology))
        _, by_networkx = timed(steiner_tree, as_graph(topology), group)
        messages = tree.messages, treecast.solve(topology, algorithm="dst").messages
        times = (f"{1000 * seconds:,.1f}" for seconds in (first, again, by_ogdf, by_networkx))
        rows.append([f"{side * side:,}", *(f"{count:,}" for count in messages), *times])
    header = [
        "nodes",
        "`sph`, messages",
        "`dst`, messages",
        "`sph`, first call, ms",
        "`sph`, again, ms",
    ]
    return table([*header, "OGDF, ms", "networkx, ms"], rows)
