"""What the commands that talk to a server share."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from treecast.cli.output import print_notes
from treecast.cli.topology_input import Command, read_topology
from treecast.wire.address import DEFAULT_ADDRESS

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.client.connection import Connection
    from treecast.topology import Topology

_Connection = TypeVar("_Connection", bound="Connection")

etag_option = click.option("--etag", default="", help="Fail unless it still has this etag.")
request_id_option = click.option(
    "--request-id", default="", metavar="ID", help="Makes it safe to run the command again."
)
limit_option = click.option(
    "--limit", type=click.IntRange(1), default=20, show_default=True, help="The most to list."
)


def server_options(command: Command) -> Command:
    """Adds the flags of a connection. They reach `connect` without passing through the command."""

    def remember(context: click.Context, option: click.Parameter, value: object) -> None:
        context.meta[f"treecast.{option.name}"] = value

    def flag(name: str, text: str, **attributes: Any) -> Callable[[Command], Command]:
        attributes.setdefault("envvar", f"TREECAST_{name[2:].replace('-', '_').upper()}")
        return click.option(
            name, callback=remember, expose_value=False, show_envvar=True, help=text, **attributes
        )

    seconds = click.FloatRange(0, 1e9, min_open=True)
    for option in reversed(
        (
            flag("--server", "The server to ask.", metavar="HOST:PORT", is_eager=True),
            flag(
                "--timeout",
                "Give up after this long.",
                type=seconds,
                metavar="SECONDS",
                envvar=None,
            ),
            flag("--token-file", "Send its first token. Or set TREECAST_TOKEN.", metavar="FILE"),
            flag("--tls", "Use TLS. The next three imply it.", is_flag=True),
            flag("--ca-file", "The authorities to trust.", metavar="FILE"),
            flag("--cert-file", "This client's certificate.", metavar="FILE"),
            flag("--key-file", "Its key.", metavar="FILE"),
        )
    ):
        command = option(command)
    return command


def chosen_server() -> str | None:
    server: str | None = click.get_current_context().meta["treecast.server"]
    return server


def chosen_timeout() -> float | None:
    timeout: float | None = click.get_current_context().meta["treecast.timeout"]
    return timeout


def connect() -> "Client":
    """A client that is closed when the command ends."""
    from treecast.client import Client

    return connect_as(Client)


def connect_as(kind: type[_Connection]) -> _Connection:
    """As `connect`, for a command that needs only some of the client's calls."""
    connection = connector(kind)()
    click.get_current_context().call_on_close(connection.close)
    return connection


def connector(kind: type[_Connection]) -> Callable[[], _Connection]:
    """What makes a further connection by the command's flags, also in another thread."""
    context = click.get_current_context()
    names = ("timeout", "token_file", "tls", "ca_file", "cert_file", "key_file")
    given = {name: context.meta[f"treecast.{name}"] for name in names}
    if not given["token_file"]:  # The token itself is not a flag, which other users could see.
        given["token"] = os.environ.get("TREECAST_TOKEN") or None
    return partial(kind, chosen_server() or DEFAULT_ADDRESS, **given)


def stored_topology(client: "Client", name: str) -> "Topology":
    """The graph of a stored topology or run, by which to read and show its nodes' names."""
    from treecast.wire.graphs import decode_graph

    return decode_graph(client.read_graph(name))


def is_stored(file: str) -> bool:
    """Whether a FILE argument names a topology on the server. A file of that name comes first."""
    return file.startswith("topologies/") and not Path(file).exists()


def file_or_stored(
    client: "Client | None", file: str, reading: Mapping[str, Any], with_notes: bool = True
) -> tuple["Topology", bool]:
    """What a FILE argument names, and whether that is a topology on the server."""
    if stored := is_stored(file):
        if client is None:
            raise click.ClickException(f"{file} is no file; for a stored topology, give --server")
        if any(value is not None for value in reading.values()):
            raise click.UsageError("A stored topology's costs and hosts were chosen with its file.")
        topology = stored_topology(client, file)
    else:
        topology = read_topology(file, **reading)
    print_notes(topology.notes if with_notes else ())
    return topology, stored


def note_if_more(rest: Iterator[object]) -> None:
    if next(rest, None) is not None:
        print_notes(["there are more; raise --limit to see them"])
