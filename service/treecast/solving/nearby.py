"""Running a local protocol on the part of a topology around its group, to save the far nodes' time.

A part is the nodes within some hops of the source, with all their links, and so a rim of further
nodes. If no message reaches the rim, the run is exactly that on the whole topology, with the same
tree, rounds, messages and bits. Otherwise a larger part is tried.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from treecast.options import Control, Options
from treecast.solving.prepared import Prepared, prepare, prepare_at_scale
from treecast.topology import Topology
from treecast_emulator.fabric.stages import word_bits_of
from treecast_emulator.fabric.wiring import wire_up
from treecast_emulator.registry import PROTOCOLS

LEAST_ARCS = 400
_GROWTH = 4
_LARGEST_SHARE = 16
"""A part is worth trying while the whole has at least this many times its arcs."""
_NODE_COLUMNS = (
    "nodes",
    "down_nodes",
    "hosts",
    "access_ports",
    "labels",
    "longitudes",
    "latitudes",
)
_NOT_COLUMNS = ("name", "terminals", "cost_attribute", "notes", "attributes")

_word_bits: WeakKeyDictionary[Topology, NDArray[np.int8]] = WeakKeyDictionary()
"""For each node's ID, the word size of its component, or 0 until a run has needed it."""


class Part(NamedTuple):
    """A part of a topology, as a topology of its own."""

    topology: Topology
    links: NDArray[np.int64]
    """The position in the whole of each of its links."""
    rim: NDArray[np.bool_]
    """By position: the nodes that lack some of their links here."""
    word_bits: int


class PartTooSmallError(Exception):
    """A run on a part may differ from that on the whole."""


def may_run_on_a_part(topology: Topology, options: Options, control: Control) -> bool:
    """Whether nothing but a local protocol's own search looks at the topology."""
    protocol = PROTOCOLS.get(options.algorithm)
    return bool(protocol and protocol.local) and not (
        (topology.hosts is not None or control.trace)
        or (options.refine or options.max_delay_ms is not None or options.delays or options.loss)
        or (options.avoid_nodes or options.avoid_links or options.min_capacity_mbps)
    )


def parts_around(topology: Topology, members: Sequence[int]) -> Iterator[Part]:
    """Ever larger parts that hold all these positions, the first of which is the source."""
    prepared = prepare(topology)
    first, _, heads, sides = prepared.router.arcs
    source, *receivers = prepared.ids[list(members)].tolist()
    order, seen, missing = [source], {source}, {source, *receivers}
    links: set[int] = set()
    wanted, crossed = LEAST_ARCS, 0
    for done, node in enumerate(order, 1):
        arcs = slice(first.item(node), first.item(node + 1))
        crossed += arcs.stop - arcs.start
        if max(crossed, wanted) * _LARGEST_SHARE > len(heads):
            return
        links.update((sides[arcs] >> 1).tolist())
        order += (new := [head for head in dict.fromkeys(heads[arcs].tolist()) if head not in seen])
        seen.update(new)
        if missing:
            missing.discard(node)
            wanted = max(wanted, _GROWTH * crossed)  # The search goes on past each member.
        elif crossed >= wanted or done == len(order):
            yield _part(topology, prepared, order, done, links)
            wanted *= _GROWTH


def _part(
    topology: Topology, prepared: Prepared, ids: list[int], inner: int, links: set[int]
) -> Part:
    """Nodes and links stay in their order, so that ties are broken as in the whole."""
    nodes = np.sort(prepared.positions[ids])
    kept = np.sort(prepared.network.origins[list(links)])
    columns: dict[str, Any] = {}
    for name in (field.name for field in fields(topology) if field.name not in _NOT_COLUMNS):
        column, rows = getattr(topology, name), nodes if name in _NODE_COLUMNS else kept
        if isinstance(column, np.ndarray):
            columns[name] = column[rows]
        elif column is not None:
            columns[name] = [column[row] for row in rows.tolist()]
    for end in ("tails", "heads"):
        columns[end] = nodes.searchsorted(columns[end]).astype(np.int32)
    part = replace(topology, terminals=(), attributes={}, **columns)
    prepare_at_scale(part, prepared.scale)
    rim = np.isin(nodes, prepared.positions[ids[inner:]])
    return Part(part, kept, rim, _word_bits_at(topology, prepared, ids[0]))


def _word_bits_at(topology: Topology, prepared: Prepared, source: int) -> int:
    if (known := _word_bits.get(topology)) is None:
        known = _word_bits[topology] = np.zeros(prepared.network.node_count, np.int8)
    if not known[source]:
        wiring, _ = wire_up(prepared.network, source)
        known[wiring.ids] = word_bits_of(prepared.network, wiring)
    return int(known[source])
