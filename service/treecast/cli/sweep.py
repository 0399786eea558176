"""`treecast sweep`: protocols or timelines over generated families and sizes, as CSV and plots."""

import csv
import os
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from treecast.cli import remote
from treecast.cli.lists import ListOf
from treecast.cli.output import print_notes, print_plain_json
from treecast.cli.progress import ProgressLine
from treecast.cli.report import OutputFile, write_file
from treecast.cli.run_options import ProtocolName
from treecast.cli.timeline_options import OWN_FLAGS, STRATEGY_HELP, StrategyName, timeline_options
from treecast.cli.topology_input import Command
from treecast.cores import core_count
from treecast.experiments.families import FAMILIES, FEWEST_NODES
from treecast.options import Progress
from treecast.timelines.options import DEFAULT_KINDS, options_for
from treecast.timelines.strategies import all_strategies

if TYPE_CHECKING:
    from treecast.experiments.executors import Outcomes
    from treecast.experiments.sweep import Batch, Sweep

_PLOT_FORMATS = ("svg", "png", "pdf")
_RUNS_ON_A_SERVER = 16
_NODES_WORTH_PROCESSES = 100_000
"""Over all runs. Fewer take less time than starting a process does."""
_MEASURES = (
    *("rounds", "messages", "bits", "cost", "saving", "ratio", "busiest_link_messages"),
    *("messages_per_link", "spf_rounds", "spf_messages", "mst_rounds", "mst_messages"),
)
_TIMELINE_MEASURES = (
    *("messages", "mean_dark_ms", "cost_ratio"),
    *("median_outage_ms", "longest_outage_ms", "median_join_ms", "links_changed"),
)
_FOR_ONE_TOPOLOGY = ("events", "events_encoding", "save_events", "controller")
"""The flags of `timeline_options` that a sweep lacks."""


class _GroupSize(click.ParamType[str]):
    name = "group size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        count = re.fullmatch(r"[0-9]{1,9}", value) and int(value) >= 2
        share = re.fullmatch(r"[0-9]*\.?[0-9]+%", value) and 0 < float(value[:-1]) <= 100
        if not (count or share):
            self.fail(f"{value!r} is neither a count from 2 nor a share such as 10%.", param, ctx)
        return str(value)


def _list_option(
    *names: str, of: click.ParamType[Any], default: str | None, help: str
) -> Callable[[Command], Command]:
    return click.option(
        *names, type=ListOf(of), default=default, show_default=True, metavar="A,B,...", help=help
    )


@click.command()
@_list_option(
    "--families",
    of=click.Choice(FAMILIES),
    default="scale-free,grid,ring",
    help=f"Of {', '.join(FAMILIES)}.",
)
@_list_option(
    "--sizes",
    of=click.IntRange(FEWEST_NODES, 10_000_000),
    default="100,400,1600,6400",
    help="Numbers of nodes. A family takes the nearest that it has.",
)
@_list_option(
    "--group-sizes",
    "groups",
    of=_GroupSize(),
    default="10%",
    help="Numbers of members, or shares of the nodes.",
)
@_list_option(
    "--algorithms",
    of=ProtocolName(),
    default="dst,dst-cells,dst-elkin",
    help="The protocols to run.",
)
@timeline_options
@_list_option(
    "--strategies",
    of=StrategyName(),
    default=None,
    help=f"With --random-events, the strategies to run: {STRATEGY_HELP}. By default all.",
)
@click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=3,
    show_default=True,
    help="Runs of each case, with the seeds 0, 1, 2 and so on.",
)
@click.option(
    "--max-cost",
    type=click.IntRange(1, 2**31 - 1),
    default=100,
    show_default=True,
    help="Costs are random integers from 1 to this, except in waxman.",
)
@click.option("--ratio", is_flag=True, help="Also divide each cost by a proven lower bound.")
@click.option(
    "--max-messages", type=click.IntRange(0), metavar="N", help="Skip a run that needs more."
)
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, allow_dash=True),
    default="-",
    metavar="FILE.csv",
    help="Where the rows go, each as its run ends. By default stdout.",
)
@click.option("--resume", is_flag=True, help="Keep the rows in --output, and run only the rest.")
@click.option(
    "--jobs",
    type=click.IntRange(1, 1024),
    metavar="N",
    help=f"Runs at once. By default one for each core, or {_RUNS_ON_A_SERVER} on a server.",
)
@click.option("--plot", type=OutputFile(), metavar="FILE", help="Draw plots, as SVG, PNG or PDF.")
@_list_option(
    "--measures",
    of=click.Choice(list(dict.fromkeys(_MEASURES + _TIMELINE_MEASURES))),
    default=None,
    help=f"What to plot, of {', '.join(_MEASURES)}. By default rounds, messages and any ratio. "
    f"For timelines, of {', '.join(_TIMELINE_MEASURES)}. By default the first three.",
)
@click.option(
    "--peer-bounds",
    is_flag=True,
    help="Also plot the bounds of Lenzen and Patt-Shamir, and of Chalermsook and Fakcharoenphol.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the rows as JSON, at the end.")
