"""Checks a request, and works out the network and the group that it speaks of."""

import difflib
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from treecast.errors import InvalidInputError, UnreachableError, name_some
from treecast.names import find_nodes
from treecast.options import Options
from treecast.routing.router import UNREACHED, Router
from treecast.solving.constraints import allowed_links, require_delays, without_narrow_directions
from treecast.solving.hosts import without_transit
from treecast.solving.prepared import Prepared, prepare
from treecast.topology import Topology
from treecast_emulator.fabric.events import MAX_LOSS
from treecast_emulator.network import Network
from treecast_emulator.registry import PROTOCOLS, Protocol

_LARGEST_COUNT = 2**62


@dataclass(frozen=True)
class Request:
    """A request that has an answer. Nodes are the emulator's IDs."""

    topology: Topology
    prepared: Prepared
    options: Options
    protocol: Protocol
    network: Network
    """The links that the constraints allow, at their true costs, in the directions allowed."""
    unbarred: Network
    """The same links, also in the directions that are too narrow. Mostly `network` itself."""
    router: Router
    source: int
    receivers: NDArray[np.int32]
    shortest_path_links: NDArray[np.int32]
    broadcast: bool = False

    def describe(self, node: int) -> str:
        return self.topology.describe_node(self.prepared.positions[node])


def validate(
    topology: Topology,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    options: Options,
) -> Request:
    check_options(options)
    if source is None:
        if not topology.terminals:
            raise InvalidInputError("name a source: the topology has no terminals", "source")
        source = topology.terminals[0]
    if isinstance(receivers, str | bytes) or not isinstance(receivers, Iterable | None):
        raise InvalidInputError(
            f"receivers must be a collection of nodes, such as [{receivers!r}]", "receivers"
        )
    members = find_nodes(topology, [source], "source")
    members += find_nodes(topology, () if receivers is None else receivers, "receivers")

    prepared = prepare(topology)
    ids = prepared.ids[list(dict.fromkeys(members))]
    network, proviso = prepared.network, ""
    if (allowed := allowed_links(topology, options, members)) is not None:
        network, proviso = network.keeping(allowed[network.origins]), " within the constraints"
    if topology.hosts is not None:
        is_host, named = topology.hosts[prepared.positions], None if receivers is None else ids[1:]
        if closed := without_transit(network, is_host, int(ids[0]), named):
            network, proviso = closed, f"{proviso} without passing through a host"
    network, unbarred = without_narrow_directions(
        network, topology, prepared.ids, options.min_capacity_mbps
    )
    router = prepared.router if network is prepared.network else Router(network)
    if options.max_delay_ms is not None:
        require_delays(topology, network.origins, "max_delay_ms")
    if options.delays == "link":
        require_delays(topology, network.origins, "delays")

    distances, links = router.paths_from(ids[0])
    group = (links >= 0).nonzero()[0].astype(np.int32) if receivers is None else ids[1:]
    protocol = PROTOCOLS[options.algorithm]
    request = Request(
        *(topology, prepared, options, protocol, network, unbarred, router),
        *(int(ids[0]), group, links, receivers is None),
    )
    require_reach(request, distances, proviso)
    return request


def require_reach(request: Request, distances: NDArray[np.int64], proviso: str) -> None:
    cut_off = request.receivers[distances[request.receivers] == UNREACHED]
    if len(cut_off):
        names = name_some([request.describe(node) for node in cut_off])
        raise UnreachableError(
            f"the source {request.describe(request.source)} cannot reach {names}{proviso}",
            [request.topology.nodes[node] for node in request.prepared.positions[cut_off]],
        )


def check_options(options: Options) -> None:
    if options.algorithm not in PROTOCOLS:
        near = difflib.get_close_matches(str(options.algorithm).lower(), PROTOCOLS, 1)
        raise InvalidInputError(
            f"there is no algorithm {options.algorithm!r}; "
            + (f"did you mean {near[0]!r}? Choose" if near else "choose")
            + f" from {', '.join(PROTOCOLS)}",
            "algorithm",
        )
    for name, choices in (("symmetrize", ("max", "mean", "min")), ("delays", ("link", "random"))):
        value = getattr(options, name)
        if value is not None and value not in choices:
            raise InvalidInputError(f"{name} is {value!r}; choose from {', '.join(choices)}", name)
    for name, least in (
        ("seed", 0),
        ("links_per_message", 1),
        ("max_rounds", 0),
        ("max_messages", 0),
    ):
        value = getattr(options, name)
        if value is None and name.startswith("max_"):
            continue
        if not (isinstance(value, int | np.integer) and least <= int(value) < _LARGEST_COUNT):
            raise InvalidInputError(
                f"{name} is {value!r}; it must be a whole number from {least} to 2**62 - 1", name
            )
    for name in ("effort", "max_delay_ms", "min_capacity_mbps"):
        value = getattr(options, name)
        if value is None and name != "effort":
            continue
        if not (isinstance(value, float | int | np.number) and 0 <= float(value) < math.inf):
            raise InvalidInputError(
                f"{name} is {value!r}; it must be finite and not negative", name
            )
    if not (isinstance(options.loss, float | int | np.number) and 0 <= options.loss <= MAX_LOSS):
        raise InvalidInputError(
            f"loss is {options.loss!r}; it must be a share from 0 to {MAX_LOSS}, such as 0.05",
            "loss",
        )
    if options.links_per_message > 1 and not PROTOCOLS[options.algorithm].clique:
        raise InvalidInputError("links_per_message is for clique-mst alone", "links_per_message")
