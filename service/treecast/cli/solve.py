"""`treecast solve`: one tree, computed here or on a server."""

import time
from pathlib import Path
from typing import Any, TextIO

import click

from treecast.cli import remote, topology_input, tree_view
from treecast.cli.output import json_option, print_json, print_notes
from treecast.cli.progress import ProgressLine
from treecast.cli.run_options import chosen_options, run_options
from treecast.options import Control, Options


@click.command()
@click.argument("file")
@topology_input.group_options
@topology_input.file_options
@run_options
@json_option
@tree_view.export_option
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
    source: str | None,
    receivers: tuple[str, ...],
    receivers_file: str | None,
    broadcast: bool,
    as_json: bool,
    export: str | None,
    trace: TextIO | None,
    interpreted: bool,
    **flags: Any,
) -> None:
    """Compute a multicast tree.

    FILE is a topology file, - for stdin, or topohub:KEY. With --server the run is computed and
    stored there, and FILE may also be a stored topology, as topologies/ID.
    """
    tree_view.require_one_output(as_json, export)
    reading = {name: flags.pop(name) for name in ("format", "weight", "default_cost", "encoding")}
    client = remote.connect() if remote.chosen_server() else None
    if client and (trace or interpreted):
        raise click.UsageError(
            "--trace and --interpreted need a local run. Without --server you get the same one."
        )
    stored = file.startswith("topologies/") and not Path(file).exists()
    if client and stored:
        if any(value is not None for value in reading.values()):
            raise click.UsageError("A stored topology's costs were chosen when it was created.")
        topology = remote.stored_topology(client, file)
    else:
        topology = topology_input.read_topology(file, **reading)
    print_notes(topology.notes)
    group = topology_input.choose_group(topology, source, receivers, receivers_file, broadcast)
    options = chosen_options(flags, topology)

    if client:
        from treecast.wire.trees import decode_tree

        with ProgressLine("waiting for the server"):
            run = client.compute_tree(file if stored else topology, *group, **options)
        print_notes([f"stored as {run.name}"])
        tree = decode_tree(run.tree)
    else:
        from treecast.planning.compute import compute_tree

        timeout = remote.chosen_timeout()
        with ProgressLine("starting") as line:
            control = Control(
                progress=line.report,
                deadline=None if timeout is None else time.monotonic() + timeout,
                trace=trace,
                interpreted=interpreted,
            )
            tree = compute_tree(topology, *group, Options(**options), control)

    if as_json:
        from treecast.wire.trees import encode_tree

        print_json(encode_tree(tree))
    else:
        tree_view.print_tree(tree, topology, export)
