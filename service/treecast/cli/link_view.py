"""A stored topology's links and access ports as tables."""

from typing import TYPE_CHECKING

import click

from treecast.cli.output import print_table
from treecast.cli.tree_view import namer

if TYPE_CHECKING:
    from treecast.v1.graph_pb2 import Graph


def print_links(graph: "Graph") -> None:
    """One row for each link, and below them one for each access port."""
    from treecast.wire.graphs import decode_graph
    from treecast.wire.ports import interfaces_of, ports_of

    name = namer(decode_graph(graph))
    down = {node.id for node in graph.nodes if node.down}
    rows = []
    for link in graph.links:
        tail_port, head_port = map(_port, interfaces_of(link), ports_of(link))
        back = link.reverse_cost if link.HasField("reverse_cost") else link.cost
        state = "down" if link.down else "node down" if down & {link.tail, link.head} else "up"
        state += ", drained" * link.drained
        given = link.HasField("tail_port") and link.HasField("head_port")
        ends = (name(link.tail), tail_port, name(link.head), head_port)
        numbers = "given" if given else "assigned"
        rows.append((*ends, numbers, link.cost, "-" if link.one_way else back, state))
    print_table(("tail", "port", "head", "port", "ports", "cost", "reverse", "state"), rows)

    access_ports = [
        (
            name(node.id),
            _port(one.interface, one.port),
            one.capacity_mbps if one.HasField("capacity_mbps") else "-",
        )
        for node in graph.nodes
        for one in node.access_ports
    ]
    if access_ports:
        click.echo()
        print_table(("switch", "access port", "Mbit/s"), access_ports)


def _port(interface: str, number: int) -> str:
    return f"{interface} [{number}]" if interface else str(number)
