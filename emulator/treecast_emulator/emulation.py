"""Runs a protocol by name, and reads its answer from the nodes."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treecast_emulator.errors import RuleViolationError
from treecast_emulator.fabric import Fabric, PhaseCount, Settings
from treecast_emulator.network import Network
from treecast_emulator.registry import PROTOCOLS


@dataclass(frozen=True)
class Outcome:
    parent_links: NDArray[np.int32]
    """For each node, the link that leads it toward the source, or -1."""
    phases: list[PhaseCount]
    link_messages: NDArray[np.int64]
    timing: tuple[int, int, int] | None
    """Of an asynchronous run: nanoseconds, and the synchronizer's messages and bits."""
    reliability: tuple[int, int, int] = (0, 0, 0)
    """Under loss: acknowledgements and retransmissions, their bits, and the frames lost."""
    free_barriers: tuple[str, ...] = ()


def emulate(
    protocol: str,
    network: Network,
    source: int,
    receivers: ArrayLike,
    settings: Settings | None = None,
) -> Outcome:
    """The source must be able to reach every receiver."""
    entry = PROTOCOLS[protocol]
    settings = settings or Settings()
    if entry.clique or entry.all_to_all:
        # Ports in the order of the others' IDs are how the clique's nodes know those.
        settings = replace(settings, shuffle_ports=False)
    if entry.one_way:
        settings = replace(settings, one_way=True)
    fabric = Fabric(network, source, receivers, settings)
    (entry.own_run or import_module(entry.module).run)(fabric)

    try:
        parent_links, ends = fabric.read_links("toward_source"), fabric.read_ends("in_tree")
    except KeyError as error:
        raise RuleViolationError(f"the nodes hold no tree: {error.args[0]}") from None
    expected_ends = 2 * np.bincount(parent_links[parent_links >= 0], minlength=network.link_count)
    if len(disputed := (ends != expected_ends).nonzero()[0]):
        link = int(disputed[0])
        raise RuleViolationError(_disagreement(network, link, parent_links, int(ends[link])))
    loads, barriers = fabric.link_messages(), tuple(fabric.free_barriers)
    return Outcome(
        parent_links, fabric.phases, loads, fabric.timing(), fabric.reliability(), barriers
    )


def _disagreement(network: Network, link: int, parent_links: NDArray[np.int32], marks: int) -> str:
    ends = int(network.tails[link]), int(network.heads[link])
    users = [f"node {end}" for end in ends if parent_links[end] == link]
    return (
        f"the nodes disagree on whether link {ends[0]} - {ends[1]} is in the tree: it is the "
        f"`toward_source` of {' and '.join(users) or 'neither end'}, and `in_tree` is set at "
        f"{marks} of its 2 ends. A link of the tree is the `toward_source` of one end, and has "
        "`in_tree` at both"
    )
