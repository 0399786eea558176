"""`Topology` to and from the `Graph` message, which names nodes by text."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError, UnknownNodeError, name_some
from treecast.topology import NO_PORT, Topology
from treecast.v1 import graph_pb2
from treecast.wire.access_ports import decode_access_ports, encode_access_ports

MAX_PORT = 2**32 - 1


def encode_graph(topology: Topology) -> graph_pb2.Graph:
    ids = [str(node) for node in topology.nodes]
    _require_distinct(ids)
    graph = graph_pb2.Graph(
        terminals=map(str, topology.terminals),
        cost_attribute=topology.cost_attribute,
        notes=topology.notes,
    )
    labels = topology.labels if topology.labels is not None else [""] * len(ids)
    for node_id, label in zip(ids, labels, strict=True):
        graph.nodes.add(id=node_id, label=label)
    _fill(graph.nodes, "longitude", _known(topology.longitudes))
    _fill(graph.nodes, "latitude", _known(topology.latitudes))
    for node, access_ports in zip(graph.nodes, topology.access_ports or (), strict=False):
        node.access_ports.extend(encode_access_ports(access_ports))

    ends = topology.tails.tolist(), topology.heads.tolist()
    for tail, head, cost in zip(*ends, topology.costs.tolist(), strict=True):
        graph.links.add(tail=ids[tail], head=ids[head], cost=cost)
    if (back := topology.reverse_costs) is not None:
        _fill(graph.links, "reverse_cost", _known(np.where(back == topology.costs, np.nan, back)))
        _fill(graph.links, "one_way", _where(np.isnan(back), np.isnan(back)))
    for field, keys in (
        ("key", topology.keys),
        ("reverse_key", topology.reverse_keys),
        ("tail_interface", topology.tail_interfaces),
        ("head_interface", topology.head_interfaces),
    ):
        named = ((link, str(key)) for link, key in enumerate(keys or ()) if key is not None)
        _fill(graph.links, field, named)
    for field, ports in (("tail_port", topology.tail_ports), ("head_port", topology.head_ports)):
        if ports is not None:
            if (ports > MAX_PORT).any():
                link = topology.describe_link(int(np.argmax(ports)))
                raise InvalidInputError(f"link {link} has a port past {MAX_PORT}", "topology")
            _fill(graph.links, field, _where(ports != NO_PORT, ports))
    for field, ahead, back in (
        ("delay_ms", topology.delays_ms, topology.reverse_delays_ms),
        ("capacity_mbps", topology.capacities_mbps, topology.reverse_capacities_mbps),
    ):
        if back is not None:
            # A message cannot say that only the way back is unknown, so neither way is known.
            ahead = None if ahead is None else np.where(np.isnan(back), np.nan, ahead)
            _fill(graph.links, f"reverse_{field}", _known(np.where(back == ahead, np.nan, back)))
        _fill(graph.links, field, _known(ahead))
    for items, field, marked in (
        (graph.links, "down", topology.down_links),
        (graph.nodes, "down", topology.down_nodes),
        (graph.nodes, "host", topology.hosts),
    ):
        _fill(items, field, () if marked is None else _where(marked, marked))
    return graph


def complete_graph(graph: graph_pb2.Graph) -> None:
    """Fill in what a caller may leave out: the list of nodes, and costs that count hops."""
    if not graph.nodes:
        for node_id in dict.fromkeys(end for link in graph.links for end in (link.tail, link.head)):
            graph.nodes.add(id=node_id)
    lacking = [link for link in graph.links if not link.HasField("cost")]
    if 0 < len(lacking) < len(graph.links):
        raise InvalidInputError(
            f"these links have no cost: {name_some([describe_link(link) for link in lacking])}; "
            "give every link a cost, or none to count hops",
            "graph.links",
        )
    if lacking:
        graph.cost_attribute = "hops"
    for link in lacking:
        link.cost = 1


def decode_graph(graph: graph_pb2.Graph) -> Topology:
    """Check a completed graph and build its `Topology`."""
    nodes, links = list(graph.nodes), list(graph.links)
    ids = [node.id for node in nodes]
    _require_distinct(ids)
    position = {node_id: index for index, node_id in enumerate(ids)}
    try:
        tails = np.array([position[link.tail] for link in links], np.int32)
        heads = np.array([position[link.head] for link in links], np.int32)
        terminals = [ids[position[terminal]] for terminal in graph.terminals]
    except KeyError as error:
        message = f"a link or terminal names {error}, which is not one of the graph's nodes"
        raise UnknownNodeError(message, "graph") from None
    labels = [node.label for node in nodes]
    costs = np.array([link.cost for link in links], np.float64)
    delays, capacities = _measures(links, "delay_ms"), _measures(links, "capacity_mbps")
    return Topology(
        nodes=ids,
        tails=tails,
        heads=heads,
        costs=costs,
        reverse_costs=_reverse_costs(links, costs),
        keys=_values(links, "key", None),
        reverse_keys=_values(links, "reverse_key", None),
        tail_ports=_column(links, "tail_port", NO_PORT),
        head_ports=_column(links, "head_port", NO_PORT),
        tail_interfaces=_values(links, "tail_interface", None),
        head_interfaces=_values(links, "head_interface", None),
        delays_ms=delays,
        reverse_delays_ms=_way_back(links, "reverse_delay_ms", delays),
        capacities_mbps=capacities,
        reverse_capacities_mbps=_way_back(links, "reverse_capacity_mbps", capacities),
        down_links=_mask([link.down for link in links]),
        down_nodes=_mask([node.down for node in nodes]),
        hosts=_mask([node.host for node in nodes]),
        access_ports=decode_access_ports(nodes, links),
        labels=labels if any(labels) else None,
        longitudes=_column(nodes, "longitude", math.nan),
        latitudes=_column(nodes, "latitude", math.nan),
        terminals=terminals,
        cost_attribute=graph.cost_attribute,
        notes=tuple(graph.notes),
    )


def describe_link(link: graph_pb2.Link) -> str:
    return f"{link.tail!r} - {link.head!r}"


def _require_distinct(ids: Sequence[str]) -> None:
    distinct = set(ids)
    if "" in distinct:
        raise InvalidInputError("a node has an empty ID", "graph.nodes")
    if len(distinct) < len(ids):
        repeated = [repr(node_id) for node_id, count in Counter(ids).items() if count > 1]
        raise InvalidInputError(
            f"node IDs must differ as text, and these do not: {name_some(repeated)}", "graph.nodes"
        )


def _where(chosen: NDArray[np.bool_], column: NDArray[Any]) -> Iterator[tuple[int, Any]]:
    return zip(np.flatnonzero(chosen).tolist(), column[chosen].tolist(), strict=True)


def _known(column: NDArray[np.float64] | None) -> Iterable[tuple[int, Any]]:
    return () if column is None else _where(~np.isnan(column), column)


def _fill(items: Sequence[Any], field: str, values: Iterable[tuple[int, Any]]) -> None:
    for index, value in values:
        setattr(items[index], field, value)


def _values(items: Sequence[Any], field: str, unset: object) -> list[Any] | None:
    if not any(item.HasField(field) for item in items):
        return None
    return [getattr(item, field) if item.HasField(field) else unset for item in items]


def _column(items: Sequence[Any], field: str, unset: float) -> NDArray[Any] | None:
    values = _values(items, field, unset)
    return None if values is None else np.array(values)


def _measures(links: Sequence[graph_pb2.Link], field: str) -> NDArray[np.float64] | None:
    """A column that may be unset in places, and is otherwise a number from zero up."""
    column = _column(links, field, math.nan)
    if column is not None:
        for index in np.flatnonzero(~(column >= 0)).tolist():
            if links[index].HasField(field):  # type: ignore[arg-type]
                raise InvalidInputError(
                    f"link {describe_link(links[index])} has the {field} {column[index]:g}; "
                    "it must be a number and not negative",
                    "graph.links",
                )
    return column


def _mask(marks: list[bool]) -> NDArray[np.bool_] | None:
    return np.array(marks) if any(marks) else None


def _way_back(
    links: Sequence[graph_pb2.Link], field: str, ahead: NDArray[np.float64] | None
) -> NDArray[np.float64] | None:
    given = _measures(links, field)
    return given if given is None or ahead is None else np.where(np.isnan(given), ahead, given)


def _reverse_costs(
    links: Sequence[graph_pb2.Link], costs: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    one_way = np.array([link.one_way for link in links], np.bool_)
    back = costs
    if (given := _measures(links, "reverse_cost")) is not None:
        if (both := one_way & ~np.isnan(given)).any():
            link = describe_link(links[int(np.argmax(both))])
            raise InvalidInputError(f"link {link} is one_way but has a reverse_cost", "graph.links")
        back = np.where(np.isnan(given), costs, given)
    back = np.where(one_way, np.nan, back)
    return None if np.array_equal(back, costs) else back
