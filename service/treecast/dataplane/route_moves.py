"""The steps that take routers from one tree to another, without a loop.

A router accepts a stream from one parent, so packets can circle only if parents form a cycle. None
forms if a router turns to its new parent after all its new ancestors have. The routers of one step
may act in any order. This is the rule of ordered FIB updates (RFC 6976), for a tree.
"""

from collections import defaultdict
from collections.abc import Callable

from treecast.dataplane.routes import Route, RoutedTree

Step = dict[str, Route]
"""The routes that change, by router, leaves first."""


def steps_between(
    old: RoutedTree, new: RoutedTree, is_broken: Callable[[str, str], bool]
) -> list[Step]:
    """Copy along both trees, turn the routers from the source outward, then stop the old copies.

    `is_broken` says whether the link on a router's interface has failed. A router that is cut off
    has nothing to lose, so it does not wait for the first step.
    """
    turns = _turning_steps(old, new, is_broken)
    last = max(turns.values(), default=-1) + 1
    steps: defaultdict[int, Step] = defaultdict(dict)
    for node, (_, route) in reversed(new.items()):
        if node not in old:
            steps[0][node] = route
            continue
        held = was = old[node].route
        both = was.out_interfaces | route.out_interfaces
        stages = {0: was._replace(out_interfaces=both - {was.in_interface})}
        if node in turns:
            stages[turns[node]] = route._replace(out_interfaces=both - {route.in_interface})
        stages[last] = route
        for step, stage in stages.items():
            if stage != held:
                held = steps[step][node] = stage
    for node in old.keys() - new.keys():
        steps[last][node] = old[node].route._replace(out_interfaces=frozenset())
    # A first step with nothing to write is not waited for.
    return [steps[step] for step in sorted(steps)]


def _turning_steps(
    old: RoutedTree, new: RoutedTree, is_broken: Callable[[str, str], bool]
) -> dict[str, int]:
    """The step at which each router whose way in changes takes the new one."""
    cut_off = set()
    for node, (parent, route) in old.items():
        if parent is not None and (parent in cut_off or is_broken(node, route.in_interface)):
            cut_off.add(node)
    turns: dict[str, int] = {}
    latest_above: dict[str | None, int] = {None: -1}
    for node, (parent, route) in new.items():
        latest_above[node] = latest_above[parent]
        was = old.get(node)
        if was and (was.parent, was.route.in_interface) != (parent, route.in_interface):
            earliest = 0 if node in cut_off else 1
            turns[node] = latest_above[node] = max(earliest, latest_above[parent] + 1)
    return turns
