"""What the models other than plain CONGEST need of a request."""

from dataclasses import replace

import numpy as np

from treecast.errors import InvalidInputError, LimitError
from treecast.routing.router import UNREACHED, Router
from treecast.solving.request import Request
from treecast_emulator.network import BARRED


def require_model(request: Request) -> None:
    """Refuse a network or options that the protocol's model has no place for."""
    protocol, options, network = request.protocol, request.options, request.network
    if protocol.most_nodes is not None and network.node_count > protocol.most_nodes:
        raise LimitError(
            f"{protocol.name} takes at most {protocol.most_nodes:,} nodes, and the topology has "
            f"{network.node_count:,}; dmst gives a tree of the same cost"
        )
    if protocol.all_to_all and options.delays == "link":
        message = f"{protocol.name} runs over links that the topology lacks; choose random delays"
        raise InvalidInputError(message, "delays")
    if protocol.one_way:
        _require_strongly_connected(request)
        has_arrows = (network.costs == BARRED).any() or (network.reverse_costs == BARRED).any()
        if has_arrows and (options.delays or options.loss):
            raise InvalidInputError(
                f"delays and loss need acknowledgements, which {protocol.name} may not send "
                "against an arrow",
                "delays" if options.delays else "loss",
            )


def _require_strongly_connected(request: Request) -> None:
    """Within the source's component: as in any run, other components take no part."""
    network = request.network
    free = np.zeros_like(network.costs)
    linked = (
        Router(replace(network, costs=free, reverse_costs=free)).paths_from(request.source)[0] == 0
    )
    turned = replace(network, costs=network.reverse_costs, reverse_costs=network.costs)
    for router, from_source in ((request.router, True), (Router(turned), False)):
        if len(
            cut_off := np.flatnonzero(linked & (router.paths_from(request.source)[0] == UNREACHED))
        ):
            ends = request.describe(request.source), request.describe(cut_off[0])
            start, end = ends if from_source else ends[::-1]
            raise InvalidInputError(
                f"{request.protocol.name} needs a strongly connected network, but no path leads "
                f"from {start} to {end}; choose dmst",
                "algorithm",
            )
