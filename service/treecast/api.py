"""The library call."""

import os
import time
from collections.abc import Callable, Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, Literal, TextIO

from treecast.errors import InvalidInputError
from treecast.formats.graphs import as_topology
from treecast.options import Control, Options
from treecast.report.notebook import drawable_tree
from treecast.solving.compute import compute_tree
from treecast.solving.protocols import protocol_name
from treecast.tree import Tree


def solve(
    graph: Any,
    source: Hashable | None = None,
    receivers: Iterable[Hashable] | None = None,
    algorithm: str | Callable[..., object] = "dst",
    weight: str | None = "weight",
    refine: bool = False,
    *,
    default_cost: float | None = None,
    symmetrize: Literal["max", "mean", "min"] | None = None,
    effort: float = 1.0,
    max_delay_ms: float | None = None,
    min_capacity_mbps: float | None = None,
    avoid_nodes: Iterable[Hashable] = (),
    avoid_links: Iterable[tuple[Hashable, Hashable]] = (),
    delays: Literal["link", "random"] | None = None,
    seed: int = 0,
    loss: float = 0.0,
    links_per_message: int = 1,
    max_rounds: int | None = None,
    max_messages: int | None = None,
    timeout: float | None = None,
    trace: str | os.PathLike[str] | TextIO | None = None,
    interpreted: bool = False,
) -> Tree:
    """Compute a multicast tree by emulating a distributed protocol, message by message.

    Args:
        graph: Any networkx graph, or what `treecast.load` returns.
        source: A node's ID or label. Without it, the file's terminals are the group.
        receivers: `None` means every node that the source reaches.
        algorithm: See docs/reference/protocols.md. Your own is its `run` function, or
            `module:function` to import; see docs/guides/node-programs.md.
        weight: The attribute or rule that gives costs; `None` counts hops. A loaded topology keeps
            its costs unless another is named.
        refine: Improve the tree centrally, and give a lower bound.
        default_cost: The cost of links that lack `weight`.
        symmetrize: How an undirected protocol combines a link's two costs.
        effort: The work that refinement may do, as a multiple of the default.
        max_delay_ms: The longest delay from the source to a receiver.
        min_capacity_mbps: The bandwidth that each link must offer.
        avoid_nodes: Nodes to keep out of the tree.
        avoid_links: Pairs of nodes whose links to keep out of the tree.
        delays: Run asynchronously, over the links' own delays or random ones, and set `timing`.
        seed: Of random delays, of loss and of refinement.
        loss: The share of messages that links lose, up to 0.9. The tree stays the same, and
            `timing` counts the acknowledgements and retransmissions.
        links_per_message: The message size of `clique-mst`.
        max_rounds: A budget, past which `BudgetExceededError` is raised.
        max_messages: Likewise.
        timeout: Seconds. Past it emulation raises `CancelledError`; refinement returns its best.
        trace: A CSV file to write, with one row for each message.
        interpreted: Run the node programs as plain Python, for debugging.
    """
    deadline = None if timeout is None else time.monotonic() + timeout
    topology = as_topology(graph, weight, default_cost)
    if source is None and receivers is None and topology.terminals:
        receivers = topology.terminals
    if isinstance(avoid_nodes, str):
        raise InvalidInputError(
            f"avoid_nodes must be a collection, such as [{avoid_nodes!r}]", "avoid_nodes"
        )
    options = Options(
        algorithm=protocol_name(algorithm),
        symmetrize=symmetrize,
        delays=delays,
        seed=seed,
        loss=loss,
        links_per_message=links_per_message,
        max_rounds=max_rounds,
        max_messages=max_messages,
        refine=refine,
        effort=effort,
        max_delay_ms=max_delay_ms,
        min_capacity_mbps=min_capacity_mbps,
        avoid_nodes=tuple(avoid_nodes),
        avoid_links=tuple(avoid_links),
    )
    with _opened(trace) as file:
        control = Control(deadline=deadline, trace=file, interpreted=interpreted)
        return drawable_tree(compute_tree(topology, source, receivers, options, control), topology)


def _opened(trace: str | os.PathLike[str] | TextIO | None) -> AbstractContextManager[TextIO | None]:
    if isinstance(trace, str | os.PathLike):
        return Path(trace).open("w", encoding="utf-8", newline="")
    return nullcontext(trace)
