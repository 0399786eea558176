"""`treecast emulate`: a group on a network that changes, here or on a server."""

from pathlib import Path
from typing import Any, TextIO

import click

from treecast.cli import remote, topology_input
from treecast.cli.output import json_option, print_json, print_notes
from treecast.cli.report import OutputFile, write_stored_report, write_timeline_report
from treecast.cli.run_options import ProtocolName
from treecast.cli.solving import TreeRequest
from treecast.cli.timeline_options import (
    EVENT_FLAGS,
    STRATEGY_HELP,
    StrategyName,
    check_locally,
    chosen_events,
    play,
    timeline_options,
)
from treecast.cli.timeline_view import print_timeline
from treecast.timelines.options import TimelineOptions


@click.command()
@click.argument("file")
@topology_input.group_options
@topology_input.file_options
@timeline_options
@click.option(
    "--strategy",
    type=StrategyName(),
    metavar="NAME",
    help=f"How the tree is kept: {STRATEGY_HELP}. Default: dst-live.",
)
@click.option(
    "--algorithm", type=ProtocolName(), help="The protocol that rerun runs. Default: dst-cells."
)
@click.option(
    "--symmetrize",
    type=click.Choice(["max", "mean", "min"]),
    help="Make one cost of a link's two. Needed where they differ.",
)
@click.option(
    "--loss", type=float, metavar="SHARE", help="Lose this share of messages. Default: 0."
)
@click.option("--seed", type=int, help="Seeds drawn events and loss. Default: 0.")
@click.option(
    "--max-messages", type=int, metavar="N", help="Fail past this many messages, overhead included."
)
@json_option
@click.option(
    "--report", type=OutputFile(), metavar="FILE.html", help="Write a page that replays it."
)
@click.option(
    "--trace",
    type=click.File("w", encoding="utf-8", lazy=True),
    metavar="FILE.csv",
    help="Write one row for each message.",
)
@click.option("--submit", is_flag=True, help="Leave it to the server, and print the run's name.")
@remote.server_options
def emulate(
    file: str, as_json: bool, report: Path | None, trace: TextIO | None, submit: bool, **flags: Any
) -> None:
    """Emulate joins, leaves and failures, repaired by messages.

    FILE and the group are as for solve. With --server the timeline is computed and stored there.
    """
    if remote.chosen_server() and trace:
        raise click.UsageError("--trace needs a local run. Without --server you get the same one.")
    if submit and (report or not remote.chosen_server()):
        raise click.UsageError("--submit needs --server. For a report, use `runs show` later.")
    event_flags = {name: flags.pop(name) for name in EVENT_FLAGS}
    task = TreeRequest.from_flags(file, flags)
    options = TimelineOptions(**task.options)
    events = chosen_events(task, event_flags)
    if submit and task.client:
        check_locally(task, events, options)
        submitted = task.client.submit_timeline(*task.arguments, events, **task.options)
        print_json(submitted) if as_json else click.echo(submitted.name)
        return

    timeline, run = play(task, events, options, trace)
    if run:
        print_notes([f"stored as {run.name}"])
    if as_json:
        from treecast.wire.timelines import encode_timeline

        print_json(encode_timeline(timeline))
    else:
        print_timeline(timeline, task.topology)
    if report and run and task.client:
        write_stored_report(report, task.client, run)
    elif report:
        write_timeline_report(report, task.topology, timeline, options)
