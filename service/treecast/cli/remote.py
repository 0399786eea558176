"""What the commands that talk to a server share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from treecast.cli.output import print_notes
from treecast.cli.topology_input import Command
from treecast.server.settings import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.topology import Topology

etag_option = click.option("--etag", default="", help="Fail unless it still has this etag.")
request_id_option = click.option(
    "--request-id", default="", metavar="ID", help="Makes it safe to run the command again."
)
limit_option = click.option(
    "--limit", type=click.IntRange(1), default=20, show_default=True, help="The most to list."
)


def server_options(command: Command) -> Command:
    """Adds `--server` and `--timeout`. They reach `connect` without passing through the command."""

    def remember(context: click.Context, option: click.Parameter, value: object) -> None:
        context.meta[f"treecast.{option.name}"] = value

    command = click.option(
        "--timeout",
        type=click.FloatRange(0, 1e9, min_open=True),
        metavar="SECONDS",
        callback=remember,
        expose_value=False,
        help="Give up after this long.",
    )(command)
    return click.option(
        "--server",
        metavar="HOST:PORT",
        envvar="TREECAST_SERVER",
        show_envvar=True,
        callback=remember,
        expose_value=False,
        help="The server to ask.",
    )(command)


def chosen_server() -> str | None:
    server: str | None = click.get_current_context().meta["treecast.server"]
    return server


def chosen_timeout() -> float | None:
    timeout: float | None = click.get_current_context().meta["treecast.timeout"]
    return timeout


def connect() -> "Client":
    """A client that is closed when the command ends."""
    from treecast.client import Client

    client = Client(chosen_server() or DEFAULT_ADDRESS, timeout=chosen_timeout())
    return click.get_current_context().with_resource(client)


def stored_topology(client: "Client", name: str) -> "Topology":
    """The graph of a stored topology or run, by which to read and show its nodes' names."""
    from treecast.wire.graphs import decode_graph

    return decode_graph(client.read_graph(name))


def note_if_more(rest: Iterator[object]) -> None:
    if next(rest, None) is not None:
        print_notes(["there are more; raise --limit to see them"])
