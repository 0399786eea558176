"""The one path from a request to a tree: validate, emulate, improve if asked, verify."""

import logging
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from treecast.errors import UnreachableError
from treecast.names import find_nodes
from treecast.options import Control, Options, Progress
from treecast.solving.directions import rerouted
from treecast.solving.nearby import Part, PartTooSmallError, may_run_on_a_part, parts_around
from treecast.solving.prepared import NS_PER_MS
from treecast.solving.request import Request, check_options, validate
from treecast.solving.result import Candidate
from treecast.solving.running import run_protocol
from treecast.topology import Topology
from treecast.tree import Tree
from treecast_emulator.compiling import always_compile, interpreting_small_work, on_compile
from treecast_emulator.network import MAX_PATH_COST
from treecast_emulator.registry import PROTOCOLS


def compute_tree(
    topology: Topology,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    options: Options,
    control: Control,
    surcharges: NDArray[np.float64] | None = None,
) -> Tree:
    """No source means the first terminal, and `receivers=None` every node that it reaches.

    `surcharges` are for live groups; see `steering`.
    """

    def announce() -> None:
        if control.progress:
            control.progress(Progress(options.algorithm, 0, 0, compiling=True))
        else:
            _log_compiling()

    if source is None and topology.terminals:
        source = topology.terminals[0]
    with on_compile(announce), interpreting_small_work():
        is_named = source is not None and isinstance(receivers, list | tuple | set | range)
        if is_named and surcharges is None and may_run_on_a_part(topology, options, control):
            assert receivers is not None
            if tree := _compute_nearby(topology, source, receivers, options, control):
                return tree
        return _compute(validate(topology, source, receivers, options), control, surcharges)


@cache
def _log_compiling() -> None:
    logging.getLogger("treecast").warning("Compiling kernels, which is done once and then cached")


def _compute_nearby(
    topology: Topology,
    source: Hashable,
    receivers: Iterable[Hashable],
    options: Options,
    control: Control,
) -> Tree | None:
    """The tree from a run on a part of the topology. `None` if the group is too wide for that."""
    check_options(options)
    members = find_nodes(topology, [source], "source")
    members += find_nodes(topology, receivers, "receivers")
    source, *receivers = (topology.nodes[member] for member in members)
    for part in parts_around(topology, members):
        with suppress(PartTooSmallError, UnreachableError):
            request = validate(part.topology, source, receivers, options)
            distances, _ = request.router.paths_from(request.source)
            at_rim = distances[request.prepared.ids[part.rim]]
            if (at_rim <= distances[request.receivers].max(initial=0)).any():
                continue  # A shortest path, for the baseline, might leave the part.
            tree = _compute(request, control, None, part)
            links = (replace(link, index=part.links.item(link.index)) for link in tree.links)
            return replace(tree, links=tuple(links))
    return None


def _compute(
    request: Request,
    control: Control,
    surcharges: NDArray[np.float64] | None,
    part: Part | None = None,
) -> Tree:
    topology, options = request.topology, request.options
    run = run_protocol(request, control, surcharges, part)
    notes, scale = run.notes, request.prepared.scale
    if not scale.exact:
        notes.append(f"costs were rounded to 1e{-scale.exponent} to choose the tree")

    if request.broadcast and (left_out := len(topology.nodes) - 1 - len(request.receivers)):
        notes.append(
            f"the broadcast leaves out {left_out:,} of {len(topology.nodes):,} nodes, "
            "which the source cannot reach"
        )

    tree = Candidate(request, run.parent_links)
    cost = protocol_cost = tree.cost
    if (allowed := rerouted(request, run.parent_links, notes)) is not run.parent_links:
        run.parent_links, tree = allowed, Candidate(request, allowed)
        cost = tree.cost
    max_delay_ns, lower_bound, proven = None, None, False
    if options.max_delay_ms is not None:
        max_delay_ns = round(min(options.max_delay_ms * NS_PER_MS, MAX_PATH_COST))
    if options.refine or max_delay_ns is not None:
        from treecast.solving.improving import improve  # Its import is slow, and seldom needed.

        tree.describe(None)  # Compiled code trusts its input, so verify that too.
        improved = improve(request, run, control, max_delay_ns)
        better = Candidate(request, improved.parent_links)
        # Rounded costs can make a tree look cheaper than it is.
        if better.cost <= cost or max_delay_ns is not None:
            if not options.refine and (improved.parent_links != run.parent_links).any():
                notes.append("the protocol's tree was rerouted centrally to meet the delay bound")
            tree, cost = better, better.cost
        if improved.lower_bound is not None:
            lower_bound = min(_in_user_numbers(request, improved.lower_bound), cost)
            proven = improved.proven_optimal and cost - lower_bound <= 1e-9 * cost

    links, deliveries = tree.describe(max_delay_ns)
    baseline = request.router.prune(request.shortest_path_links, request.receivers)
    return Tree(
        algorithm=options.algorithm,
        source=topology.nodes[request.prepared.positions[request.source]],
        receivers=tuple(delivery.receiver for delivery in deliveries),
        links=links,
        cost=cost,
        protocol_cost=protocol_cost,
        phases=run.phases,
        busiest_link=run.busiest_link,
        timing=run.timing,
        overlay=run.overlay,
        deliveries=deliveries,
        shortest_path_tree_cost=Candidate(request, baseline).cost,
        lower_bound=lower_bound,
        proven_optimal=proven,
        notes=tuple(notes),
    )


def _in_user_numbers(request: Request, bound: int) -> float:
    """Rounding may have added half a unit to each link of the optimal tree."""
    scale = request.prepared.scale
    return scale.from_integer(bound if scale.exact else max(0, bound - len(request.topology.nodes)))


def warm_up(algorithms: Collection[str], *, refine: bool = False) -> None:
    """Compile or load the kernels of these algorithms, by running each on a small wheel.

    If there are any, the process then runs everything compiled.
    """
    if algorithms or refine:
        always_compile()
    # With a hub, a long rim, and both a small and a large group, every stage runs.
    for algorithm in algorithms:
        count = 26 if PROTOCOLS[algorithm].most_nodes else 1024
        wheel = _wheel(count)
        for size in (2, 8 if PROTOCOLS[algorithm].clique else count // 3):
            compute_tree(wheel, 0, range(size), Options(algorithm=algorithm), Control())
    if refine:
        from treecast.refine import warm_up as warm_up_refinement

        warm_up_refinement()


def _wheel(count: int) -> Topology:
    rim = np.arange(count, dtype=np.int32)
    return Topology(
        nodes=range(count + 1),
        tails=np.tile(rim, 2),
        heads=np.concatenate((np.roll(rim, -1), np.full_like(rim, count))),
        costs=np.concatenate((rim * 7 % 5 + 1.0, np.full(count, 5.0 * count))),
    )
