"""How near refined trees come to the optimum, how often that is proven, and how long it takes.

    TREECAST_DATA=path/to/data python -m benchmarks.refinement [--every N] [--effort X] [SUITE ...]

Every tree comes from `treecast.solve(..., refine=True)`. Times are CPU times, without compiling
and reading. Exits with status 1 if a target is missed.
"""

import argparse
import sys
import time
from dataclasses import replace
from statistics import mean
from unittest import mock

import networkx as nx
import numpy as np

import treecast
from benchmarks.support import as_graph, backbones, pace_instances, timed
from tests.datasets import pace_bounds
from treecast.refine import warm_up as warm_up_refinement
from treecast.solving import improving
from treecast.solving.compute import warm_up

SUITES = ("Track1", "Track3", "backbones")


def solve_timed(*arguments, **options):
    """The tree, the seconds that refinement took, and those of the whole call."""
    refine, seconds = improving.refine, []

    def refine_timed(*problem, **settings):
        start = time.process_time()
        refined = refine(*problem, **settings)
        seconds.append(time.process_time() - start)
        return refined

    with mock.patch.object(improving, "refine", refine_timed):
        start = time.process_time()
        tree = treecast.solve(*arguments, refine=True, **options)
    return tree, seconds[0], time.process_time() - start


def networkx_timed(topology):
    tree, seconds = timed(nx.approximation.steiner_tree, as_graph(topology), topology.terminals)
    return tree.size("weight"), seconds


def run_track(track, every, effort):
    rows, bounds = [], pace_bounds()
    for path in pace_instances(track)[::every]:
        topology, best = treecast.load(path), bounds[path][1]
        tree, refining, solving = solve_timed(topology, effort=effort)
        networkx_cost, networkx_seconds = networkx_timed(topology)
        row = {
            "networkx": networkx_cost / best,
            "protocol": tree.protocol_cost / best,
            "refined": tree.cost / best,
            "bound": tree.lower_bound / best,
            "proven": tree.proven_optimal,
            "refine_s": refining,
            "solve_s": solving,
            "networkx_s": networkx_seconds,
        }
        rows.append(row)
        print(track, path.name, *(f"{key}={row[key]:.4f}" for key in row), file=sys.stderr)
    column = {key: [row[key] for row in rows] for key in rows[0]}
    print(f"{track}: {len(rows)} instances, {sum(column['proven'])} proven optimal")
    for key in ("networkx", "protocol", "refined", "bound"):
        low, middle, high = min(column[key]), mean(column[key]), max(column[key])
        print(f"  {key:>10} / best known: mean {middle:.4f}, from {low:.4f} to {high:.4f}")
    for key in ("refine_s", "solve_s", "networkx_s"):
        print(f"  {key:>10} in total: {sum(column[key]):.1f}")
    targets = {
        f"{track}: mean at most 1.01": mean(column["refined"]) <= 1.01,
        f"{track}: none above 1.08": max(column["refined"]) <= 1.08,
        f"{track}: no bound above the best known": max(column["bound"]) <= 1,
    }
    if track == "Track3":
        ratio = sum(column["refine_s"]) / sum(column["networkx_s"])
        targets[f"{track}: refinement takes {ratio:.2f} of networkx's time, at most 1"] = ratio <= 1
    return targets


def backbone_requests(topology, seed):
    """One group of a fifth of the nodes, under three kinds of request."""
    random = np.random.default_rng(seed)
    members = random.permutation(len(topology.nodes))[: max(2, round(len(topology.nodes) / 5))]
    source, *receivers = (topology.nodes[member] for member in members)
    group = {"source": source, "receivers": receivers}
    yield "plain", topology, group
    back = (topology.costs * random.uniform(0.5, 2, len(topology.costs))).round(2)
    yield "asymmetric", replace(topology, reverse_costs=back), {**group, "algorithm": "spt"}
    # Costs that are unrelated to delay make the bound bite.
    costs = random.integers(1, 101, len(topology.costs)).astype(float)
    fastest = nx.single_source_dijkstra_path_length(as_graph(topology, topology.delays_ms), source)
    bound = 1.2 * max(fastest[receiver] for receiver in receivers)
    yield "delay-bounded", replace(topology, costs=costs), {**group, "max_delay_ms": bound}


def run_backbones(every, effort):
    results = {}
    for seed, network in list(enumerate(backbones("sndlib") + backbones("topozoo")))[::every]:
        for kind, topology, options in backbone_requests(network, seed):
            results.setdefault(kind, []).append(solve_timed(topology, effort=effort, **options))
    for kind, runs in results.items():
        trees, seconds, _ = zip(*runs, strict=True)
        print(
            f"backbones, {kind}: {sum(tree.proven_optimal for tree in trees)} of {len(trees)} "
            f"proven optimal, widest gap {max(tree.gap for tree in trees):.2%}, "
            f"mean {1000 * mean(seconds):.1f} ms, longest {1000 * max(seconds):.0f} ms"
        )
    proven = mean(tree.proven_optimal for tree, _, _ in results["plain"])
    return {"backbones: at least 90% proven optimal": proven >= 0.9}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}")
    parser.add_argument("--every", type=int, default=1, help="take one instance in this many")
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    warm_up(["dst", "spt"])
    warm_up_refinement()
    targets = {}
    for suite in arguments.suites or SUITES:
        if suite == "backbones":
            targets |= run_backbones(arguments.every, arguments.effort)
        else:
            targets |= run_track(suite, arguments.every, arguments.effort)
    for target, met in targets.items():
        print("met:   " if met else "MISSED:", target)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
