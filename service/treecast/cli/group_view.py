"""Groups and revisions as people read them."""

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING

import click

from treecast.cli.output import moment, print_facts, print_notes, print_table, text
from treecast.cli.tree_view import namer, print_drawing
from treecast.errors import name_some

if TYPE_CHECKING:
    from treecast.topology import Topology
    from treecast.v1.group_pb2 import Endpoint, FlowRule, Group, GroupRevision

_MOST_MEMBERS = 12


def print_groups(groups: Iterable["Group"]) -> None:
    header = ("group", "topology", "address", "receivers", "unreachable", "revision", "cost")
    rows = []
    for group in groups:
        members = len(group.receivers), len(group.unreachable)
        state = group.revision, group.cost, group.etag
        rows.append((group.name, group.topology, _packets(group), *members, *state))
    print_table((*header, "etag"), rows)


def print_revision(revision: "GroupRevision", topology: "Topology") -> None:
    print_notes(revision.notes)
    name, source = namer(topology), revision.source
    receivers = {one.node for one in revision.receivers if one.only_stream != 2}
    print_drawing(source.node, revision.links, receivers, name)
    if revision.backup_links:
        click.echo()
        receivers = {
            one.backup_node or one.node for one in revision.receivers if one.only_stream != 1
        }
        print_drawing(source.backup_node or source.node, revision.backup_links, receivers, name)
    click.echo()
    print_facts(
        [
            ("revision", revision.name),
            ("topology", revision.topology),
            ("address", _packets(revision)),
            ("switch group ID", str(revision.switch_group_id)),
            ("source", list_members([source], name)),
            ("receivers", list_members(revision.receivers, name)),
            ("unreachable", list_members(revision.unreachable, name)),
            ("inherited", list_members(revision.inherited_receivers, name)),
            ("unprotected", list_members(revision.unprotected, name)),
            (
                "reserved",
                f"{text(revision.bandwidth_mbps)} Mbit/s" if revision.bandwidth_mbps else "",
            ),
            ("cost", revision.cost),
            ("protection", _protection(revision)),
            ("change", _change(revision)),
            ("run", revision.run and f"{revision.run}, cost {text(revision.run_cost)}"),
        ]
    )


def revision_line(revision: "GroupRevision") -> str:
    served = f"{len(revision.receivers):,} served, {len(revision.unreachable):,} unreachable"
    when = moment(revision.create_time)
    return f"{revision.name}  {when}  {_change(revision)}; cost {text(revision.cost)}; {served}"


def _protection(revision: "GroupRevision") -> str:
    cost = f"cost {text(revision.backup_cost)}"
    if revision.backup_switch_group_id:
        vlan = f" on VLAN {revision.backup_vlan}" if revision.backup_vlan else ""
        sender = f" from {revision.backup_source_address}" if revision.backup_source_address else ""
        return (
            f"a second tree for {revision.backup_address or revision.address}{sender}{vlan}, {cost}"
        )
    return f"{len(revision.detours):,} detours, {cost}" if revision.protection else ""


def _change(revision: "GroupRevision") -> str:
    from treecast.v1.group_pb2 import RevisionKind

    kind = RevisionKind.Name(revision.kind).removeprefix("REVISION_KIND_").lower().replace("_", " ")
    return f"{kind}, +{len(revision.added_links):,} -{len(revision.removed_links):,} links"


def address_of(item: "Group | GroupRevision | FlowRule") -> str:
    return f"({item.source_address}, {item.address})" if item.source_address else item.address


def _packets(item: "Group | GroupRevision") -> str:
    return f"{address_of(item)} VLAN {item.vlan}" if item.vlan else address_of(item)


def list_members(endpoints: Iterable["Endpoint"], name: Callable[[Hashable], str]) -> str:
    """Members as `switch:port`, a host with its name before that."""
    return name_some([_member(one, name) for one in endpoints], _MOST_MEMBERS)


def _member(one: "Endpoint", name: Callable[[Hashable], str]) -> str:
    places = []
    if one.port or one.port_zero:
        places.append(f"{name(one.node)}:{text(one.interface) or one.port}")
    if one.HasField("backup_port"):
        switch = f"{name(one.backup_node)}:" if one.backup_node else ""
        places.append(f"{switch}{text(one.backup_interface) or one.backup_port}")
    named = one.named_as
    if not places:
        return f"{name(named.node)}:{text(named.interface)}".removesuffix(":")
    is_host = named.node and (named.node != one.node or not (one.port or one.port_zero))
    return f"{name(named.node)} ({'+'.join(places)})" if is_host else "+".join(places)
