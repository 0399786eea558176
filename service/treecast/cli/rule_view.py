"""Forwarding rules as a table, as shell commands, or as the text of another format."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import click

from treecast.cli import remote
from treecast.cli.output import json_option, print_json, print_table, text
from treecast.cli.topology_input import Command
from treecast.cli.tree_view import namer
from treecast.dataplane.formats import RULE_FORMATS

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.v1.group_pb2 import RuleUpdate

_OFCTL = ("ovs-ofctl", "-O", "OpenFlow13", "--")


def rule_options(command: Command, further_formats: Sequence[str] = ()) -> Command:
    """Adds the flags that `print_updates` takes."""
    formats = click.Choice([*(name for name in RULE_FORMATS if name != "none"), *further_formats])
    bridge = "For ovs: a bridge's name, {} for the node."
    command = click.option("--bridge", default="{}", metavar="PATTERN", help=bridge)(command)
    text = "How to write the rules. Default: table."
    return click.option("--format", type=formats, default="table", help=text)(json_option(command))


def format_to_ask(format: str, as_json: bool, **_others: object) -> str:
    """The format that the server is to render. JSON has both `ovs` and `p4runtime` in it."""
    return "" if as_json and format in ("table", "ovs", "p4runtime") else format


def print_updates(
    updates: Sequence["RuleUpdate"],
    client: "Client",
    topology: str,
    format: str,
    bridge: str,
    as_json: bool,
    whole: bool = False,
) -> None:
    """With `whole`, the updates are a state, and each switch gets its share in one bundle."""
    if as_json:
        print_json(updates)
    elif format == "table":
        name = namer_for(client, topology)
        print_table(("switch", "operation", "rule"), (_row(one, name) for one in updates))
    elif format.startswith("ovs"):
        for writes in _by_switch(updates) if whole else _atomic_runs(updates):
            click.echo(_ovs_line(writes, bridge, whole or len(writes) > 1))
    else:
        for update in updates:
            if lines := update.text or update.p4runtime_update:
                click.echo(f"# {text(update.node)}\n{lines}")


def namer_for(client: "Client", topology: str) -> Callable[[str], str]:
    """Names a stored topology's nodes by label and ID, or by ID alone once it is deleted."""
    from treecast.client.connection import ServiceError

    try:
        return namer(remote.stored_topology(client, topology))
    except ServiceError as error:
        if error.code.name not in ("NOT_FOUND", "OUT_OF_RANGE"):
            raise
        return text


def _by_switch(updates: Sequence["RuleUpdate"]) -> Iterator[list["RuleUpdate"]]:
    switches: dict[str, list[RuleUpdate]] = {}
    for update in updates:
        switches.setdefault(update.node, []).append(update)
    return iter(switches.values())


def _atomic_runs(updates: Sequence["RuleUpdate"]) -> Iterator[list["RuleUpdate"]]:
    run = []
    for update in updates:
        run.append(update)
        if not update.atomic_with_next:
            yield run
            run = []


def _ovs_line(writes: Sequence["RuleUpdate"], pattern: str, bundled: bool) -> str:
    first = writes[0]
    bridge = pattern.replace("{}", first.node)
    if not bundled:
        return shlex.join((*_OFCTL, first.ovs_command, bridge, first.ovs_argument))
    lines = shlex.join(("printf", r"%s\n", *(write.ovs_bundle_line for write in writes)))
    return f"{lines} | {shlex.join((*_OFCTL, 'bundle', bridge, '-'))}"


def _row(update: "RuleUpdate", name: Callable[[str], str]) -> tuple[str, str, str]:
    from treecast.v1.group_pb2 import RuleOperation

    operation = RuleOperation.Name(update.operation).removeprefix("RULE_OPERATION_").lower()
    rule = update.text or update.ovs_argument  # An older server words no rule.
    return name(update.node), operation, rule + " (with the next)" * update.atomic_with_next
