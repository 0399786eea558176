"""Controlled merging: the first part of the Garay-Kutten-Peleg MST, and Elkin's base forest.

In phase i = 1, 2, ... each fragment of diameter at most 2^i picks its lightest outgoing link. The
picks form a forest of fragments, which is 3-coloured by Cole-Vishkin and maximally matched.
Matched pairs merge, and an unmatched fragment joins along its own link. So after phase i every
fragment has at least 2^i nodes, or has no outgoing link, and a diameter of O(2^i).

Every stage has a length that follows from 2^i, so no termination detection is needed. A phase
takes O(2^i log* n) rounds and O(m + n log* n) messages; `watching` spares it the m.

References: Garay, Kutten and Peleg 1998; Kutten and Peleg 1998; Elkin 2017.
"""

from treecast_emulator.fabric import NO_PORT, Fabric
from treecast_emulator.primitives.merging import watching
from treecast_emulator.primitives.merging.choosing import LINK_UP, choose_lightest_links
from treecast_emulator.primitives.merging.colouring import colour_fragments
from treecast_emulator.primitives.merging.joining import JOIN
from treecast_emulator.primitives.merging.matching import MATCH


def start_from_single_nodes(fabric: Fabric) -> None:
    fabric.assign(parent=NO_PORT)
    fabric.copy(fragment="id")
    fabric.assign_ports(in_tree=False)
    fabric.copy_ports(neighbour_fragment="neighbour")


def phases_for(size: int) -> int:
    """The phases after which fragments have at least this many nodes: ceil(log2 size)."""
    return max(size - 1, 0).bit_length()


def merge_fragments(
    fabric: Fabric, phases: int, diameter: int = 0, *, quiet_hubs: bool = False
) -> int:
    """Run the phases on fragments of at most this diameter, and return the bound after them.

    It uses the ports' `weight`, `open` and `neighbour`. With `quiet_hubs`, which needs
    `reweight` to have run, only a link's lower end is sure to end with its `neighbour_fragment`.
    """
    quiet_hubs = quiet_hubs and phases > 1 and bool(fabric.agreed("has_hubs"))
    if quiet_hubs:
        watching.withhold_names(fabric)
    largest_id = fabric.agreed("largest_id")
    for phase in range(1, phases + 1):
        if quiet_hubs and phase == 2:
            fabric.copy_ports(outdated="to_hub")
        if quiet_hubs and phase >= 2:
            watching.watch_lightest_links(fabric, 2**phase)
        limit = min(2**phase, diameter)
        hop = limit + 1  # From one fragment's leader to the next.
        choose_lightest_links(fabric, limit)
        fabric.run(LINK_UP, rounds=max(hop, 2))
        colour_fragments(fabric, hop, largest_id)
        fabric.run(MATCH, rounds=3 * 2 * hop)
        fabric.run(JOIN, rounds=3 * hop + 1)
        # A matched pair with others hanging on, or a large fragment with others hanging on.
        diameter = max(4 * limit + 3, diameter + 2 * hop)
    if quiet_hubs:
        watching.reveal_names(fabric)
    return min(diameter, fabric.agreed("node_count") - 1)
