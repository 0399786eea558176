"""`treecast runs`: the runs that a server has stored."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import completion, remote, topology_input, tree_view
from treecast.cli.output import (
    json_option,
    moment,
    plain_json_option,
    print_deleted,
    print_facts,
    print_json,
    print_notes,
    print_table,
)
from treecast.cli.progress import ProgressLine
from treecast.cli.report import report_option, write_stored_report
from treecast.cli.run_options import run_options
from treecast.cli.solving import TreeRequest
from treecast.cli.timeline_view import print_timeline
from treecast.options import Progress

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.v1.tree_service_pb2 import Run

_STATES = ("queued", "running", "succeeded", "failed", "cancelled")
_run_argument = click.argument("run_name", metavar="RUN", shell_complete=completion.runs)


@click.group()
def runs() -> None:
    """Submit, follow, list and delete a server's runs."""


@runs.command("list")
@click.option(
    "--topology",
    default="",
    metavar="ID",
    help="Only runs on this topology.",
    shell_complete=completion.topologies,
)
@click.option("--algorithm", default="", metavar="NAME", help="Only this protocol or strategy.")
@click.option("--state", type=click.Choice(_STATES), help="Only runs in this state.")
@remote.limit_option
@json_option
@remote.server_options
def list_runs(topology: str, algorithm: str, state: str | None, limit: int, as_json: bool) -> None:
    """List runs, newest first."""
    from treecast.wire.states import state_name

    listed = remote.connect().list_runs(topology=topology, algorithm=algorithm, state=state or "")
    shown = list(islice(listed, limit))
    if as_json:
        print_json(shown)
    else:
        rows = []
        for run in shown:
            origin = run.name, moment(run.create_time), state_name(run.state)
            request = run.topology or "inline", run.options.algorithm, run.receiver_count
            figures: tuple[object, ...] = run.tree.cost, run.tree.rounds, run.tree.messages
            if not run.HasField("tree"):
                figures = "", "", run.timeline.messages if run.HasField("timeline") else ""
            rows.append((*origin, *request, *figures))
        header = "run time state topology algorithm receivers cost rounds messages"
        print_table(header.split(), rows)
    remote.note_if_more(listed)


@runs.command()
@_run_argument
@json_option
@tree_view.export_option
@report_option
@remote.server_options
def show(run_name: str, as_json: bool, export: str | None, report: Path | None) -> None:
    """Show a run's tree or timeline, and its figures."""
    tree_view.require_one_output(as_json, export)
    client = remote.connect()
    run = client.wait_for_run(run_name) if report else client.get_run(run_name)
    if report:
        write_stored_report(report, client, run)
    _print_run(client, run, as_json, export)


@runs.command()
@click.argument("file")
@topology_input.group_options
@topology_input.file_options
@run_options
@click.option("--wait", is_flag=True, help="Go on to watch it.")
@json_option
@remote.request_id_option
@remote.server_options
def submit(file: str, wait: bool, as_json: bool, request_id: str, **flags: Any) -> None:
    """Start a run that goes on without this command, and print its name.

    FILE and the flags are as for solve.
    """
    client = remote.connect()
    task = TreeRequest.from_flags(file, flags, client)
    run = client.submit_run(*task.arguments, request_id=request_id, **task.options)
    if wait:
        print_notes([f"submitted as {run.name}"])
        _print_run(client, _wait_with_progress(client, run.name), as_json)
    elif as_json:
        print_json(run)
    else:
        click.echo(run.name)


@runs.command()
@_run_argument
@json_option
@tree_view.export_option
@remote.server_options
def watch(run_name: str, as_json: bool, export: str | None) -> None:
    """Show a run's progress, and then its tree. The exit status is 1 if it gets none."""
    tree_view.require_one_output(as_json, export)
    client = remote.connect()
    _print_run(client, _wait_with_progress(client, run_name), as_json, export)


@runs.command()
@_run_argument
@json_option
@remote.server_options
def cancel(run_name: str, as_json: bool) -> None:
    """Stop a submitted run, unless it has ended."""
    run = remote.connect().cancel_run(run_name)
    if as_json:
        print_json(run)
    else:
        _print_state(run)


@runs.command()
@_run_argument
@remote.request_id_option
@plain_json_option
@remote.server_options
def delete(run_name: str, request_id: str, as_json: bool) -> None:
    """Delete a run."""
    remote.connect().delete_run(run_name, request_id=request_id)
    print_deleted("runs", run_name, as_json)


def _wait_with_progress(client: "Client", name: str) -> "Run":
    from treecast.wire.states import state_name

    with ProgressLine("queued") as line:
        for run in client.watch_run(name):
            now = run.progress
            progress = Progress(now.phase, now.rounds, now.messages, now.compiling)
            line.report(progress if run.HasField("progress") else state_name(run.state))
    return client.wait_for_run(name)


def _print_run(client: "Client", run: "Run", as_json: bool, export: str | None = None) -> None:
    from treecast.wire.states import state_name
    from treecast.wire.trees import decode_tree

    if as_json:
        print_json(run)
    elif run.HasField("tree"):
        if not export:
            _print_state(run)
            click.echo()
        topology = remote.stored_topology(client, run.name)
        tree_view.print_tree(decode_tree(run.tree), topology, export)
    elif run.HasField("timeline"):
        from treecast.wire.timelines import decode_timeline

        if export:
            raise click.ClickException(f"{run.name} is a timeline, which has no one tree to export")
        _print_state(run)
        click.echo()
        print_timeline(decode_timeline(run.timeline), remote.stored_topology(client, run.name))
    elif export:
        raise click.ClickException(f"{run.name} has no tree: its state is {state_name(run.state)}")
    else:
        _print_state(run)


def _print_state(run: "Run") -> None:
    from treecast.wire.states import state_name

    now, took = run.progress, run.duration.ToNanoseconds() / 1e6
    print_facts(
        [
            ("run", run.name),
            ("state", state_name(run.state)),
            (
                "progress",
                now.phase and f"{now.phase}, {now.rounds:,} rounds, {now.messages:,} messages",
            ),
            ("error", run.error.message),
            ("attempts", run.attempts if run.attempts > 1 else None),
            ("topology", run.topology or "inline"),
            ("group", run.group),
            ("time", moment(run.create_time)),
            ("took", f"{took:,.1f} ms" if took else None),
        ]
    )
