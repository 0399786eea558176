"""Full emulation beside the tools that only compute the tree."""

import random
import time
from collections import Counter
from dataclasses import replace
from statistics import mean, median

import networkx as nx
import ogdf

import treecast
from benchmarks.support import as_graph, backbones, pace_instances, table, timed
from treecast.solving.compute import warm_up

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
    """Each tool's seconds to load, seconds to solve, and cost; and whether terminals are few."""
    topology, reading = timed(treecast.load, path)
    results = {}
    for name in ("dst", "dst-cells"):
        # A copy has nothing prepared, so every run pays for that.
        tree, seconds = timed(treecast.solve, replace(topology), algorithm=name)
        results[name] = {"load": reading, "s": seconds, "cost": tree.cost, "sent": tree.messages}
    graph, building = timed(as_graph, topology)
    tree, seconds = timed(steiner_tree, graph, topology.terminals)
    results["networkx"] = {"load": reading + building, "s": seconds, "cost": tree.size("weight")}
    problem, building = timed(as_ogdf, topology)
    (cost, _), seconds = timed(ogdf.steiner_tree, *problem)
    results["OGDF"] = {"load": reading + building, "s": seconds, "cost": cost}
    return results, len(topology.terminals) ** 2 <= len(topology.nodes)


def _totals(instances):
    totals = {name: Counter() for name in instances[0]}
    for results in instances:
        for name, total in totals.items():
            total.update(results[name])
    rows = [
        [
            f"`{name}`" if total["sent"] else name,
            f"{total['s']:.2f}",
            f"{total['s'] / totals['OGDF']['s']:.2f}",
            f"{total['load']:.1f}",
            f"{mean(one[name]['cost'] / one['dst']['cost'] for one in instances):.3f}",
            f"{total['sent']:,}" if total["sent"] else "",
        ]
        for name, total in totals.items()
    ]
    return table(["tool", "solving, s", "/ OGDF", "loading, s", "cost / `dst`", "messages"], rows)


def track3():
    warm_up(["dst", "dst-cells"])
    measured = [_measure(path) for path in pace_instances("Track3")]
    every = [results for results, _ in measured]
    few = [results for results, has_few_terminals in measured if has_few_terminals]
    return (
        f"All {len(every)} instances:\n\n{_totals(every)}\n\n"
        f"The {len(few)} with at most sqrt(n) terminals:\n\n{_totals(few)}"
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
        rest = [f"{ratio:.2f}", f"{no_slower} of {len(seconds)}"]
        rows.append(
            [name, f"{1000 * mean(seconds):.2f}", *([""] * 2 if name == "networkx" else rest)]
        )
    return table(["call", "mean, ms", "/ networkx", "no slower on"], rows)


def _cells(graph, group):
    return treecast.solve(graph, group[0], group[1:], "dst-cells")
