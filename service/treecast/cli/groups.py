"""`treecast groups`: live multicast groups on a server."""

from collections.abc import Collection, Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import completion, group_files, group_view, remote, rule_view, tree_view
from treecast.cli.endpoints import member_from
from treecast.cli.output import (
    json_option,
    plain_json_option,
    print_deleted,
    print_json,
    print_notes,
)
from treecast.cli.run_options import chosen_options, run_options
from treecast.cli.topology_input import Command, split_names

if TYPE_CHECKING:
    from treecast.client.groups import Member
    from treecast.topology import Topology
    from treecast.v1.group_pb2 import Group, GroupRevision

_name_argument = click.argument("name", metavar="GROUP", shell_complete=completion.groups)


def _write_options(command: Command) -> Command:
    return remote.request_id_option(json_option(remote.server_options(command)))


def _group_options(command: Command) -> Command:
    options = (
        click.option("--address", help="The IPv4 or IPv6 multicast address."),
        click.option("--source-address", help="The sender's address, for a source-specific group."),
        click.option("--vlan", type=int, help="The VLAN of its packets; 0 for untagged ones only."),
        click.option("--source", metavar="NODE[:PORT]", help="Where the stream enters."),
        click.option("--receivers", metavar="A[:PORT],...", multiple=True, help="Where it leaves."),
        click.option(
            "--reroute-threshold",
            type=float,
            metavar="SHARE",
            help="Move traffic only to save more than this share of the cost. Default: 0.1.",
        ),
        click.option("--bandwidth-mbps", type=float, help="Reserve this on every link it uses."),
        click.option("--priority", type=int, help="After a failure, higher ones are served first."),
        click.option(
            "--protection",
            type=click.Choice(["none", "disjoint", "fast-failover"]),
            help="A second tree, or detours that the switches take by themselves.",
        ),
        click.option("--backup-address", help="The address of a disjoint group's second stream."),
        click.option("--backup-source-address", help="Its sender's address."),
        click.option("--backup-vlan", type=int, help="Its VLAN. With none of the three: 2022."),
        run_options,
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.group()
def groups() -> None:
    """Keep live multicast groups on a server, and get their forwarding rules.

    A member is a host, SWITCH:PORT, or a switch alone for port 1. A port is a number or an
    interface's name. After a host it is the host's own, and NODE:PORT+PORT gives a disjoint
    group's second stream another.
    """


@groups.command()
@click.argument("name", metavar="GROUP")
@group_files.topology_option
@group_files.sdp_options
@_group_options
@_write_options
def create(name: str, topology: str, request_id: str, as_json: bool, **flags: Any) -> None:
    """Create a group, with --topology, --source, and --address or --sdp."""
    group_files.take_sdp(flags)
    for required in ("address", "source"):
        if flags[required] is None:
            raise click.UsageError(f"Missing option '--{required}'.")
    client = remote.connect()
    fields = _fields(flags, remote.stored_topology(client, topology))
    group_id = name.removeprefix("groups/")
    _print(
        client.create_group(topology, group_id=group_id, request_id=request_id, **fields), as_json
    )


@groups.command()
@_name_argument
@_group_options
@remote.etag_option
@_write_options
def update(name: str, etag: str, request_id: str, as_json: bool, **flags: Any) -> None:
    """Change what is given, and leave the rest."""
    client = remote.connect()
    fields = _fields(flags, remote.stored_topology(client, client.get_group(name).topology))
    _print(client.update_group(name, etag=etag, request_id=request_id, **fields), as_json)


@groups.command()
@_name_argument
@click.argument("receivers", metavar="NODE[:PORT]...", nargs=-1, required=True)
@_write_options
def join(name: str, receivers: tuple[str, ...], request_id: str, as_json: bool) -> None:
    """Add receivers."""
    client = remote.connect()
    members = _members(remote.stored_topology(client, client.get_group(name).topology), receivers)
    _print(client.join_group(name, members, request_id=request_id), as_json)


@groups.command()
@_name_argument
@click.argument("receivers", metavar="NODE[:PORT]...", nargs=-1, required=True)
@_write_options
def leave(name: str, receivers: tuple[str, ...], request_id: str, as_json: bool) -> None:
    """Remove receivers. NODE alone removes all of that node's."""
    client = remote.connect()
    group = client.get_group(name)
    topology = remote.stored_topology(client, group.topology)
    named = {node for one in group.receivers for node in (one.node, one.named_as.node) if node}
    members = _members(topology, receivers, named)
    _print(client.leave_group(name, members, request_id=request_id), as_json)


groups.add_command(group_files.apply)
groups.add_command(group_files.export)


@groups.command("list")
@click.option(
    "--topology",
    default="",
    metavar="ID",
    help="Only groups on this topology.",
    shell_complete=completion.topologies,
)
@json_option
@remote.server_options
def list_groups(topology: str, as_json: bool) -> None:
    """List groups."""
    listed = remote.connect().list_groups(topology=topology)
    (print_json if as_json else group_view.print_groups)(listed)


@groups.command()
@_name_argument
@json_option
@tree_view.export_option
@remote.server_options
def show(name: str, as_json: bool, export: str | None) -> None:
    """Show a group once it is up to date, or with GROUP@N one revision."""
    tree_view.require_one_output(as_json, export)
    client = remote.connect()
    group = None if "@" in name else client.get_group(name, wait=True)
    revision = client.get_group_revision(f"{name}@{group.revision}" if group else name)
    if as_json:
        print_json(group or revision)
    elif export:
        _export(revision, remote.stored_topology(client, revision.topology), export)
    else:
        group_view.print_revision(revision, remote.stored_topology(client, revision.topology))


@groups.command()
@_name_argument
@remote.limit_option
@json_option
@remote.server_options
def revisions(name: str, limit: int, as_json: bool) -> None:
    """List a group's revisions, newest first."""
    listed = remote.connect().list_group_revisions(name)
    if as_json:
        print_json(islice(listed, limit))
    else:
        for revision in islice(listed, limit):
            click.echo(group_view.revision_line(revision))
    remote.note_if_more(listed)


@groups.command()
@_name_argument
@click.option(
    "--after",
    type=click.IntRange(0, 2**62),
    metavar="N",
    help="Start after this revision. By default, start with the latest.",
)
@json_option
@remote.server_options
def watch(name: str, after: int | None, as_json: bool) -> None:
    """Print revisions as they are made, one a line, until the group is deleted."""
    for revision in remote.connect().watch_group(name, after):
        if as_json:
            print_json(revision, one_line=True)
        else:
            click.echo(group_view.revision_line(revision))


@groups.command()
@_name_argument
@click.option(
    "--from",
    "from_revision",
    type=click.IntRange(0, 2**62),
    default=0,
    metavar="N",
    help="The revision that the switches have. By default they have none.",
)
@click.option("--make-before-break", is_flag=True, help="Interrupt no receiver that stays.")
@rule_view.rule_options
@remote.server_options
def rules(name: str, from_revision: int, make_before_break: bool, **view: Any) -> None:
    """Print the writes that install a group, or with GROUP@N one revision, in a safe order."""
    client = remote.connect()
    revision = client.get_group_revision(name)
    updates = client.list_rule_updates(
        revision.name,
        from_revision,
        make_before_break=make_before_break,
        format=rule_view.format_to_ask(**view),
    )
    print_notes([f"these rules reach {revision.name}"])
    rule_view.print_updates(list(updates), client, revision.topology, **view)


@groups.command()
@_name_argument
@remote.etag_option
@remote.request_id_option
@plain_json_option
@remote.server_options
def delete(name: str, etag: str, request_id: str, as_json: bool) -> None:
    """Delete a group. Its last revision takes its rules off the switches."""
    remote.connect().delete_group(name, etag=etag, request_id=request_id)
    print_deleted("groups", name, as_json)


def _members(
    topology: "Topology", lists: Iterable[str], also_known: Collection[str] = ()
) -> list["Member"]:
    from treecast.names import is_known

    def split(one: str) -> list[str]:
        member = member_from(topology, one, also_known)
        node = member[0] if isinstance(member, tuple) else member
        whole = node in also_known or is_known(topology, node)
        if whole and (node == one or "," not in one[len(str(node)) :]):
            return [one]
        return split_names(topology, one)

    return [member_from(topology, name, also_known) for one in lists for name in split(one)]


def _fields(flags: dict[str, Any], topology: "Topology") -> dict[str, Any]:
    fields = chosen_options(flags, topology)
    if "source" in fields:
        fields["source"] = member_from(topology, fields["source"])
    if "receivers" in fields:
        fields["receivers"] = _members(topology, fields["receivers"])
    return fields


def _export(revision: "GroupRevision", topology: "Topology", format: str) -> None:
    from treecast.report.stored import revision_svg, tree_of

    if format == "svg":
        click.echo(revision_svg(revision, topology).encode(), nl=False)
    else:
        tree_view.print_tree(tree_of(revision), topology, format)


def _print(group: "Group", as_json: bool) -> None:
    print_notes(group.warnings)
    if as_json:
        print_json(group)
    else:
        group_view.print_groups([group])
