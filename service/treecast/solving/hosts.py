"""Hosts send and receive a stream, but pass none on."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from treecast.errors import VerificationError
from treecast.topology import Topology
from treecast_emulator.network import BARRED, Network

if TYPE_CHECKING:
    from treecast.solving.request import Request


def without_transit(
    network: Network, is_host: NDArray[np.bool_], source: int, receivers: NDArray[np.int32] | None
) -> Network | None:
    """The network with no way through a host; `None` if it has none as it is.

    Nodes are the emulator's IDs, and `receivers=None` is a broadcast. A host with one neighbour
    is a dead end already. One with more loses its links, or the way out of them if it receives.
    """
    ends = np.unique(network.tails.astype(np.int64) << 32 | network.heads)
    neighbours = np.bincount(np.append(ends >> 32, ends & 0xFFFFFFFF), minlength=len(is_host))
    closed = is_host & (neighbours > 1)
    closed[source] = False
    if not closed.any():
        return None
    idle = np.zeros_like(closed)
    if receivers is not None:
        idle[:] = closed
        idle[receivers] = False
    tails, heads = network.tails, network.heads
    ahead = np.where(closed[tails], BARRED, network.costs)
    back = np.where(closed[heads], BARRED, network.reverse_costs)
    of_use = ~(idle[tails] | idle[heads]) & ((ahead != BARRED) | (back != BARRED))
    return replace(network, costs=ahead, reverse_costs=back).keeping(of_use)


def single_homed(request: "Request", notes: list[str]) -> Network | None:
    """For a protocol that takes links as two-way: each receiving host with just one of its links.

    The result's `origins` are in the request's network. `None` if that one will do.
    """
    network, hosts = request.network, request.topology.hosts
    if hosts is None or request.protocol.directed:
        return None
    is_host = hosts[request.prepared.positions]
    is_host[request.source] = False
    into_head = is_host[network.heads] & (network.reverse_costs == BARRED)
    into_tail = is_host[network.tails] & (network.costs == BARRED)
    inward = np.flatnonzero(into_head | into_tail)
    if not len(inward):
        return None
    host = np.where(into_head, network.heads, network.tails)[inward]
    switch = np.where(into_head, network.tails, network.heads)[inward]
    cost = np.maximum(network.costs, network.reverse_costs)[inward]
    paths = request.shortest_path_links
    if len(request.receivers) < np.count_nonzero(paths >= 0):
        chosen = inward[paths[host] == inward]
        if len(chosen) < len(inward):
            notes.append(
                "each receiving host with several links was given the one on its "
                "shortest path; no ratio is guaranteed"
            )
    else:  # Every switch is in the tree, so the cheapest link is the best.
        reached = np.flatnonzero((paths[switch] >= 0) | (switch == request.source))
        order = reached[np.lexsort((cost[reached], host[reached]))]
        chosen = inward[order[np.unique(host[order], return_index=True)[1]]]
        notes.append("each host with several links was given its cheapest one")
    ahead, back = network.costs.copy(), network.reverse_costs.copy()
    ahead[inward] = back[inward] = cost
    kept = ~(into_head | into_tail)
    kept[chosen] = True
    origins = np.arange(network.link_count)
    return replace(network, costs=ahead, reverse_costs=back, origins=origins).keeping(kept)


def require_no_transit(topology: Topology, parents: NDArray[np.int64], source: int) -> None:
    """Part of the check of a tree. `parents` has each node's parent, or -1, by position."""
    if topology.hosts is not None:
        senders = parents[(parents >= 0) & (parents != source)]
        if len(through := senders[topology.hosts[senders]]):
            host = topology.describe_node(through[0])
            raise VerificationError(f"the computed tree is wrong: it passes through host {host}")
