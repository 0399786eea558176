"""`treecast inspect`: show what was understood of a file."""

import json
from collections.abc import Iterator
from typing import Any

import click

from treecast.cli import remote, topology_input
from treecast.errors import name_some


@click.command()
@click.argument("file")
@topology_input.file_options
@click.option("--nodes", "list_nodes", is_flag=True, help="Also list each node's ID and label.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@remote.server_options
def inspect(file: str, list_nodes: bool, as_json: bool, **file_options: Any) -> None:
    """Show what is understood of a topology.

    FILE may be compressed, - for stdin, or a topohub key such as topohub:sndlib/germany50.
    topologies/ID names one that a server has stored.
    """
    from treecast.formats.summary import summarise

    client = remote.connect() if remote.is_stored(file) else None
    topology, _ = remote.file_or_stored(client, file, file_options, with_notes=False)
    summary = summarise(topology)
    if list_nodes:
        labels = topology.labels or [""] * len(topology.nodes)
        summary["node_names"] = [
            {"id": str(node), "label": label}
            for node, label in zip(topology.nodes, labels, strict=True)
        ]
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    for heading, text in _lines(summary):
        # A file's own text must not move the cursor or start a line of its own.
        shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
        click.echo(f"{heading:<12}{shown}".rstrip())


def _lines(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def count(total: str, *kinds: str) -> str:
        parts = [
            f"{summary[kind]:,} {kind.replace(total, '').replace('_', ' ').strip()}"
            for kind in kinds
            if summary[kind]
        ]
        return f"{summary[total]:,}" + (f" ({', '.join(parts)})" if parts else "")

    if summary["name"]:
        yield "name", summary["name"]
    yield (
        "nodes",
        count("nodes", "hosts", "down_nodes", "nodes_with_labels", "nodes_with_coordinates"),
    )
    yield (
        "links",
        count(
            "links",
            *("down_links", "parallel_links", "self_loops", "one_way_links", "asymmetric_links"),
            *("links_with_ports", "links_with_interface_names"),
            *("links_with_delays", "links_with_delays_by_direction"),
            *("links_with_capacities", "links_with_capacities_by_direction"),
        ),
    )
    largest = f" (the largest has {summary['largest_component']:,} nodes)"
    yield "components", count("components") + (largest if summary["components"] > 1 else "")
    span = (
        f", from {summary['min_cost']:.10g} to {summary['max_cost']:.10g}"
        if summary["links"]
        else ""
    )
    yield "cost", summary["cost_attribute"] + span
    yield "choices", ", ".join(summary["cost_choices"])
    if terminals := summary["terminals"]:
        yield "terminals", f"{name_some(terminals, 8)}; the first is the source"
    for note in summary["notes"]:
        yield "note", note
    for node in summary.get("node_names", ()):
        yield "node", f"{node['id']}  {node['label']}"
