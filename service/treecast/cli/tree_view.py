"""A tree as people read it: a drawing, its figures and its phases."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from treecast import formats
from treecast.cli.output import print_facts, print_notes, print_table, text

if TYPE_CHECKING:
    from treecast.topology import Topology
    from treecast.tree import Tree

_MOST_LINES = 60

export_option = click.option(
    "--export",
    type=click.Choice(formats.EXPORT_FORMATS, case_sensitive=False),
    help="Print the tree alone, in this format.",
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
    if export:
        from treecast.formats.export import export_tree

        click.echo(export_tree(tree, export, topology).encode(), nl=False)
        return
    name = namer(topology)
    print_drawing(tree.source, tree.links, set(tree.receivers), name)
    click.echo()
    print_facts(_facts(tree, name))
    click.echo()
    rows = [(phase.name, phase.rounds, phase.messages, phase.bits) for phase in tree.phases]
    total = ("total", tree.rounds, tree.messages, tree.bits)
    print_table(("phase", "rounds", "messages", "bits"), [*rows, total])


def print_drawing(
    source: Hashable, links: Sequence[Any], receivers: set[Any], name: Callable[[Hashable], str]
) -> None:
    """`links` have a parent, a child and a cost."""
    children = defaultdict(list)
    for link in links:
        children[link.parent].append(link)

    def below(node: Hashable, margin: str) -> Iterator[str]:
        for link in children[node]:
            last = link is children[node][-1]
            mark = " *" if link.child in receivers else ""
            yield f"{margin}{'`' if last else '|'}- {name(link.child)}{mark}  ({text(link.cost)})"
            yield from below(link.child, margin + ("   " if last else "|  "))

    click.echo(f"{name(source)}  (source; * marks receivers, and each link's cost follows)")
    for line in islice(below(source, ""), _MOST_LINES):
        click.echo(line)
    if len(links) > _MOST_LINES:
        click.echo(f"... and {len(links) - _MOST_LINES:,} more links; --json lists them all")


def _facts(tree: "Tree", name: Callable[[Hashable], str]) -> Iterator[tuple[str, object]]:
    yield "algorithm", tree.algorithm
    yield "receivers", len(tree.receivers)
    yield "links", len(tree.links)
    yield "cost", tree.cost
    if tree.lower_bound is not None or tree.protocol_cost != tree.cost:
        yield "protocol's own cost", tree.protocol_cost
    if tree.lower_bound is not None:
        verdict = "proven optimal" if tree.proven_optimal else f"gap {tree.gap:.2%}"
        yield "lower bound", f"{text(tree.lower_bound)} ({verdict})"
    if tree.saving is not None:
        baseline = text(tree.shortest_path_tree_cost)
        yield "shortest-path tree", f"{baseline} (this tree saves {tree.saving:.1%})"
    if tree.overlay:
        yield "overlay", f"{text(tree.overlay.cost)} in {len(tree.overlay.links):,} tunnels"
    if tree.deliveries:
        yield "most hops", max(way.hops for way in tree.deliveries)
        delays = [way.delay_ms for way in tree.deliveries if way.delay_ms is not None]
        if len(delays) == len(tree.deliveries):
            yield "longest delay", f"{max(delays):,.3f} ms"
    if timing := tree.timing:
        yield "emulated time", f"{timing.completion_ms:,.3f} ms"
        yield "synchronizer", f"{timing.synchronizer_messages:,} more messages"
    if load := tree.busiest_link:
        yield "busiest link", f"{name(load.tail)} - {name(load.head)}, {load.messages:,} messages"
