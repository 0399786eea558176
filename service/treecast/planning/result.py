"""A tree's links and figures, checked, and put back in the caller's names and numbers."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import make_dataclass
from functools import cache
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from treecast.errors import VerificationError
from treecast.planning.prepared import NS_PER_MS
from treecast.planning.request import Request
from treecast.planning.verification import as_crossed, verify
from treecast.topology import NO_PORT, Topology
from treecast.tree import Delivery, TreeLink
from treecast_emulator.arrays import filled, largest

Row = TypeVar("Row")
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
        tree_links = _build_all(
            TreeLink,
            parent=_names(nodes, parents),
            child=_names(nodes, children),
            cost=(costs.astype(np.int64) if whole else costs).tolist(),
            index=indexes,
            key=_UNKNOWN
            if topology.keys is None
            else map(topology.key_from, indexes, parents.tolist()),
            delay_ms=_UNKNOWN
            if topology.delays_ms is None
            else _known(as_crossed(topology, *delays, links, children)),
            **_ports(topology, links, children),
        )
        deliveries = _build_all(
            Delivery,
            receiver=_names(nodes, receivers),
            hops=checked.hops[receivers].tolist(),
            delay_ms=_known(checked.delays_ns[receivers] / NS_PER_MS),
        )
        return tree_links, deliveries


def _names(nodes: Sequence[Hashable], positions: NDArray[Any]) -> Iterable[Hashable]:
    if isinstance(nodes, range) and nodes.step == 1 and abs(nodes.start) < 2**62:
        numbers: list[int] = np.add(positions, nodes.start, dtype=np.int64).tolist()
        return numbers
    return map(nodes.__getitem__, positions.tolist())


def _ports(topology: Topology, links: NDArray[Any], children: NDArray[Any]) -> dict[str, Any]:
    if topology.tail_ports is None and topology.head_ports is None:
        return {"parent_port": _UNKNOWN, "child_port": _UNKNOWN}
    at_tails, at_heads = (
        filled(len(links), NO_PORT) if ports is None else ports[links]
        for ports in (topology.tail_ports, topology.head_ports)
    )
    forward = topology.heads[links] == children
    return {
        "parent_port": _known(np.where(forward, at_tails, at_heads)),
        "child_port": _known(np.where(forward, at_heads, at_tails)),
    }


def _build_all(kind: type[Row], **columns: Iterable[Any]) -> tuple[Row, ...]:
    """Frozen, slotted dataclasses from a column for each field; their `__init__` is far slower."""
    names = kind.__slots__  # type: ignore[attr-defined]
    rows: tuple[Row, ...] = tuple(map(_unfrozen(names), *map(columns.__getitem__, names)))
    for row in rows:
        row.__class__ = kind
    return rows


@cache
def _unfrozen(names: tuple[str, ...]) -> type:
    return make_dataclass("Unfrozen", names, slots=True, repr=False, eq=False)


def _known(values: NDArray[Any]) -> list[Any]:
    """Negative and NaN mean unknown."""
    return [value if value >= 0 else None for value in values.tolist()]
