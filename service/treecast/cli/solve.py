"""`treecast solve`: one tree, computed here or on a server."""

from pathlib import Path
from typing import Any, TextIO

import click

from treecast.cli import remote, topology_input, tree_view
from treecast.cli.output import json_option, print_json, print_notes
from treecast.cli.report import report_option, write_report, write_stored_report
from treecast.cli.run_options import run_options
from treecast.cli.solving import TreeRequest
from treecast.options import Control, Options


@click.command()
@click.argument("file")
@topology_input.group_options
@topology_input.file_options
@run_options
@json_option
@tree_view.export_option
@report_option
@click.option(
    "--trace",
    type=click.File("w", encoding="utf-8", lazy=True),
    metavar="FILE.csv",
    help="Write one row for each message.",
)
@click.option("--interpreted", is_flag=True, help="Run the node programs as plain Python.")
@remote.server_options
def solve(
    file: str,
    as_json: bool,
    export: str | None,
    report: Path | None,
    trace: TextIO | None,
    interpreted: bool,
    **flags: Any,
) -> None:
    """Compute a multicast tree.

    FILE is a topology file, - for stdin, or topohub:KEY. With --server the run is computed and
    stored there, and FILE may also be a stored topology, as topologies/ID.
    """
    tree_view.require_one_output(as_json, export)
    if remote.chosen_server() and (trace or interpreted):
        raise click.UsageError(
            "--trace and --interpreted need a local run. Without --server you get the same one."
        )
    task = TreeRequest.from_flags(file, flags)
    tree, run = task.solve(Control(trace=trace, interpreted=interpreted))
    if run:
        print_notes([f"stored as {run.name}"])

    if as_json:
        from treecast.wire.trees import encode_tree

        print_json(encode_tree(tree))
    else:
        tree_view.print_tree(tree, task.topology, export)
    if report and run and task.client:
        write_stored_report(report, task.client, run)
    elif report:
        write_report(report, task.topology, tree, Options(**task.options))
