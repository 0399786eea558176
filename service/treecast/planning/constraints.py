"""The constraints that rule links out. Those links are absent from the emulated network too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InfeasibleError, InvalidInputError, name_some
from treecast.names import find_nodes
from treecast.options import Options
from treecast.topology import Topology


def allowed_links(
    topology: Topology, options: Options, members: Sequence[int]
) -> NDArray[np.bool_] | None:
    """Which of the topology's links may be used; `None` if nothing restricts them."""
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
        capacities = _known(
            topology,
            topology.capacities_mbps,
            allowed.nonzero()[0],
            "capacity",
            "min_capacity_mbps",
        )
        allowed &= capacities >= options.min_capacity_mbps
    return allowed


def require_delays(topology: Topology, links: NDArray[np.int64], field: str) -> None:
    _known(topology, topology.delays_ms, links, "delay", field)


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


def _known(
    topology: Topology,
    column: NDArray[np.float64] | None,
    links: NDArray[np.int64],
    what: str,
    field: str,
) -> NDArray[np.float64]:
    """A promise about delay or capacity cannot rest on a guess."""
    values = np.full(len(topology.tails), np.nan) if column is None else column
    if len(unknown := np.sort(links[np.isnan(values[links])])):
        names = [topology.describe_link(link) for link in unknown[:5]] + [""] * (len(unknown) - 5)
        raise InvalidInputError(
            f"{field} needs the {what} of every link, and these have none: {name_some(names)}. "
            f"Give them a {what}, or avoid them",
            field,
        )
    return values
