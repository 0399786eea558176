"""Several protocols or strategies on one group, as a row of figures each."""

from collections.abc import Callable, Iterable
from typing import Any

from treecast.errors import CancelledError, InvalidInputError, LimitError, TreecastError
from treecast.timelines.options import TimelineOptions
from treecast.timelines.result import SUMMARY, Timeline, summarize
from treecast.tree import Tree

COLUMNS = (
    *("algorithm", "cost", "protocol_cost", "lower_bound", "saving"),
    *("rounds", "messages", "bits", "synchronizer_messages"),
    *("busiest_link_tail", "busiest_link_head", "busiest_link_messages", "run", "skipped"),
)
# Released columns keep their places.
_STRATEGY_COLUMNS = (*(key for key in SUMMARY if "dark_ms" not in key), "run", "skipped", *SUMMARY)


def compare_protocols(
    algorithms: Iterable[str], solve: Callable[[str], tuple[Tree, str | None]]
) -> tuple[list[dict[str, Any]], list[Tree]]:
    """`solve` gives a protocol's tree, and the name of its run if that is stored."""
    rows: list[dict[str, Any]] = []
    trees: list[Tree] = []
    refusals: list[TreecastError] = []
    row: dict[str, Any]
    for algorithm in algorithms:
        try:
            tree, run = solve(algorithm)
        except (InvalidInputError, LimitError, CancelledError) as error:
            refusals.append(error)
            row = {"algorithm": algorithm, "skipped": str(error)}
        else:
            trees.append(tree)
            row = _figures(tree) | {"run": run}
        rows.append(dict.fromkeys(COLUMNS) | row)
    if not trees:
        raise refusals[-1]
    return rows, trees


def compare_strategies(
    choices: Iterable[TimelineOptions],
    play: Callable[[TimelineOptions], tuple[Timeline, str | None]],
) -> tuple[list[dict[str, Any]], list[Timeline]]:
    """One that goes past a limit is skipped. Bad input is the same for all, and is raised."""
    rows: list[dict[str, Any]] = []
    timelines: list[Timeline] = []
    refusals: list[TreecastError] = []
    row: dict[str, Any]
    for options in choices:
        try:
            timeline, run = play(options)
        except (LimitError, CancelledError) as error:
            refusals.append(error)
            row = {"skipped": str(error)}
        else:
            timelines.append(timeline)
            row = summarize(timeline) | {"run": run}
        name = " ".join(filter(None, [options.strategy, options.algorithm]))
        rows.append(dict.fromkeys(_STRATEGY_COLUMNS) | row | {"strategy": name})
    if not timelines:
        raise refusals[-1]
    return rows, timelines


def _figures(tree: Tree) -> dict[str, Any]:
    row = {name: getattr(tree, name) for name in COLUMNS if hasattr(tree, name)}
    if tree.timing:
        row["synchronizer_messages"] = tree.timing.synchronizer_messages
    if load := tree.busiest_link:
        row["busiest_link_tail"], row["busiest_link_head"] = str(load.tail), str(load.head)
        row["busiest_link_messages"] = load.messages
    return row
