"""`treecast topologies`: the networks that a server has stored."""

from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import (
    completion,
    link_view,
    load_view,
    remote,
    route_view,
    rule_view,
    topology_input,
)
from treecast.cli.output import (
    json_option,
    moment,
    plain_json_option,
    print_deleted,
    print_json,
    print_notes,
    print_table,
)
from treecast.cli.topology_changes import change_options, chosen_changes
from treecast.cli.tree_view import namer

if TYPE_CHECKING:
    from treecast.v1.topology_service_pb2 import Topology

_name_argument = click.argument("name", metavar="TOPOLOGY", shell_complete=completion.topologies)
_rule_options = partial(rule_view.rule_options, further_formats=route_view.ROUTE_FORMATS)


@click.group()
def topologies() -> None:
    """Store networks on a server, and tell it what happens to them."""


@topologies.command()
@click.argument("file")
@click.option("--id", "topology_id", default="", help="Its ID. By default the server makes one.")
@click.option("--headroom", default=0.0, metavar="SHARE", help="Of each capacity, kept unreserved.")
@click.option("--wide-ports", is_flag=True, help="Allow ports above 65535, unlike Open vSwitch.")
@topology_input.file_options
@remote.request_id_option
@json_option
@remote.server_options
def create(
    file: str,
    topology_id: str,
    headroom: float,
    wide_ports: bool,
    request_id: str,
    as_json: bool,
    **reading: Any,
) -> None:
    """Store FILE, - for stdin, or topohub:KEY."""
    topology = topology_input.read_topology(file, **reading)
    stored = remote.connect().create_topology(
        topology, topology_id, request_id=request_id, headroom=headroom, wide_ports=wide_ports
    )
    print_notes(dict.fromkeys((*topology.notes, *stored.notes)))
    _print(stored, as_json)


@topologies.command()
@_name_argument
@click.argument("file")
@topology_input.file_options
@remote.etag_option
@remote.request_id_option
@json_option
@remote.server_options
def replace(
    name: str, file: str, etag: str, request_id: str, as_json: bool, **reading: Any
) -> None:
    """Make a topology match FILE, as one revision. Its groups and ports stay."""
    topology = topology_input.read_topology(file, **reading)
    stored = remote.connect().replace_topology(name, topology, etag=etag, request_id=request_id)
    print_notes(dict.fromkeys((*topology.notes, *stored.notes)))
    _print(stored, as_json)


@topologies.command("list")
@json_option
@remote.server_options
def list_topologies(as_json: bool) -> None:
    """List topologies."""
    listed = remote.connect().list_topologies()
    (print_json if as_json else _print_table)(listed)


@topologies.command()
@_name_argument
@json_option
@remote.server_options
def show(name: str, as_json: bool) -> None:
    """Describe a topology; ID@N names a revision."""
    topology = remote.connect().get_topology(name)
    print_notes(topology.notes)
    _print(topology, as_json)


@topologies.command()
@_name_argument
@json_option
@remote.server_options
def links(name: str, as_json: bool) -> None:
    """Show the links and access ports, with the port map that forwarding rules use."""
    (print_json if as_json else link_view.print_links)(remote.connect().read_graph(name))


@topologies.command()
@_name_argument
@change_options
@remote.etag_option
@remote.request_id_option
@json_option
@remote.server_options
def update(name: str, etag: str, request_id: str, as_json: bool, **flags: Any) -> None:
    """Make one new revision. Groups follow it.

    A LINK is A,B, or A:PORT,B to pick one of several, or A:PORT alone. A port is a number or an
    interface's name. Each flag may be repeated. The changes apply in the order that the flags are
    listed here.
    """
    if not any(flags.values()):
        raise click.UsageError("Name at least one change.")
    client = remote.connect()
    changes = chosen_changes(flags, remote.stored_topology(client, name))
    _print(client.update_topology(name, changes, etag=etag, request_id=request_id), as_json)


@topologies.command()
@_name_argument
@click.option("--switch", default="", metavar="NODE", help="Only this one.")
@_rule_options
@remote.server_options
def rules(name: str, switch: str, **view: Any) -> None:
    """Print all that the switches should hold. The commands of --format ovs can be run twice.

    For routers, --format routes is a table of static multicast routes, and smcroute and frr are
    those daemons' files.
    """
    client = remote.connect()
    if view["format"] in route_view.ROUTE_FORMATS:
        route_view.print_routes(client, name, switch, view["format"], view["as_json"])
        return
    state = client.read_switch_state(name, switch, format=rule_view.format_to_ask(**view))
    rule_view.print_updates(state.updates, client, name, whole=True, **view)


@topologies.command()
@_name_argument
@click.option("--resume", default="", metavar="TOKEN", help="By default, start with a snapshot.")
@click.option("--json", is_flag=True, expose_value=False, help="It prints JSON either way.")
@remote.server_options
def watch(name: str, resume: str) -> None:
    """Print the rule changes of all groups as they are made, as a line of JSON a batch."""
    for batch in remote.connect().watch_switches(name, resume):
        print_json(batch, one_line=True)


@topologies.command()
@_name_argument
@json_option
@remote.server_options
def loads(name: str, as_json: bool) -> None:
    """Show the trees and reservations on each link, by direction."""
    client = remote.connect()
    if as_json:
        print_json(client.list_link_loads(name))
    else:
        topology = remote.stored_topology(client, name)
        load_view.print_loads(client.list_link_loads(name), namer(topology))


@topologies.command("what-if")
@_name_argument
@change_options
@json_option
@remote.server_options
def what_if(name: str, as_json: bool, **flags: Any) -> None:
    """Show who would lose the stream and which links would fill. It changes nothing.

    The flags are those of update. With none, each link and each node in use fails in turn.
    """
    client = remote.connect()
    changes = chosen_changes(flags, topology := remote.stored_topology(client, name))
    impacts = client.simulate_failures(name, changes)
    if as_json:
        print_json(impacts)
    elif changes:
        load_view.print_impact(next(impacts), namer(topology))
    else:
        load_view.print_single_failures(impacts, namer(topology))


@topologies.command()
@_name_argument
@remote.limit_option
@json_option
@remote.server_options
def revisions(name: str, limit: int, as_json: bool) -> None:
    """List a topology's revisions, newest first."""
    listed = remote.connect().list_topology_revisions(name)
    (print_json if as_json else _print_table)(islice(listed, limit))
    remote.note_if_more(listed)


@topologies.command()
@_name_argument
@remote.etag_option
@remote.request_id_option
@plain_json_option
@remote.server_options
def delete(name: str, etag: str, request_id: str, as_json: bool) -> None:
    """Delete a topology that has no groups. Its runs stay."""
    remote.connect().delete_topology(name, etag=etag, request_id=request_id)
    print_deleted("topologies", name, as_json)


def _print(topology: "Topology", as_json: bool) -> None:
    if as_json:
        print_json(topology)
    else:
        _print_table([topology])


def _print_table(listed: Iterable["Topology"]) -> None:
    header = ("topology", "revision", "nodes", "links", "costs", "updated", "etag", "display name")
    rows = []
    for one in listed:
        size = (one.node_count, one.link_count, one.cost_attribute)
        rows.append(
            (one.name, one.revision, *size, moment(one.update_time), one.etag, one.display_name)
        )
    print_table(header, rows)
