"""Link loads and the effects of failures as people read them."""

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING

import click

from treecast.cli.group_view import list_members
from treecast.cli.output import print_notes, print_table

if TYPE_CHECKING:
    from treecast.v1.load_service_pb2 import FailureImpact, LinkUse


Namer = Callable[[Hashable], str]


def print_loads(uses: Iterable["LinkUse"], name: Namer) -> None:
    """A table of loads, the fullest first."""
    rows, overbooked, drained = [], 0, 0
    for use in sorted(uses, key=lambda use: (-_share(use), -use.reserved_mbps, -use.trees)):
        limit = (use.reservable_mbps, f"{_share(use):.0%}") if use.reservable_mbps else ("", "")
        ends = name(use.tail), use.tail_interface or str(use.tail_port), name(use.head) or "-"
        if not use.tail:  # Into an access port.
            ends = "-", use.head_interface or str(use.head_port), name(use.head)
        rows.append((*ends, use.trees, use.reserved_mbps, *limit))
        overbooked, drained = overbooked + (_share(use) > 1), drained + use.drained
    if overbooked:
        print_notes([f"access links that were overbooked before they were counted: {overbooked:,}"])
    if drained:
        print_notes([f"drained links that some receiver cannot do without: {drained:,}"])
    print_table(("from", "port", "to", "trees", "reserved Mbit/s", "reservable", "share"), rows)


def print_impact(impact: "FailureImpact", name: Namer) -> None:
    """Who one failure would interrupt or cut off, and the links that it would fill."""
    print_notes(f"{group.group}: {note}" for group in impact.groups for note in group.notes)
    rows = [
        (
            group.group,
            *(list_members(some, name) or "-" for some in (group.interrupted, group.lost)),
        )
        for group in impact.groups
    ]
    print_table(("group", "interrupted until the repair", "lost after it"), rows)
    if impact.filling_links:
        click.echo("\nThese links would fill:")
        print_loads(impact.filling_links, name)


def print_single_failures(impacts: Iterable["FailureImpact"], name: Namer) -> None:
    """A table of single failures, the worst first."""
    rows = []
    for impact in impacts:
        (change,) = impact.changes
        link = change.link_down
        what = f"link {name(link.tail)}:{link.tail_interface or link.tail_port},{name(link.head)}"
        rows.append(
            (
                f"node {name(change.node_down)}" if change.node_down else what,
                sum(len(group.lost) for group in impact.groups),
                sum(len(group.interrupted) for group in impact.groups),
                len(impact.groups),
                len(impact.filling_links),
            )
        )
    rows.sort(key=lambda row: row[1:], reverse=True)
    print_table(("failure", "receivers lost", "interrupted", "groups", "links filling"), rows)


def _share(use: "LinkUse") -> float:
    return use.reserved_mbps / use.reservable_mbps if use.reservable_mbps else 0.0
