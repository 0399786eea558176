"""A tree's links and figures, checked, and put back in the caller's names and numbers."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from itertools import repeat, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.errors import VerificationError
from treecast.solving.prepared import NS_PER_MS
from treecast.solving.request import Request
from treecast.solving.verification import as_crossed, verify
from treecast.topology import NO_PORT, Topology
from treecast.tree import Delivery, TreeLink
from treecast_emulator.arrays import filled, largest

_UNKNOWN = repeat(None)


class Candidate:
    """A tree given as each node's link toward the source in the request's network."""

    def __init__(self, request: Request, parent_links: NDArray[np.int32]) -> None:
        self._request = request
        topology, prepared = request.topology, request.prepared
        in_tree = (parent_links >= 0).nonzero()[0]
        self._children = prepared.positions[in_tree]
        self._links = request.network.origins[parent_links[in_tree]]
        self._costs = as_crossed(
            topology, topology.costs, topology.reverse_costs, self._links, self._children
        )

    @property
    def cost(self) -> float:
        return self._request.prepared.scale.total(self._costs)

    def describe(
        self, max_delay_ns: int | None
    ) -> tuple[tuple[TreeLink, ...], tuple[Delivery, ...]]:
        """Verify the tree, and list its links and each receiver's way."""
        request = self._request
        topology, prepared, nodes = request.topology, request.prepared, request.topology.nodes
        by_position = filled(len(nodes), -1)
        by_position[self._children] = self._links
        source, receivers = (
            prepared.positions[request.source],
            prepared.positions[request.receivers],
        )
        checked = verify(
            topology,
            by_position,
            int(source),
            receivers,
            prepared.delays_ns,
            prepared.reverse_delays_ns,
            request.options.min_capacity_mbps,
        )
        if max_delay_ns is not None and checked.delays_ns.max() > max_delay_ns:
            raise VerificationError("the computed tree is wrong: it exceeds the delay bound")

        hops = checked.hops[self._children]  # Narrow numbers are sorted by radix.
        order = hops.astype(np.min_scalar_type(largest(hops))).argsort(kind="stable")
        children, links, costs = self._children[order], self._links[order], self._costs[order]
        parents, indexes = checked.parents[children], links.tolist()
        delays = topology.delays_ms, topology.reverse_delays_ms
        whole = prepared.scale.exact and prepared.scale.exponent == 0
        tree_links = _tree_links(
            len(indexes),
            _names(nodes, parents),
            _names(nodes, children),
            (costs.astype(np.int64) if whole else costs).tolist(),
            indexes,
            _UNKNOWN
            if topology.keys is None
            else map(topology.key_from, indexes, parents.tolist()),
            *_ports(topology, links, children),
            _UNKNOWN
            if topology.delays_ms is None
            else _known(as_crossed(topology, *delays, links, children)),
            *(
                map(topology.interface_on, indexes, ends.tolist())
                if topology.tail_interfaces or topology.head_interfaces
                else _UNKNOWN
                for ends in (parents, children)
            ),
        )
        deliveries = _deliveries(
            len(receivers),
            _names(nodes, receivers),
            checked.hops[receivers].tolist(),
            _known(checked.delays_ns[receivers] / NS_PER_MS),
        )
        return tree_links, deliveries


def _names(nodes: Sequence[Hashable], positions: NDArray[Any]) -> Iterable[Hashable]:
    if isinstance(nodes, range) and nodes.step == 1 and abs(nodes.start) < 2**62:
        numbers: list[int] = np.add(positions, nodes.start, dtype=np.int64).tolist()
        return numbers
    return map(nodes.__getitem__, positions.tolist())


def _ports(topology: Topology, links: NDArray[Any], children: NDArray[Any]) -> tuple[Any, Any]:
    """Those at the parents, and those at the children."""
    if topology.tail_ports is None and topology.head_ports is None:
        return _UNKNOWN, _UNKNOWN
    at_tails, at_heads = (
        filled(len(links), NO_PORT) if ports is None else ports[links]
        for ports in (topology.tail_ports, topology.head_ports)
    )
    forward = topology.heads[links] == children
    return (
        _known(np.where(forward, at_tails, at_heads)),
        _known(np.where(forward, at_heads, at_tails)),
    )


def _tree_links(count: int, *columns: Iterable[Any]) -> tuple[TreeLink, ...]:
    """From a column for each field, in their order."""
    links = _writable(TreeLink, count)
    for link, row in zip(links, zip(*columns, strict=False), strict=True):
        (
            link.parent,
            link.child,
            link.cost,
            link.index,
            link.key,
            link.parent_port,
            link.child_port,
            link.delay_ms,
            link.parent_interface,
            link.child_interface,
        ) = row
        link.__class__ = TreeLink
    return links


def _deliveries(count: int, *columns: Iterable[Any]) -> tuple[Delivery, ...]:
    deliveries = _writable(Delivery, count)
    for delivery, row in zip(deliveries, zip(*columns, strict=True), strict=True):
        delivery.receiver, delivery.hops, delivery.delay_ms = row
        delivery.__class__ = Delivery
    return deliveries


def _writable(kind: type, count: int) -> tuple[Any, ...]:
    """Empty rows, to be filled and then given their frozen class, whose `__init__` is slow."""
    return tuple(starmap(_unfrozen(kind), repeat((), count)))


@cache
def _unfrozen(kind: type) -> type:
    plain = {name: getattr(object, name) for name in ("__init__", "__setattr__", "__delattr__")}
    return type("Unfrozen", (kind,), {"__slots__": (), **plain})


def _known(values: NDArray[Any]) -> list[Any]:
    """Negative and NaN mean unknown."""
    return [value if value >= 0 else None for value in values.tolist()]
