"""The exact method for small groups: dynamic programming over subsets of the receivers.

The cheapest tree from a node to a set of receivers is a path to a fork, where the set splits in
two. It follows directions, and ignores the delay bound. For k receivers it takes
O(3^k n + 2^k m log n). (Dreyfus and Wagner; Erickson, Monma and Veinott.)
"""

import numpy as np

from treecast.refine.kernels import INFINITE, NONE, Costs, Ids, Meter, routine
from treecast.refine.paths import prune, relax, shortest_paths
from treecast.refine.problem import Problem
from treecast.routing.work import spend

_MOST_CELLS = 2**23


def work_needed(problem: Problem) -> int:
    """About how much work `cheapest_tree` takes; `INFINITE` if its table would be too large."""
    receivers = int(np.count_nonzero(problem.terminals)) - 1
    if problem.node_count << receivers > _MOST_CELLS:
        return INFINITE
    merging = 3**receivers * (problem.node_count // 8 + 1) // 2
    return int(merging + ((problem.arc_count + 20 * problem.node_count + 8000) << receivers))


def cheapest_tree(problem: Problem, limit: int, meter: Meter) -> Ids | None:
    """The cheapest tree, or `None` if none costs less than `limit`."""
    receivers = [node for node in np.flatnonzero(problem.terminals) if node != problem.source]
    table = np.full((1 << len(receivers), problem.node_count), limit, np.int64)
    for bit, receiver in enumerate(receivers):
        table[1 << bit, receiver] = 0
    steps = np.empty(table.shape, np.int32)
    inward = problem.costs[problem.graph.twins]
    for group in range(1, len(table)):
        _merge(table, group, meter.counter)
        steps[group] = relax(problem, inward, table[group], limit, meter)
    if table[-1, problem.source] >= limit:
        return None

    used = np.full(problem.arc_count, INFINITE, np.int64)
    pending = [(len(table) - 1, problem.source)]
    while pending:
        group, node = pending.pop()
        while (step := steps[group, node]) != NONE:
            used[problem.graph.twins[step]] = problem.delays[problem.graph.twins[step]]
            node = problem.graph.tails[step]
        part = (group - 1) & group
        while part and table[part, node] + table[group ^ part, node] != table[group, node]:
            part = (part - 1) & group
        if part:
            pending += [(part, node), (group ^ part, node)]
    # Branches may overlap on links that cost nothing.
    return prune(problem, shortest_paths(problem, used, meter)[1])


@routine
def _merge(table: Costs, group: int, counter: Costs) -> None:
    part, best = (group - 1) & group, table[group]
    while part > group ^ part and spend(counter, len(best) // 8 + 1):
        one, other = table[part], table[group ^ part]
        for node in range(len(best)):
            best[node] = min(best[node], one[node] + other[node])
        part = (part - 1) & group
