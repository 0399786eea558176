"""A topology in the emulator's terms: IDs for names, integers for costs and delays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError
from treecast.routing.router import Router
from treecast.solving.scaling import Scale
from treecast.topology import Topology
from treecast_emulator.arrays import largest, smallest
from treecast_emulator.network import BARRED, Network

NS_PER_MS = 1_000_000
MAX_DELAY_MS = 10_000_000


@dataclass(frozen=True)
class Prepared:
    """It must not refer to its topology, which is its key in a weak cache."""

    ids: NDArray[np.int32]
    """The emulator's ID of the node at each position."""
    positions: NDArray[np.int32]
    """The inverse."""
    scale: Scale
    delays_ns: NDArray[np.int64] | None
    """By position, from tail to head; -1 where the delay is unknown."""
    reverse_delays_ns: NDArray[np.int64] | None
    """`None` if they are the same. Control messages go back over a one-way link as they came."""
    network: Network
    """Its `origins` are positions of the topology's links."""
    router: Router


_cache: WeakKeyDictionary[Topology, Prepared] = WeakKeyDictionary()


def prepare(topology: Topology) -> Prepared:
    prepared = _cache.get(topology)
    if prepared is None:
        prepared = _cache[topology] = _prepare(topology)
    return prepared


def prepare_at_scale(part: Topology, scale: Scale) -> None:
    """Have `prepare` give a part of a topology the whole's integer costs."""
    _cache[part] = _prepare(part, scale)


def _prepare(topology: Topology, scale: Scale | None = None) -> Prepared:
    count = len(topology.nodes)
    positions = _in_name_order(topology.nodes)
    ids = np.empty(count, np.int32)
    ids[positions] = np.arange(count, dtype=np.int32)
    tails, heads = ids[topology.tails], ids[topology.heads]

    costs, back, scaled_back = topology.costs, topology.reverse_costs, None
    if (working := topology.working_links()) is not None:
        # A link that is down becomes a self-loop, and so is dropped.
        heads, costs = np.where(working, heads, tails), np.where(working, costs, 0)
        back = None if back is None else np.where(working, back, 0)
    if back is None:
        scale = scale or Scale.fitting(costs, count)
    else:
        usable = ~np.isnan(back)
        scale = scale or Scale.fitting(np.concatenate((costs, back[usable])), count)
        scaled_back = np.where(usable, scale.to_integers(np.where(usable, back, 0)), BARRED)
    delays, delays_back = _delays_ns(topology, topology.delays_ms), None
    if delays is not None and topology.reverse_delays_ms is not None:
        delays_back = _delays_ns(topology, topology.reverse_delays_ms)
        if delays_back is not None and topology.reverse_costs is not None:
            unused = np.isnan(topology.reverse_costs) & (delays_back < 0)
            delays_back[unused] = delays[unused]
    network = Network.from_links(
        count,
        tails,
        heads,
        scale.to_integers(costs),
        scaled_back,
        None if delays is None else np.maximum(delays, 0),
        lambda: _tie_breaks(topology, tails > heads),
        reverse_delays_ns=None if delays_back is None else np.maximum(delays_back, 0),
    )
    return Prepared(ids, positions, scale, delays, delays_back, network, Router(network))


def _in_name_order(nodes: Sequence[Hashable]) -> NDArray[np.int32]:
    """Positions by the length of the name's text, then by the text: for numbers, their own order.

    So neither the order of a file's lines nor a trip through gRPC changes how a tie is broken.
    """
    if isinstance(nodes, range) and nodes.start >= 0 and nodes.step > 0:
        return np.arange(len(nodes), dtype=np.int32)
    if set(map(type, nodes)) == {int}:
        numbers = np.array(nodes)
        if numbers.dtype.kind == "i" and smallest(numbers) >= 0:
            return numbers.argsort().astype(np.int32)
    texts = list(map(str, nodes))
    order = sorted(range(len(texts)), key=texts.__getitem__)
    order.sort(key=list(map(len, texts)).__getitem__)
    return np.array(order, np.int32)


def _tie_breaks(topology: Topology, flipped: NDArray[np.bool_]) -> list[NDArray[Any]]:
    """What tells parallel links of equal cost and delay apart."""
    columns: list[NDArray[Any]] = []
    if topology.tail_ports is not None and topology.head_ports is not None:
        columns.append(np.where(flipped, topology.head_ports, topology.tail_ports))
        columns.append(np.where(flipped, topology.tail_ports, topology.head_ports))
    if (ahead := topology.capacities_mbps) is not None:
        back = topology.reverse_capacities_mbps
        columns.extend(
            [-ahead] if back is None else -np.where(flipped, (back, ahead), (ahead, back))
        )
    if topology.keys is not None:
        columns.append(_in_name_order(topology.keys).argsort())
    return columns


def _delays_ns(topology: Topology, delays: NDArray[np.float64] | None) -> NDArray[np.int64] | None:
    if delays is None:
        return None
    known, unknown = delays.copy(), np.isnan(delays)
    known[unknown] = 0
    if smallest(known) < 0 or largest(known) > MAX_DELAY_MS:
        link = int(np.argmax((known < 0) | (known > MAX_DELAY_MS)))
        raise InvalidInputError(
            f"link {topology.describe_link(link)} has the delay {delays[link]:g} ms; "
            f"a delay must be from 0 to {MAX_DELAY_MS:,} ms",
            "topology",
        )
    nanoseconds: NDArray[np.int64] = np.rint(known * NS_PER_MS).astype(np.int64)
    nanoseconds[unknown] = -1
    return nanoseconds
