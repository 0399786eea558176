"""Groups in files: `treecast groups apply`, `groups export`, and the SDP of `groups create`."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from treecast import formats
from treecast.cli import completion, remote
from treecast.cli.output import plain_json_option, print_notes, print_plain_json, text
from treecast.cli.topology_input import Command
from treecast.errors import InvalidInputError, LimitError, TreecastError, name_some

if TYPE_CHECKING:
    from treecast.cli.group_differences import Difference
    from treecast.client import Client

_SIGNS = {"create": "+", "update": "~", "delete": "-"}
_MOST_MEMBERS = 12

topology_option = click.option(
    "--topology",
    required=True,
    metavar="ID",
    help="The stored topology.",
    shell_complete=completion.topologies,
)


@click.command()
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@topology_option
@click.option("--dry-run", is_flag=True, help="Check and print the changes, and make none.")
@click.option("--prune", is_flag=True, help="Also delete the groups that FILE lacks.")
@click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1250.")
@plain_json_option
@remote.server_options
def apply(
    file: str, topology: str, dry_run: bool, prune: bool, encoding: str | None, as_json: bool
) -> None:
    """Make a topology's groups match FILE, all at once or not at all.

    FILE is YAML, JSON, CSV or xlsx, or - for stdin. Each group has the columns or keys group,
    address, source and receivers, and any other setting, such as bandwidth_mbps. A setting that
    is left out gets its default.
    """
    from treecast.cli.group_differences import LEARNT_PREFIX, Comparison, deleting
    from treecast.cli.group_entries import FIELDS
    from treecast.formats.group_files import read_group_file
    from treecast.live.access import Access
    from treecast.wire.groups import decode_policy
    from treecast.wire.snapshots import decode_snapshot

    with _naming(file):
        read = read_group_file(formats.read_bytes(file), FIELDS, encoding)
    print_notes(read.notes)
    client = remote.connect()
    stored = client.get_topology(topology)
    snapshot = decode_snapshot(client.read_graph(topology))
    access = Access(snapshot, decode_policy(stored).wide_ports, None)
    existing = {group.name: group for group in client.list_groups(topology=topology)}
    algorithms = [algorithm.name for algorithm in client.list_algorithms()]
    with _naming(file):
        differences = Comparison(existing, access, algorithms).differences(read)

    listed = {difference.name for difference in differences}
    others = [
        name for name in existing if name not in listed and not name.startswith(LEARNT_PREFIX)
    ]
    if prune:
        differences += [deleting(existing[name]) for name in others]
    elif others:
        names = name_some([name.removeprefix("groups/") for name in others])
        print_notes([f"these groups are not in the file, and stay without --prune: {names}"])
    _send(client, topology, differences, dry_run, file)
    (_print_as_json if as_json else _print)(differences, dry_run)


@click.command()
@topology_option
@plain_json_option
@remote.server_options
def export(topology: str, as_json: bool) -> None:
    """Print a topology's groups as YAML that apply reads, but for the controller's own."""
    import yaml

    from treecast.cli.group_differences import LEARNT_PREFIX
    from treecast.cli.group_entries import entry_of

    client = remote.connect()
    graph, groups = remote.stored_topology(client, topology), client.list_groups(topology=topology)
    entries = [entry_of(one, graph) for one in groups if not one.name.startswith(LEARNT_PREFIX)]
    if as_json:
        print_plain_json({"groups": entries})
        return
    # One receiver a line, so that a change of members is one line of a diff.
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    document = yaml.dump({"groups": entries}, Dumper=dumper, sort_keys=False, allow_unicode=True)
    click.echo(document.encode(), nl=False)


def sdp_options(command: Command) -> Command:
    """Adds the parameters `sdp` and `sdp_media`, which `take_sdp` reads."""
    media = "Which of the file's streams, by its a=mid or else its number."
    command = click.option("--sdp-media", metavar="NAME", help=media)(command)
    return click.option(
        "--sdp",
        type=click.Path(allow_dash=True, readable=False),
        help="Take the addresses, the bandwidth and a duplicate stream from a sender's SDP file.",
    )(command)


def take_sdp(flags: dict[str, Any]) -> None:
    """Fill in the flags of a group that were not given, from the file that `--sdp` names."""
    from treecast.formats.sdp import read_sdp

    file, media = flags.pop("sdp"), flags.pop("sdp_media")
    if file is None:
        if media is not None:
            raise click.UsageError("--sdp-media needs --sdp.")
        return
    with _naming(file):
        stream = read_sdp(formats.read_bytes(file), media)
    is_overridden = flags["bandwidth_mbps"] is not None
    print_notes(note for note in stream.notes if not (is_overridden and "bandwidth" in note))
    taken = ["address", "source_address", "bandwidth_mbps"]
    if stream.backup_address or stream.backup_source_address:
        flags["protection"] = flags["protection"] or "disjoint"
        if flags["protection"] == "disjoint":
            taken += ["backup_address", "backup_source_address"]
        else:
            print_notes(["the duplicate stream is left out, as the protection is not disjoint"])
    for name in taken:
        if flags[name] is None:
            flags[name] = getattr(stream, name) or None


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except (InvalidInputError, LimitError) as error:
        error.args = (f"{'stdin' if file == formats.STDIN else file}: {error}",)
        raise


def _send(
    client: "Client", topology: str, differences: Sequence["Difference"], dry_run: bool, file: str
) -> None:
    """Make the one call. A refusal is told by its place in the file."""
    owners = [(change, one) for one in differences for change in one.changes]
    if not owners:
        return
    try:
        groups = client.change_groups(topology, [change for change, _ in owners], dry_run=dry_run)
    except TreecastError as error:
        code = getattr(getattr(error, "code", None), "name", "")
        if dry_run and code == "PERMISSION_DENIED":
            print_notes(["the token only reads, so the server has not checked the bandwidth"])
            return
        if match := re.match(r"change ([0-9]+) \([^)]*\): (.*)", str(error), re.DOTALL):
            owner = owners[int(match[1]) - 1][1]
            where = ": ".join(filter(None, [owner.place, owner.name.removeprefix("groups/")]))
            advice = "; it has just been changed, so apply again" if code == "ABORTED" else ""
            error.args = (f"{file}: nothing was changed, because of {where}: {match[2]}{advice}",)
        raise
    for group in groups:
        name, dark = group.name.removeprefix("groups/"), len(group.unreachable)
        print_notes(f"{name}: {warning}" for warning in group.warnings)
        if dark:
            print_notes([f"{name}: {dark:,} of its receivers cannot be served just now"])


def _print(differences: Sequence["Difference"], dry_run: bool) -> None:
    for one in differences:
        if one.action == "keep":
            continue
        parts = []
        for name, change in one.settings.items():
            before = f"{_shown(change['from'])} -> " if one.action == "update" else ""
            parts.append(f"{name} {before}{_shown(change['to'])}")
        joins = "receivers" if one.action == "create" else "joins"
        for word, members in ((joins, one.joining), ("leaves", one.leaving)):
            if members:
                parts.append(f"{word} {name_some(list(map(_shown, members)), _MOST_MEMBERS)}")
        name = one.name.removeprefix("groups/")
        click.echo(f"{_SIGNS[one.action]} {name}  {'; '.join(parts)}".rstrip())
    counts = Counter(one.action for one in differences)
    done = (f"{counts[verb]:,} {f'to {verb}' if dry_run else f'{verb}d'}" for verb in _SIGNS)
    ending = ". This was a dry run." if dry_run else ""
    click.echo(f"{', '.join(done)}, {counts['keep']:,} unchanged{ending}")


def _print_as_json(differences: Sequence["Difference"], dry_run: bool) -> None:
    changes = [
        {"action": one.action, "group": one.name, "settings": one.settings}
        | {"joins": one.joining, "leaves": one.leaving}
        for one in differences
        if one.action != "keep"
    ]
    unchanged = len(differences) - len(changes)
    print_plain_json({"dry_run": dry_run, "changes": changes, "unchanged": unchanged})


def _shown(value: object) -> str:
    if isinstance(value, list | dict | bool):
        return json.dumps(value)
    return "default" if value is None else text(str(value))
