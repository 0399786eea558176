"""The order in which the methods run, and how they share the budget."""

from collections.abc import Callable
from dataclasses import dataclass

from treecast.planning.refine.delay import FastestPaths, in_time
from treecast.planning.refine.dual_ascent import ascend
from treecast.planning.refine.growth import grow
from treecast.planning.refine.kernels import Ids, Meter
from treecast.planning.refine.paths import prune
from treecast.planning.refine.problem import Problem
from treecast_emulator.network import Network


@dataclass(frozen=True, eq=False)
class Refined:
    parent_links: Ids
    lower_bound: int
    proven_optimal: bool


def refine(
    network: Network,
    source: int,
    receivers: Ids,
    parent_links: Ids,
    *,
    effort: float = 1.0,
    seed: int = 0,
    max_delay_ns: int | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Refined:
    """The cheaper of the given tree and a grown one, with a lower bound."""
    problem, meter = Problem.of(network, source, receivers, max_delay_ns), Meter()
    trees = [prune(problem, problem.entries_of(parent_links)), grow(problem, problem.costs, meter)]
    if not all(in_time(problem, arcs) for arcs in trees):
        fastest = FastestPaths(problem, meter)
        trees = [fastest.repair(arcs, meter) for arcs in trees]
    best = min(map(problem.solution, trees), key=lambda tree: tree.cost)
    bound = ascend(problem, problem.costs, meter).bound
    return Refined(problem.parent_links(best.arcs), bound, bound == best.cost)
