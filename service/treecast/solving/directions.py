"""What an undirected protocol does with links that differ by direction."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError
from treecast.routing.router import UNREACHED, Router
from treecast.solving.hosts import single_homed
from treecast.solving.request import Request, require_reach
from treecast_emulator.network import BARRED, Network

# The sum stands in for the mean: it orders trees in the same way, and stays whole.
_COMBINE = {"max": np.maximum, "mean": np.add, "min": np.minimum}


def symmetrized(request: Request, notes: list[str]) -> Network | None:
    """The network to run on, with `origins` in the request's; `None` if that one will do."""
    topology = request.topology
    two_way = topology.reverse_costs is None and topology.hosts is None
    if request.protocol.directed or (two_way and request.unbarred is request.network):
        return None
    unbarred = replace(request, network=request.unbarred)
    if (single := single_homed(unbarred, notes)) is None:
        network = _with_one_cost(unbarred, notes)
    else:
        in_topology = replace(single, origins=request.network.origins[single.origins])
        alike = _with_one_cost(replace(request, network=in_topology), notes)
        network = replace(alike, origins=single.origins[alike.origins]) if alike else single
    if request.unbarred is request.network:
        return network

    notes.append(
        f"some links may carry the stream one way only, which {request.protocol.name} cannot "
        "take into account; no ratio is guaranteed"
    )
    network = network or replace(request.unbarred, origins=np.arange(request.network.link_count))
    likely = network.keeping(_lead_away(request)[network.origins])
    distances, _ = Router(likely).paths_from(request.source)
    return network if (distances[request.receivers] == UNREACHED).any() else likely


def rerouted(request: Request, links: NDArray[np.int32], notes: list[str]) -> NDArray[np.int32]:
    """The tree, or if it crosses a link in a barred direction, one that keeps what it can of it."""
    network = request.network
    if request.unbarred is network:
        return links
    children = (links >= 0).nonzero()[0]
    used, costs = links[children], np.stack((network.costs, network.reverse_costs))
    backward = (network.tails[used] == children).astype(np.intp)
    if (costs[backward, used] != BARRED).all():
        return links
    notes.append("the protocol's tree was rerouted centrally where it crossed a link the wrong way")
    costs[:, used] = np.minimum(costs[:, used], 0)
    router = Router(replace(network, costs=costs[0], reverse_costs=costs[1]))
    return router.prune(router.paths_from(request.source)[1], request.receivers)


def _lead_away(request: Request) -> NDArray[np.bool_]:
    """All links but those that are wide enough only toward the source, or from out of its reach."""
    network, unbarred = request.network, request.unbarred
    distances, _ = request.router.paths_from(request.source)
    tails, heads = distances[network.tails], distances[network.heads]
    ahead = (network.costs != BARRED) & (tails <= heads) & (tails != UNREACHED)
    back = (network.reverse_costs != BARRED) & (heads <= tails) & (heads != UNREACHED)
    intact = (network.costs == unbarred.costs) & (network.reverse_costs == unbarred.reverse_costs)
    away: NDArray[np.bool_] = intact | ahead | back
    return away


def _with_one_cost(request: Request, notes: list[str]) -> Network | None:
    network, topology, rule = request.network, request.topology, request.options.symmetrize
    if topology.reverse_costs is None:
        return None
    ahead, back = network.costs, network.reverse_costs
    differing = ahead != back
    if not differing.any():
        return None
    if rule is None:
        link = network.origins[np.argmax(differing)]
        cost, reverse = topology.costs[link], topology.reverse_costs[link]
        how = "is one-way" if np.isnan(reverse) else f"costs {cost:g} one way and {reverse:g} back"
        raise InvalidInputError(
            f"{request.protocol.name} needs links that cost the same both ways, but link "
            f"{topology.describe_link(link)} {how}. Choose the algorithm sph, dmst or spt, "
            "or symmetrize the costs by max, mean or min",
            "algorithm",
        )
    two_way = (ahead != BARRED) & (back != BARRED)
    # A one-way link becomes a self-loop, and so is dropped: the tree might cross it backward.
    heads = np.where(two_way, network.heads, network.tails)
    costs = np.where(two_way, _COMBINE[rule](ahead, back), 0)
    result = Network.from_links(
        network.node_count,
        network.tails,
        heads,
        costs,
        delays_ns=network.delays_ns,
        reverse_delays_ns=network.reverse_delays_ns,
    )
    notes.append(f"the protocol saw the {rule} of each link's two costs; no ratio is guaranteed")
    if not two_way.all():
        notes.append(f"the protocol left out {np.count_nonzero(~two_way):,} one-way links")
        distances, _ = Router(result).paths_from(request.source)
        require_reach(request, distances, " without one-way links; choose dmst or spt")
    return result
