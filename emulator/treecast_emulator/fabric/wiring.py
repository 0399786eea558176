"""The source's component, laid out as ports. No node program is handed any of this."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast_emulator.compiling import kernel
from treecast_emulator.fabric.records import Index, Record, Small, Word, dtype_of
from treecast_emulator.network import Network


class Wire(Record):
    """Where a port leads."""

    far_node: Index
    far_port: Small
    load: Word


@dataclass(frozen=True)
class Wiring:
    """Nodes sit in breadth-first order, which keeps neighbours close in memory.

    A node's ports are in the network's order of links.
    """

    ids: NDArray[np.int32]
    first_ports: NDArray[np.int32]
    """Node `i` has the ports from `first_ports[i]` up to `first_ports[i + 1]`."""
    wires: Any
    links: NDArray[np.int32]
    costs: NDArray[np.int64]
    costs_in: NDArray[np.int64]
    max_degree: int
    max_cost: int


def wire_up(network: Network, source: int) -> Wiring:
    wires = np.empty(2 * network.link_count, dtype_of(Wire))
    ids, first_ports, links, costs, costs_in, max_degree, max_cost = _lay_out(
        network.node_count,
        network.tails,
        network.heads,
        network.costs,
        network.reverse_costs,
        source,
        wires,
    )
    wires = wires[: len(links)]
    return Wiring(ids, first_ports, wires, links, costs, costs_in, max_degree, max_cost)


@kernel
def _lay_out(
    node_count: int, tails: Any, heads: Any, costs: Any, back_costs: Any, source: int, wires: Any
) -> tuple[Any, Any, Any, Any, Any, int, int]:
    starts = np.zeros(node_count + 1, np.int32)
    tail_ports = np.empty(len(tails), np.int32)
    head_ports = np.empty(len(tails), np.int32)
    for link in range(len(tails)):
        tail_ports[link] = starts[tails[link] + 1]
        head_ports[link] = starts[heads[link] + 1]
        starts[tails[link] + 1] += 1
        starts[heads[link] + 1] += 1
    for node in range(node_count):
        starts[node + 1] += starts[node]
    incident = np.empty(len(wires), np.int32)
    for link in range(len(tails)):
        incident[starts[tails[link]] + tail_ports[link]] = link
        incident[starts[heads[link]] + head_ports[link]] = link

    seats = np.zeros(node_count, np.int32)  # One more than the position; 0 until reached.
    ids = np.empty(node_count, np.int32)
    first_ports = np.zeros(node_count + 1, np.int32)
    links = np.empty(len(wires), np.int32)
    costs_out = np.empty(len(wires), np.int64)
    costs_in = np.empty(len(wires), np.int64)
    ids[0] = source
    seats[source] = 1
    reached, done, port, max_degree, max_cost = 1, 0, 0, 0, 0
    while done < reached:
        node = ids[done]
        for slot in range(starts[node], starts[node + 1]):
            link = incident[slot]
            forward = tails[link] == node
            far = heads[link] if forward else tails[link]
            if seats[far] == 0:
                ids[reached] = far
                reached += 1
                seats[far] = reached
            wires[port]["far_node"] = seats[far] - 1
            wires[port]["far_port"] = head_ports[link] if forward else tail_ports[link]
            wires[port]["load"] = 0
            links[port] = link
            costs_out[port] = costs[link] if forward else back_costs[link]
            costs_in[port] = back_costs[link] if forward else costs[link]
            max_cost = max(max_cost, costs_out[port])
            port += 1
        max_degree = max(max_degree, port - first_ports[done])
        done += 1
        first_ports[done] = port
    return (
        ids[:done],
        first_ports[: done + 1],
        links[:port],
        costs_out[:port],
        costs_in[:port],
        max_degree,
        max_cost,
    )
