"""Letting a protocol see other costs than the user's, so that its tree avoids busy links.

The weights are the planner's work. The run's counts are those of the weights that it saw, and
every cost that is reported is still the user's own.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from treecast.solving.request import Request
from treecast_emulator.network import BARRED, MAX_PATH_COST, Network

NOTE = "the controller raised the costs that the protocol saw on links that other groups use"
"""Stored runs are known to have been steered by these very words, so they may not change."""


def steered(
    request: Request, substitute: Network | None, surcharges: NDArray[np.float64]
) -> Network:
    """The network to run on, with `origins` in the request's, as `substitute` has them.

    `surcharges` has a row for each of the topology's links: what to add from its tail to its head,
    and back, in the user's numbers.
    """
    true = request.network
    network = substitute or replace(true, origins=np.arange(true.link_count))
    links = true.origins[network.origins]
    flipped = request.prepared.ids[request.topology.tails[links]] != network.tails
    ahead, back = (surcharges[links, side.astype(np.intp)] for side in (flipped, ~flipped))
    if not request.protocol.directed:
        # Such a protocol has one cost a link, and a stream mostly flows away from its source.
        distances, _ = request.router.paths_from(request.source)
        near, far = distances[network.tails], distances[network.heads]
        ahead = back = np.select([near < far, near > far], [ahead, back], np.maximum(ahead, back))

    unit = request.prepared.scale.from_integer(1)
    costs = np.stack((network.costs, network.reverse_costs))
    weights = costs + np.stack((ahead, back)) / unit
    room = min(2**52, MAX_PATH_COST // (4 * network.node_count))
    # A power of two keeps equal sums of the user's costs equal.
    factor = 2.0 ** min(30, np.floor(np.log2(room / max(weights.max(initial=0), 1))))
    whole = np.where(costs == BARRED, BARRED, np.rint(weights * factor).astype(np.int64))
    return replace(network, costs=whole[0], reverse_costs=whole[1])
