"""Groups, revisions and rules as people read them."""

import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from treecast.cli.output import moment, print_facts, print_notes, print_table, text
from treecast.cli.tree_view import namer, print_drawing
from treecast.errors import name_some

if TYPE_CHECKING:
    from treecast.topology import Topology
    from treecast.v1.group_pb2 import Endpoint, FlowRule, Group, GroupRevision, RuleUpdate

_MOST_MEMBERS = 12


def print_groups(groups: Iterable["Group"]) -> None:
    header = ("group", "topology", "address", "receivers", "unreachable", "revision", "cost")
    rows = []
    for group in groups:
        members = len(group.receivers), len(group.unreachable)
        state = group.revision, group.cost, group.etag
        rows.append((group.name, group.topology, _address(group), *members, *state))
    print_table((*header, "etag"), rows)


def print_revision(revision: "GroupRevision", topology: "Topology") -> None:
    print_notes(revision.notes)
    receivers = {receiver.node for receiver in revision.receivers}
    print_drawing(revision.source.node, revision.links, receivers, namer(topology))
    click.echo()
    print_facts(
        [
            ("revision", revision.name),
            ("topology", revision.topology),
            ("address", _address(revision)),
            ("switch group ID", str(revision.switch_group_id)),
            ("source", _members([revision.source])),
            ("receivers", _members(revision.receivers)),
            ("unreachable", _members(revision.unreachable)),
            ("cost", revision.cost),
            ("change", _change(revision)),
            ("run", revision.run and f"{revision.run}, cost {text(revision.run_cost)}"),
        ]
    )


def revision_line(revision: "GroupRevision") -> str:
    served = f"{len(revision.receivers):,} served, {len(revision.unreachable):,} unreachable"
    when = moment(revision.create_time)
    return f"{revision.name}  {when}  {_change(revision)}; cost {text(revision.cost)}; {served}"


def print_rule_table(updates: Iterable["RuleUpdate"]) -> None:
    from treecast.v1.group_pb2 import RuleOperation

    rows = []
    for update in updates:
        operation = RuleOperation.Name(update.operation).removeprefix("RULE_OPERATION_").lower()
        flow, copy = update.flow, update.replication
        if update.HasField("flow"):
            rule = f"flow {_address(flow)} from port {flow.in_port} to group {flow.switch_group_id}"
        else:
            ports = ", ".join(map(str, copy.ports)) or "none"
            rule = f"group {copy.switch_group_id} to ports {ports}"
        rows.append((update.node, operation, rule))
    print_table(("switch", "operation", "rule"), rows)


def ovs_line(update: "RuleUpdate", bridge: str) -> str:
    """A shell command. `bridge` has `{}` where the node's ID goes."""
    command = (update.ovs_command, bridge.replace("{}", update.node), update.ovs_argument)
    return shlex.join(("ovs-ofctl", "-O", "OpenFlow13", "--", *command))


def _change(revision: "GroupRevision") -> str:
    from treecast.v1.group_pb2 import RevisionKind

    kind = RevisionKind.Name(revision.kind).removeprefix("REVISION_KIND_").lower().replace("_", " ")
    return f"{kind}, +{len(revision.added_links):,} -{len(revision.removed_links):,} links"


def _address(item: "Group | GroupRevision | FlowRule") -> str:
    return f"({item.source_address}, {item.address})" if item.source_address else item.address


def _members(endpoints: Iterable["Endpoint"]) -> str:
    return name_some([f"{one.node}:{one.port}" for one in endpoints], _MOST_MEMBERS)
