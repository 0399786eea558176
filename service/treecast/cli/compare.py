"""`treecast compare`: every protocol that applies on one group, or every strategy on events."""

import csv
import io
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import remote, topology_input, tree_view
from treecast.cli.lists import ListOf
from treecast.cli.output import print_notes, print_table
from treecast.cli.run_options import ProtocolName, run_options
from treecast.cli.solving import TreeRequest
from treecast.cli.timeline_options import (
    EVENT_FLAGS,
    OWN_FLAGS,
    SHARED_FLAGS,
    STRATEGY_HELP,
    StrategyName,
    chosen_events,
    play,
    timeline_options,
)
from treecast.cli.timeline_view import print_comparison
from treecast.experiments.compare import compare_protocols, compare_strategies
from treecast.formats.csv_escaping import guard
from treecast.timelines.options import TimelineOptions, options_for
from treecast.timelines.strategies import all_strategies
from treecast_emulator.registry import PROTOCOLS

if TYPE_CHECKING:
    from treecast.timelines.result import Timeline
    from treecast.tree import Tree


@click.command()
@click.argument("file")
@topology_input.group_options
@topology_input.file_options
@click.option(
    "--algorithms",
    type=ListOf(ProtocolName()),
    metavar="A,B,...",
    help="The protocols to run. By default all; with events, rerun runs dst-cells.",
)
@run_options
@timeline_options
@click.option(
    "--strategies",
    type=ListOf(StrategyName()),
    metavar="A,B,...",
    help=f"With events, the strategies to run: {STRATEGY_HELP}. By default all.",
)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON array, an object for each.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, a row for each.")
@remote.server_options
def compare(
    file: str, algorithms: tuple[str, ...] | None, as_json: bool, as_csv: bool, **flags: Any
) -> None:
    """Run all protocols on one group, or all strategies on events.

    FILE is as for solve. With --server each run is computed and stored there. A protocol that does
    not apply, or goes past a budget, is skipped with its reason. With --events or --random-events
    the strategies of emulate are set side by side instead.
    """
    if as_json and as_csv:
        raise click.UsageError("Give either --json or --csv, not both.")
    timed = {name: flags.pop(name) for name in (*EVENT_FLAGS, *OWN_FLAGS, "strategies")}
    task = TreeRequest.from_flags(file, flags)
    if any(value is not None for value in timed.values()):
        _compare_strategies(task, timed, algorithms, as_json, as_csv)
        return

    def solve(algorithm: str) -> tuple["Tree", str | None]:
        options = task.options | {"algorithm": algorithm}
        if not (algorithm in PROTOCOLS and PROTOCOLS[algorithm].clique):
            options.pop("links_per_message", None)
        tree, run = replace(task, options=options).solve()
        return tree, run.name if run else None

    rows, trees = compare_protocols(algorithms or tuple(PROTOCOLS), solve)
    if as_json:
        click.echo(json.dumps(rows, indent=2))
    elif as_csv:
        _print_csv(rows)
    else:
        _print_table(trees, task)
    _print_notes(rows, trees, task)


compare.params = [flag for flag in compare.params if flag.name != "algorithm"]


def _compare_strategies(
    task: TreeRequest,
    flags: dict[str, Any],
    algorithms: tuple[str, ...] | None,
    as_json: bool,
    as_csv: bool,
) -> None:
    if others := sorted(task.options.keys() - set(SHARED_FLAGS)):
        raise click.UsageError(f"--{others[0].replace('_', '-')} does not apply to a timeline.")
    events = chosen_events(task, flags)
    given = task.options | {name: flags[name] for name in OWN_FLAGS if flags[name] is not None}
    choices = [
        options_for(strategy, given | {"algorithm": algorithm})
        for strategy in flags["strategies"] or all_strategies()
        for algorithm in (algorithms if algorithms and strategy == "rerun" else [None])
    ]

    def run(options: TimelineOptions) -> tuple["Timeline", str | None]:
        timeline, stored = play(task, events, options)
        return timeline, stored.name if stored else None

    rows, timelines = compare_strategies(choices, run)
    if as_json:
        click.echo(json.dumps(rows, indent=2))
    elif as_csv:
        _print_csv(rows)
    else:
        print_comparison([row for row in rows if not row["skipped"]])
    print_notes(dict.fromkeys(note for timeline in timelines for note in timeline.notes))
    print_notes(f"{row['strategy']}: skipped: {row['skipped']}" for row in rows if row["skipped"])


def _print_csv(rows: list[dict[str, Any]]) -> None:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(guard(cell) if isinstance(cell, str) else cell for cell in row.values())
    click.echo(text.getvalue().encode(), nl=False)


def _print_table(trees: list["Tree"], task: TreeRequest) -> None:
    name = tree_view.namer(task.topology)
    improved = any(
        tree.lower_bound is not None or tree.cost != tree.protocol_cost for tree in trees
    )
    rows = []
    for tree in trees:
        load = tree.busiest_link
        costs = [tree.cost, tree.protocol_cost][: 1 + improved]
        saving = f"{tree.saving or 0:>6.1%}"
        busiest = (load.messages, f"{name(load.tail)} - {name(load.head)}") if load else (0, "")
        rows.append(
            (tree.algorithm, *costs, saving, tree.rounds, tree.messages, tree.bits, *busiest)
        )
    names = ["cost", "own cost"][: 1 + improved]
    header = ("algorithm", *names, "saving", "rounds", "messages", "bits", "load", "busiest link")
    print_table(header, rows)


def _print_notes(rows: list[dict[str, Any]], trees: list["Tree"], task: TreeRequest) -> None:
    notes: dict[str, list[str]] = {}
    for tree in trees:
        own = [note for note in tree.notes if note not in task.topology.notes]
        if tree.overlay:
            own.append("its counts are of the members' overlay, and not of physical links")
        if tree.timing and tree.timing.synchronizer_messages:
            own.append(f"a synchronizer sent {tree.timing.synchronizer_messages:,} more messages")
        for note in own:
            notes.setdefault(note.replace(f"{tree.algorithm} is ", "it is "), []).append(
                tree.algorithm
            )
    for row in rows:
        if row["skipped"]:
            reason = row["skipped"].removeprefix(f"{row['algorithm']} ")
            notes.setdefault(f"skipped: {reason}", []).append(row["algorithm"])
    print_notes(f"{', '.join(algorithms)}: {note}" for note, algorithms in notes.items())
    if bounds := [tree.lower_bound for tree in trees if tree.lower_bound is not None]:
        print_notes([f"no tree is cheaper than {max(bounds):,.15g}"])
