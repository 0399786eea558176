"""The constraints that rule links out. Those links are absent from the emulated network too.

A link with enough capacity one way only stays, and is barred in the other direction.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InfeasibleError, InvalidInputError, name_some
from treecast.names import find_nodes
from treecast.options import Options
from treecast.topology import Topology
from treecast_emulator.network import BARRED, Network


def allowed_links(
    topology: Topology, options: Options, members: Sequence[int]
) -> NDArray[np.bool_] | None:
    """Which of the topology's links may be used some way; `None` if nothing restricts them."""
    if not (options.avoid_nodes or options.avoid_links or options.min_capacity_mbps):
        return None
    tails, heads = topology.tails, topology.heads
    avoided = np.zeros(len(topology.nodes), np.bool_)
    avoided[find_nodes(topology, options.avoid_nodes, "avoid_nodes")] = True
    for member in members:
        if avoided[member]:
            raise InfeasibleError(
                f"{topology.describe_node(member)} is a member of the group and cannot be avoided",
                "avoid_nodes",
            )
    allowed = ~(avoided[tails] | avoided[heads])
    if options.avoid_links:
        allowed &= ~_avoided_links(topology, options)
    if options.min_capacity_mbps:
        columns = topology.capacities_mbps, topology.reverse_capacities_mbps
        _require_known(topology, *columns, allowed.nonzero()[0], "capacity", "min_capacity_mbps")
        ahead, back = wide_directions(topology, options.min_capacity_mbps)
        allowed &= ahead | back
    return allowed


def wide_directions(
    topology: Topology, least_mbps: float
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which links can carry so large a stream from tail to head, and which the other way."""
    ahead, back = topology.capacities_mbps, topology.reverse_capacities_mbps
    ahead = np.full(len(topology.tails), np.nan) if ahead is None else ahead
    wide_back = (ahead if back is None else back) >= least_mbps
    if topology.reverse_costs is not None:
        wide_back &= ~np.isnan(topology.reverse_costs)
    return ahead >= least_mbps, wide_back


def without_narrow_directions(
    network: Network, topology: Topology, ids: NDArray[np.int32], least_mbps: float | None
) -> tuple[Network, Network]:
    """The links that are left, with and without their narrow directions barred."""
    if not least_mbps or topology.reverse_capacities_mbps is None:
        return network, network
    ahead, back = (wide[network.origins] for wide in wide_directions(topology, least_mbps))
    flipped = ids[topology.tails[network.origins]] != network.tails
    costs = np.stack((network.costs, network.reverse_costs))
    barred = np.where(np.where(flipped, (back, ahead), (ahead, back)), costs, BARRED)
    if np.array_equal(barred, costs):
        return network, network
    left = (barred != BARRED).any(axis=0)
    narrowed = replace(network, costs=barred[0], reverse_costs=barred[1])
    return narrowed.keeping(left), network.keeping(left)


def lacks_delays(topology: Topology, links: NDArray[np.int64]) -> bool:
    return bool(len(_unknown(topology, topology.delays_ms, topology.reverse_delays_ms, links)))


def require_delays(topology: Topology, links: NDArray[np.int64], field: str) -> None:
    _require_known(topology, topology.delays_ms, topology.reverse_delays_ms, links, "delay", field)


def _avoided_links(topology: Topology, options: Options) -> NDArray[np.bool_]:
    def pair_codes(first: NDArray[np.int32], second: NDArray[np.int32]) -> Any:
        return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)

    for pair in options.avoid_links:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InvalidInputError(
                f"a link to avoid is a pair of nodes, not {pair!r}", "avoid_links"
            )
    names = [name for pair in options.avoid_links for name in pair]
    ends = np.array(find_nodes(topology, names, "avoid_links"), np.int32).reshape(-1, 2)
    wanted, present = pair_codes(ends[:, 0], ends[:, 1]), pair_codes(topology.tails, topology.heads)
    if len(missing := ends[~np.isin(wanted, present)]):
        first, second = map(topology.describe_node, missing[0])
        raise InvalidInputError(f"there is no link {first} - {second} to avoid", "avoid_links")
    return np.isin(present, wanted)


def _unknown(
    topology: Topology,
    ahead: NDArray[np.float64] | None,
    back: NDArray[np.float64] | None,
    links: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Those of the links that lack a value in a direction that a stream may take."""
    if ahead is None:
        return links
    lacking = np.isnan(ahead[links])
    if back is not None:
        costs = topology.costs if topology.reverse_costs is None else topology.reverse_costs
        lacking |= np.isnan(back[links]) & ~np.isnan(costs[links])
    return links[lacking]


def _require_known(
    topology: Topology,
    ahead: NDArray[np.float64] | None,
    back: NDArray[np.float64] | None,
    links: NDArray[np.int64],
    what: str,
    field: str,
) -> None:
    """A promise about delay or capacity cannot rest on a guess."""
    if len(unknown := np.sort(_unknown(topology, ahead, back, links))):
        names = [topology.describe_link(link) for link in unknown[:5]] + [""] * (len(unknown) - 5)
        raise InvalidInputError(
            f"{field} needs the {what} of every link, and these have none: {name_some(names)}. "
            f"Give them a {what}, or avoid them",
            field,
        )
