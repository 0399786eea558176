"""A tree as people read it: a drawing, its figures and its phases."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from treecast import formats
from treecast.cli.output import print_facts, print_notes, print_table, text
from treecast.report.tree_figures import tree_facts

if TYPE_CHECKING:
    from treecast.topology import Topology
    from treecast.tree import Tree

_MOST_LINES = 60

export_option = click.option(
    "--export",
    type=click.Choice([*formats.EXPORT_FORMATS, "svg"], case_sensitive=False),
    help="Print the tree alone in this format, or as an SVG picture on its topology.",
)


def require_one_output(as_json: bool, export: str | None) -> None:
    if as_json and export:
        raise click.UsageError("Give either --json or --export, not both.")


def namer(topology: "Topology") -> Callable[[Hashable], str]:
    """Names a node by its label and its ID, or by its ID alone."""
    labels = dict(zip(map(str, topology.nodes), topology.labels or (), strict=False))

    def name(node: Hashable) -> str:
        label = labels.get(str(node))
        return text(f"{label} [{node}]" if label and label != str(node) else str(node))

    return name


def print_tree(tree: "Tree", topology: "Topology", export: str | None = None) -> None:
    print_notes(note for note in tree.notes if note not in topology.notes)
    if export == "svg":
        from treecast.report.svg import export_svg

        click.echo(export_svg(tree, topology).encode(), nl=False)
        return
    if export:
        from treecast.formats.export import export_tree

        click.echo(export_tree(tree, export, topology).encode(), nl=False)
        return
    name = namer(topology)
    print_drawing(tree.source, tree.links, set(tree.receivers), name)
    click.echo()
    print_facts(tree_facts(tree, name))
    click.echo()
    rows = [(phase.name, phase.rounds, phase.messages, phase.bits) for phase in tree.phases]
    total = ("total", tree.rounds, tree.messages, tree.bits)
    print_table(("phase", "rounds", "messages", "bits"), [*rows, total])


def print_drawing(
    source: Hashable, links: Sequence[Any], receivers: set[Any], name: Callable[[Hashable], str]
) -> None:
    """`links` are `TreeLink`s, or their messages."""
    children = defaultdict(list)
    for link in links:
        children[link.parent].append(link)

    def below(node: Hashable, margin: str) -> Iterator[str]:
        for link in children[node]:
            last = link is children[node][-1]
            mark = " *" if link.child in receivers else ""
            line = f"{margin}{'`' if last else '|'}- {name(link.child)}{mark}  ({text(link.cost)})"
            ends = link.parent_interface, link.child_interface
            yield f"{line}  {' -> '.join(text(one or '?') for one in ends)}" if any(ends) else line
            yield from below(link.child, margin + ("   " if last else "|  "))

    click.echo(f"{name(source)}  (source; * marks receivers, and each link's cost follows)")
    for line in islice(below(source, ""), _MOST_LINES):
        click.echo(line)
    if len(links) > _MOST_LINES:
        click.echo(f"... and {len(links) - _MOST_LINES:,} more links; --json lists them all")
