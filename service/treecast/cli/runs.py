"""`treecast runs`: the runs that a server has stored."""

from itertools import islice
from pathlib import Path

import click

from treecast.cli import remote, tree_view
from treecast.cli.output import json_option, moment, print_facts, print_json, print_table
from treecast.cli.report import report_option, write_stored_report


@click.group()
def runs() -> None:
    """List, show and delete a server's runs."""


@runs.command("list")
@click.option("--topology", default="", metavar="ID", help="Only runs on this topology.")
@click.option("--algorithm", default="", metavar="NAME", help="Only runs of this protocol.")
@remote.limit_option
@json_option
@remote.server_options
def list_runs(topology: str, algorithm: str, limit: int, as_json: bool) -> None:
    """List runs, newest first."""
    listed = remote.connect().list_runs(topology=topology, algorithm=algorithm)
    shown = list(islice(listed, limit))
    if as_json:
        print_json(shown)
    else:
        rows = []
        for run in shown:
            origin = run.name, moment(run.create_time), run.topology or "inline"
            figures = run.receiver_count, run.tree.cost, run.tree.rounds, run.tree.messages
            rows.append((*origin, run.tree.algorithm, *figures))
        header = ("run", "time", "topology", "algorithm", "receivers", "cost", "rounds", "messages")
        print_table(header, rows)
    remote.note_if_more(listed)


@runs.command()
@click.argument("run_name", metavar="RUN")
@json_option
@tree_view.export_option
@report_option
@remote.server_options
def show(run_name: str, as_json: bool, export: str | None, report: Path | None) -> None:
    """Show a run's tree and figures."""
    from treecast.wire.trees import decode_tree

    tree_view.require_one_output(as_json, export)
    client = remote.connect()
    run = client.get_run(run_name)
    if report:
        write_stored_report(report, client, run)
    if as_json:
        print_json(run)
        return
    if not export:
        print_facts(
            [
                ("run", run.name),
                ("topology", run.topology or "inline"),
                ("group", run.group),
                ("time", moment(run.create_time)),
                ("took", f"{run.duration.ToNanoseconds() / 1e6:,.1f} ms"),
            ]
        )
        click.echo()
    tree_view.print_tree(decode_tree(run.tree), remote.stored_topology(client, run.name), export)


@runs.command()
@click.argument("run_name", metavar="RUN")
@remote.request_id_option
@remote.server_options
def delete(run_name: str, request_id: str) -> None:
    """Delete a run."""
    remote.connect().delete_run(run_name, request_id=request_id)
