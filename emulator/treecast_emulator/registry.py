"""The protocols by name. Listing them loads no Numba."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Protocol:
    """What a protocol promises, and what it assumes of the network."""

    name: str
    module: str
    """The module whose `run` sequences the protocol's node programs."""
    summary: str
    guarantee: str
    rounds: str
    messages: str
    directed: bool = False
    """It honours a cost per direction."""
    asynchronous: bool = False
    """It always runs on links with delays."""
    spanning: bool = False
    """It spans all that the source reaches and then prunes, so a group has no guarantee."""
    clique: bool = False
    """It runs among the members alone, each linked to every other."""


_STEINER = "at most 2(1 - 1/l) times the optimum, for l leaves in the optimal tree"

PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol(
            "dst",
            "treecast_emulator.protocols.dst",
            "Saikia and Karmakar's distributed Steiner tree, with the Garay-Kutten-Peleg MST",
            _STEINER,
            rounds="O(S + sqrt(n) log* n)",
            messages="O(mS + n^1.5)",
        ),
        Protocol(
            "dst-cells",
            "treecast_emulator.protocols.dst_cells",
            "The same tree as dst, with the MST started from the shortest-path cells",
            _STEINER,
            rounds="O(S + min(t, sqrt(n) log* n))",
            messages="O(mS + n min(t, sqrt(n)))",
        ),
        Protocol(
            "dst-elkin",
            "treecast_emulator.protocols.dst_elkin",
            "The same tree as dst, with Elkin's MST, which needs fewer messages in the worst case",
            _STEINER,
            rounds="O((S + sqrt(n)) log n)",
            messages="O(mS + m log n + n log n log* n)",
        ),
        Protocol(
            "dst-ghs",
            "treecast_emulator.protocols.dst_ghs",
            "The same tree as dst, with the asynchronous Gallager-Humblet-Spira MST",
            _STEINER,
            rounds="O(n log n) with equal delays",
            messages="O(mS + n log n) with equal delays",
            asynchronous=True,
        ),
        Protocol(
            "clique-mst",
            "treecast_emulator.protocols.clique_mst",
            "An overlay: the MST of the members' distances, in the congested clique",
            _STEINER,
            rounds="5 (ceil(log2 log2 t) + 1) + 1",
            messages="O(t^2)",
            clique=True,
        ),
        Protocol(
            "dmst",
            "treecast_emulator.protocols.dmst",
            "Fischer and Oshman's minimum arborescence, for a cost per direction",
            "optimal for a broadcast; no ratio for a smaller group",
            rounds="O((L + D + sqrt(n) log* n) log n)",
            messages="O((mL + m sqrt(n) + n^1.5) log n)",
            directed=True,
            spanning=True,
        ),
        Protocol(
            "spt",
            "treecast_emulator.protocols.spt",
            "The shortest-path tree, as PIM builds it",
            "the cheapest path to each receiver; at most t - 1 times the optimum",
            rounds="O(S)",
            messages="O(mS)",
            directed=True,
        ),
    )
}
