"""Full emulation beside the tools that only compute the tree."""

import random
import time
from collections import Counter
from dataclasses import replace
from statistics import mean, median

import networkx as nx
import ogdf

import treecast
from benchmarks.support import as_graph, backbones, pace_instances, table, timed, verdict
from treecast.planning.compute import warm_up

steiner_tree = nx.approximation.steiner_tree


def as_ogdf(topology):
    graph = ogdf.Graph()
    nodes = [graph.new_node() for _ in topology.nodes]
    weights = ogdf.EdgeArrayDouble(graph)
    columns = (topology.tails.tolist(), topology.heads.tolist(), topology.costs.tolist())
    for tail, head, cost in zip(*columns, strict=True):
        weights[graph.new_edge(nodes[tail], nodes[head])] = cost
    return graph, weights, [nodes[topology.nodes.index(node)] for node in topology.terminals]


def _measure(path):
    """Each tool's seconds to load, seconds to solve, and cost."""
    topology, reading = timed(treecast.load, path)
    results = {}
    for name in ("dst", "dst-cells"):
        # A copy has nothing prepared, so every run pays for that.
        tree, seconds = timed(treecast.solve, replace(topology), algorithm=name)
        results[name] = {"load": reading, "s": seconds, "cost": tree.cost, "sent": tree.messages}
    graph, building = timed(as_graph, topology)
    tree, seconds = timed(steiner_tree, graph, topology.terminals)
    results["networkx"] = {"load": reading + building, "s": seconds, "cost": tree.size("weight")}
    few_terminals = len(topology.terminals) ** 2 <= len(topology.nodes)
    if few_terminals:
        problem, building = timed(as_ogdf, topology)
        (cost, _), seconds = timed(ogdf.steiner_tree, *problem)
        results["OGDF"] = {"load": reading + building, "s": seconds, "cost": cost}
    return results


def _totals(instances, names):
    totals = {name: Counter() for name in names}
    rows = []
    for name, total in totals.items():
        for results in instances:
            total.update(results[name])
        cost = mean(results[name]["cost"] / results["dst"]["cost"] for results in instances)
        sent = f"{total['sent']:,}" if total["sent"] else ""
        rows.append([name, f"{total['s']:.2f}", f"{total['load']:.1f}", f"{cost:.3f}", sent])
    header = ["tool", "solving, s", "loading, s", "cost / `dst`", "messages emulated"]
    return table(header, rows), {name: total["s"] for name, total in totals.items()}


def track3():
    warm_up(["dst", "dst-cells"])
    every = [_measure(path) for path in pace_instances("Track3")]
    few = [results for results in every if "OGDF" in results]
    first, seconds = _totals(every, ["dst", "dst-cells", "networkx"])
    speedup = seconds["networkx"] / seconds["dst"]
    typical = median(results["networkx"]["s"] / results["dst"]["s"] for results in every)
    second, seconds = _totals(few, ["dst-cells", "OGDF", "networkx"])
    ratio = seconds["dst-cells"] / seconds["OGDF"]
    return (
        f"All {len(every)} instances:\n\n{first}\n\n"
        f"`dst` is {speedup:.1f} times faster than networkx in total, and {typical:.1f} times on "
        f"the median instance. Target, 8 in total: {verdict(speedup >= 8)}.\n\n"
        f"The {len(few)} instances with at most sqrt(n) terminals:\n\n{second}\n\n"
        f"`dst-cells` takes {ratio:.2f} times OGDF's time. "
        f"Target, at most 3: {verdict(ratio <= 3)}."
    )


def sndlib():
    warm_up(["dst-cells"])
    calls = {
        "networkx": lambda _, graph, group: steiner_tree(graph, group),
        "`dst-cells`, a topology used before": lambda used, _, group: _cells(used, group),
        "`dst-cells`, a new topology": lambda new, _, group: _cells(new, group),
        "`dst-cells`, converting networkx's graph too": lambda _, graph, group: _cells(
            graph, group
        ),
    }
    medians = {name: [] for name in calls}
    for seed, topology in enumerate(backbones("sndlib")):
        graph = as_graph(topology)
        group = random.Random(seed).sample(list(graph), max(3, len(graph) // 5))
        samples = {name: [] for name in calls}
        for _ in range(10):
            for name, call in calls.items():
                for _ in range(10):
                    given = replace(topology) if "new" in name else topology
                    start = time.perf_counter()
                    call(given, graph, group)
                    samples[name].append(time.perf_counter() - start)
        for name in calls:
            medians[name].append(median(samples[name]))
    rows = []
    for name, seconds in medians.items():
        ratio = sum(seconds) / sum(medians["networkx"])
        no_slower = sum(a <= b for a, b in zip(seconds, medians["networkx"], strict=True))
        rest = [f"{ratio:.2f}", f"{no_slower} of {len(seconds)}", verdict(ratio <= 1)]
        rows.append(
            [name, f"{1000 * mean(seconds):.2f}", *([""] * 3 if name == "networkx" else rest)]
        )
    return table(["call", "mean, ms", "/ networkx", "no slower on", "target, at most 1"], rows)


def _cells(graph, group):
    return treecast.solve(graph, group[0], group[1:], "dst-cells")
