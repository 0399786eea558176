"""`treecast sweep`: protocols over generated families and sizes, as CSV and plots."""

import csv
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import remote
from treecast.cli.lists import ListOf
from treecast.cli.output import print_notes
from treecast.cli.progress import ProgressLine
from treecast.cli.report import OutputFile, write_file
from treecast.cli.run_options import ProtocolName
from treecast.cli.topology_input import Command
from treecast.cores import core_count
from treecast.experiments.families import FAMILIES, FEWEST_NODES
from treecast.options import Progress

if TYPE_CHECKING:
    from treecast.experiments.executors import Outcomes
    from treecast.experiments.sweep import Batch

_PLOT_FORMATS = ("svg", "png", "pdf")
_RUNS_ON_A_SERVER = 16
_NODES_WORTH_PROCESSES = 100_000
"""Over all runs. Fewer take less time than starting a process does."""
_MEASURES = (
    *("rounds", "messages", "bits", "cost", "saving", "ratio", "busiest_link_messages"),
    *("messages_per_link", "spf_rounds", "spf_messages", "mst_rounds", "mst_messages"),
)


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
@click.option(
    "--seeds", type=click.IntRange(1, 10_000), default=3, show_default=True, help="Runs of each."
)
@click.option(
    "--max-cost",
    type=click.IntRange(1, 2**31 - 1),
    default=100,
    show_default=True,
    help="Costs are random integers from 1 to this.",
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
    of=click.Choice(_MEASURES),
    default=None,
    help=f"What to plot, of {', '.join(_MEASURES)}. By default rounds, messages and any ratio.",
)
@click.option(
    "--peer-bounds",
    is_flag=True,
    help="Also plot the bounds of Lenzen and Patt-Shamir, and of Chalermsook and Fakcharoenphol.",
)
@remote.server_options
def sweep(
    output: str,
    resume: bool,
    jobs: int | None,
    plot: Path | None,
    measures: tuple[str, ...] | None,
    peer_bounds: bool,
    **flags: Any,
) -> None:
    """Run protocols over generated families and sizes, on all cores or on a server's workers."""
    from treecast.experiments.resuming import rows_so_far
    from treecast.experiments.sweep import Sweep, SweepRow

    measures = measures or ("rounds", "messages", "ratio")[: 2 + flags["ratio"]]
    flags["ratio"] |= "ratio" in measures
    plan, format = Sweep(**flags), _plot_format(plot) if plot else ""
    if resume and output == "-":
        raise click.UsageError("--resume needs the file that --output names.")
    if remote.chosen_timeout() and not remote.chosen_server():
        raise click.UsageError("--timeout is for calls to a server. --max-messages limits a run.")
    earlier = rows_so_far(Path(output), plan) if resume else None
    rows = {row.key: row for row in earlier or ()}
    batches = list(plan.batches(rows))

    with (
        click.open_file(output, "w" if earlier is None else "a", "utf-8", lazy=True) as file,
        ProgressLine("starting") as line,
        closing(_start(batches, jobs, line)) as outcomes,
    ):
        writer, told = csv.writer(file, lineterminator="\n"), set()
        if earlier is None:
            writer.writerow(SweepRow._fields)
        for number, outcome in enumerate(outcomes, 1):
            line.report(f"{number:,} of {len(batches):,} done")
            for row in outcome:
                if isinstance(row, SweepRow):
                    rows[row.key] = row
                    writer.writerow(row)
                elif row not in told:
                    told.add(row)
                    print_notes([row])
            file.flush()
    planned = [rows[key] for key in plan.runs() if key in rows]
    if not planned:
        raise click.ClickException("every run was skipped")
    if plot:
        from treecast.experiments import plots

        write_file(plot, plots.plot(planned, measures, format, peer_bounds))
        print_notes([f"the plots are in {plot}"])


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
