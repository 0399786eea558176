"""Port numbers for links that came without them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from treecast.v1 import graph_pb2

FIRST_ASSIGNED_PORT = 101
"""Lower numbers are left for hosts."""


def ports_of(link: graph_pb2.Link) -> tuple[int, int]:
    """The ports at the tail and the head, given or assigned."""
    return (
        link.tail_port if link.HasField("tail_port") else link.assigned_tail_port,
        link.head_port if link.HasField("head_port") else link.assigned_head_port,
    )


def interfaces_of(link: graph_pb2.Link) -> tuple[str, str]:
    """The names of the interfaces at the tail and the head, empty where there is none."""
    return link.tail_interface, link.head_interface


def access_port_numbers(nodes: Iterable[graph_pb2.Node]) -> defaultdict[str, list[int]]:
    """The numbers of the access ports, by node ID."""
    owners = (node for node in nodes if node.access_ports)
    return defaultdict(list, {one.id: [port.port for port in one.access_ports] for one in owners})


def assign_ports(
    links: Sequence[graph_pb2.Link], in_use: Callable[[str], Iterable[int]] = lambda _node: ()
) -> None:
    """Give each link end that has no port the lowest one that is neither theirs nor `in_use`.

    A node's ends are taken in the order of their neighbours' IDs, so that the order of a file's
    lines does not matter. Ports that were assigned before stay.
    """
    taken: defaultdict[str, set[int]] = defaultdict(set)
    wanting: defaultdict[str, list[tuple[str, str, float, int, str]]] = defaultdict(list)
    for position, link in enumerate(links):
        tail, head = link.tail, link.head
        for node, neighbour, given, assigned in (
            (tail, head, "tail_port", "assigned_tail_port"),
            (head, tail, "head_port", "assigned_head_port"),
        ):
            field = given if link.HasField(given) else assigned  # type: ignore[arg-type]
            if link.HasField(field):  # type: ignore[arg-type]
                taken[node].add(getattr(link, field))
            else:
                wanting[node].append((neighbour, link.key, link.cost, position, assigned))
    for node, ends in wanting.items():
        port, barred = FIRST_ASSIGNED_PORT, {*taken.get(node, ()), *in_use(node)}
        for *_, position, field in sorted(ends):
            while port in barred:
                port += 1
            setattr(links[position], field, port)
            port += 1