@remote.server_options
def sweep(
    as_json: bool,
    output: str,
    resume: bool,
    jobs: int | None,
    plot: Path | None,
    measures: tuple[str, ...] | None,
    peer_bounds: bool,
    **flags: Any,
) -> None:
    """Run protocols over generated families and sizes, on all cores or on a server's workers.

    With --random-events, the strategies of emulate play that many drawn events instead.
    """
    from treecast.experiments.resuming import rows_so_far

    plan, measures = _plan(flags, measures)
    format = _plot_format(plot) if plot else ""
    if resume and output == "-":
        raise click.UsageError("--resume needs the file that --output names.")
    if remote.chosen_timeout() and not remote.chosen_server():
        raise click.UsageError("--timeout is for calls to a server. --max-messages limits a run.")
    earlier = rows_so_far(Path(output), plan) if resume else None
    rows = {row.key: row for row in earlier or ()}
    batches = list(plan.batches(rows))

    output = os.devnull if as_json and output == "-" else output
    with (
        click.open_file(output, "w" if earlier is None else "a", "utf-8", lazy=True) as file,
        ProgressLine("starting") as line,
        closing(_start(batches, jobs, line)) as outcomes,
    ):
        writer, told = csv.writer(file, lineterminator="\n"), set()
        if earlier is None:
            writer.writerow(plan.row_type._fields)
        for number, outcome in enumerate(outcomes, 1):
            line.report(f"{number:,} of {len(batches):,} done")
            for row in outcome:
                if not isinstance(row, str):
                    rows[row.key] = row
                    writer.writerow(row)
                elif row not in told:
                    told.add(row)
                    print_notes([row])
            file.flush()
    planned = [rows[key] for key in plan.runs() if key in rows]
    if not planned:
        raise click.ClickException("every run was skipped")
    if as_json:
        print_plain_json([row._asdict() for row in planned])
    if plot:
        from treecast.experiments import plots

        write_file(plot, plots.plot(planned, measures, format, peer_bounds))
        print_notes([f"the plots are in {plot}"])


sweep.params = [flag for flag in sweep.params if flag.name not in _FOR_ONE_TOPOLOGY]


def _plan(
    flags: dict[str, Any], measures: tuple[str, ...] | None
) -> tuple["Sweep", tuple[str, ...]]:
    """The sweep that the flags ask for, and the columns to plot."""
    from treecast.experiments.sweep import Sweep, TimelineSweep

    names = ("event_kinds", "gap_ms", "strategies", *OWN_FLAGS)
    timed = {name: value for name in names if (value := flags.pop(name, None)) is not None}
    count, context = flags.pop("random_events"), click.get_current_context()
    offered = _MEASURES if count is None else _TIMELINE_MEASURES
    if wrong := [measure for measure in measures or () if measure not in offered]:
        raise click.UsageError(f"This sweep has no {wrong[0]}; it has {', '.join(offered)}.")
    if count is None:
        if timed:
            raise click.UsageError(f"--{min(timed).replace('_', '-')} needs --random-events N.")
        measures = measures or ("rounds", "messages", "ratio")[: 2 + flags["ratio"]]
        flags["ratio"] |= "ratio" in measures
        return Sweep(**flags), measures

    for name in ("algorithms", "ratio", "peer_bounds"):
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply to a timeline.")
    kinds, gap_ms = timed.pop("event_kinds", None), timed.pop("gap_ms", None)
    flags["algorithms"] = timed.pop("strategies", None) or all_strategies()
    options_for("controller", timed).check()
    plan = TimelineSweep(
        **flags,
        event_count=count,
        event_kinds=DEFAULT_KINDS if kinds is None else [kind.strip() for kind in kinds.split(",")],
        gap_ms=gap_ms,
        options=timed,
    )
    return plan, measures or _TIMELINE_MEASURES[:3]


def _start(batches: list["Batch"], jobs: int | None, line: ProgressLine) -> "Outcomes":
    from treecast.experiments import executors

    if remote.chosen_server():
        return executors.on_server(batches, remote.connect(), jobs or _RUNS_ON_A_SERVER)
    if jobs is None:
        work = sum(batch.size * len(batch.algorithms) for batch in batches)
        jobs = core_count() if work >= _NODES_WORTH_PROCESSES else 1
    if min(jobs, len(batches)) > 1:
        return executors.in_processes(batches, min(jobs, len(batches)))

    def report(number: int, progress: Progress) -> None:
        where = f"{number + 1:,} of {len(batches):,} ({batches[number].family})"
        line.report(replace(progress, phase=f"{where}, {progress.phase}"))

    return executors.in_this_process(batches, report)


def _plot_format(path: Path) -> str:
    format = path.suffix.lower().removeprefix(".")
    if format not in _PLOT_FORMATS:
        raise click.UsageError(f"A plot's file ends in .{', .'.join(_PLOT_FORMATS)}.")
    if find_spec("matplotlib") is None:
        raise click.ClickException(
            "plots need an extra; in a clone of Treecast, run: pip install '.[plots]'"
        )
    return format
