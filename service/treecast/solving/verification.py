"""The check that every tree passes before it is returned or stored.

It looks at the caller's topology, not the emulator's copy, and shares no code with what it checks.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.errors import VerificationError
from treecast.solving.hosts import require_no_transit
from treecast.topology import Topology
from treecast_emulator.arrays import filled
from treecast_emulator.compiling import kernel

_FAULTS = (
    "",
    "the source {} has a parent",
    "{} has a parent link that does not end at it",
    "{} lies on a cycle",
    "{} is not connected to the source",
    "{} is in it but leads to no member",
)
_SOURCE_HAS_PARENT, _NOT_ITS_LINK, _CYCLE, _CUT_OFF, _SPARE_LEAF = range(1, 6)


class Checked(NamedTuple):
    """By node position; -1 or 0 off the tree."""

    parents: NDArray[np.int64]
    hops: NDArray[np.int64]
    delays_ns: NDArray[np.int64]
    """From the source; negative where a link on the way has no known delay."""


def verify(
    topology: Topology,
    parent_links: NDArray[np.int64],
    source: int,
    receivers: NDArray[np.int32],
    link_delays_ns: NDArray[np.int64] | None = None,
    reverse_delays_ns: NDArray[np.int64] | None = None,
    min_capacity_mbps: float | None = None,
) -> Checked:
    """A tree on real links, in usable directions, that reaches all members and has no other leaf.

    `parent_links` holds each node's link toward the source, or -1; all are topology positions.
    A negative delay is unknown.
    """
    count = len(topology.nodes)
    checked = Checked(filled(count, -1), np.zeros(count, np.int64), np.zeros(count, np.int64))
    delays = np.empty(0, np.int64) if link_delays_ns is None else link_delays_ns
    delays_back = delays if reverse_delays_ns is None else reverse_delays_ns
    scratch = np.zeros((2, count), np.int64)
    fault, node = _walk(
        topology.tails,
        topology.heads,
        delays,
        delays_back,
        parent_links,
        source,
        receivers,
        *checked,
        scratch,
    )
    if fault:
        cause = _FAULTS[fault].format(topology.describe_node(node))
        raise VerificationError(f"the computed tree is wrong: {cause}")
    if topology.reverse_costs is not None:
        children = (parent_links >= 0).nonzero()[0]
        links = parent_links[children]
        barred = links[
            (topology.tails[links] == children) & np.isnan(topology.reverse_costs[links])
        ]
        if len(barred):
            link = topology.describe_link(barred[0])
            raise VerificationError(f"the computed tree is wrong: it crosses {link} backward")
    if min_capacity_mbps:
        children = (parent_links >= 0).nonzero()[0]
        links = parent_links[children]
        ahead, back = topology.capacities_mbps, topology.reverse_capacities_mbps
        capacities = as_crossed(topology, ahead, back, links, children)
        if len(narrow := links[~(capacities >= min_capacity_mbps)]):
            link = topology.describe_link(narrow[0])
            raise VerificationError(f"the computed tree is wrong: {link} is too narrow")
    require_no_transit(topology, checked.parents, source)
    return checked


def as_crossed(
    topology: Topology,
    ahead: NDArray[np.float64] | None,
    back: NDArray[np.float64] | None,
    links: NDArray[Any],
    children: NDArray[Any],
) -> NDArray[np.float64]:
    """A column's values for these links, each in the direction of its child. NaN is unknown."""
    values = np.full(len(links), np.nan) if ahead is None else ahead[links]
    if back is None:
        return values
    return np.where(topology.heads[links] == children, values, back[links])


@kernel
def _walk(
    tails: Any,
    heads: Any,
    delays_ahead: Any,
    delays_back: Any,
    links: Any,
    source: int,
    receivers: Any,
    parents: Any,
    hops: Any,
    delays: Any,
    scratch: Any,
) -> tuple[int, int]:
    """Climb from each receiver to a node that is known to be good; then no link may be left."""
    stack, visited = scratch[0], scratch[1]
    if links[source] >= 0:
        return _SOURCE_HAS_PARENT, source
    for receiver in receivers:
        node, depth = np.int64(receiver), 0
        while node != source and hops[node] == 0:
            link = links[node]
            if link < 0:
                return _CUT_OFF, int(node)
            if link >= len(tails) or (node != tails[link] and node != heads[link]):
                return _NOT_ITS_LINK, int(node)
            if visited[node]:
                return _CYCLE, int(node)
            visited[node], stack[depth] = 1, node
            depth += 1
            parents[node] = tails[link] + heads[link] - node
            node = parents[node]
        for index in range(depth - 1, -1, -1):
            node = stack[index]
            hops[node] = hops[parents[node]] + 1
            link_delays = delays_ahead if heads[links[node]] == node else delays_back
            delay = link_delays[links[node]] if len(link_delays) else -1
            above = delays[parents[node]]
            delays[node] = -1 if min(delay, above) < 0 else above + delay
    for position in range(len(links)):
        if links[position] >= 0 and not visited[position]:
            return _SPARE_LEAF, position
    return 0, 0
