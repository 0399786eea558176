"""The protocols by name. Listing them loads no Numba."""

import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from treecast_emulator.entry_points import load_installed

Run = TypeVar("Run", bound=Callable[..., Any])
ENTRY_POINTS = "treecast.protocols"
NOT_STATED = "not stated"


@dataclass(frozen=True)
class Protocol:
    """What a protocol promises, and what it assumes of the network."""

    name: str
    module: str
    """The module whose `run` sequences the protocol's node programs."""
    summary: str
    guarantee: str = NOT_STATED
    rounds: str = NOT_STATED
    messages: str = NOT_STATED
    directed: bool = False
    """It honours a cost per direction."""
    asynchronous: bool = False
    """It always runs on links with delays."""
    spanning: bool = False
    """It spans all that the source reaches and then prunes, so a group has no guarantee."""
    clique: bool = False
    """It runs among the members alone, each linked to every other."""
    all_to_all: bool = False
    """It runs among all nodes, each linked to every other, if only by a barred link."""
    one_way: bool = False
    """Its messages follow the arrows only, so it needs a strongly connected network."""
    local: bool = False
    """It wakes only the nodes that its search reaches."""
    most_nodes: int | None = None
    """The largest network that it takes."""
    own_run: Callable[..., Any] | None = None
    """Of a user's protocol, in place of the module's."""


_STEINER = "at most 2(1 - 1/l) times the optimum, for l leaves in the optimal tree"
_ARBORESCENCE = "optimal for a broadcast; no ratio for a smaller group"

BUILT_IN = {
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
            messages="O(mS + n log n) with equal delays; O(mn) with any",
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
            _ARBORESCENCE,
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
        Protocol(
            "sph",
            "treecast_emulator.protocols.sph",
            "The shortest-path heuristic: a cheaper tree, which wakes only nodes near the group",
            "at most 2(1 - 1/l) times the optimum, and 9/8 of that for over 64 receivers; "
            "t - 1 times where costs differ by direction",
            rounds="O((t + log W)(H + S))",
            messages="O((t + log W)(mS + nH))",
            directed=True,
            local=True,
        ),
        Protocol(
            "dmst-one-way",
            "treecast_emulator.protocols.dmst_one_way",
            "The minimum arborescence, where messages follow the arrows only",
            _ARBORESCENCE,
            rounds="O(nP)",
            messages="O(mnP)",
            directed=True,
            spanning=True,
            one_way=True,
            most_nodes=1000,
        ),
        Protocol(
            "dmst-clique",
            "treecast_emulator.protocols.dmst_clique",
            "The minimum arborescence in the congested clique, by min-plus products",
            _ARBORESCENCE,
            rounds="O(n^(1/3) log^2 n)",
            messages="O(n^(7/3) log^2 n)",
            directed=True,
            spanning=True,
            all_to_all=True,
            most_nodes=512,
        ),
    )
}


def tree_protocol(
    *,
    guarantee: str = NOT_STATED,
    rounds: str = NOT_STATED,
    messages: str = NOT_STATED,
    directed: bool = False,
    asynchronous: bool = False,
) -> Callable[[Run], Run]:
    """Say what your protocol's `run(fabric)` promises, and what it assumes of the network.

    A `directed` one honours a cost per direction. An `asynchronous` one always runs with delays.
    """
    facts = {"guarantee": guarantee, "rounds": rounds, "messages": messages}

    def mark(run: Run) -> Run:
        vars(run)["protocol_facts"] = facts | {"directed": directed, "asynchronous": asynchronous}
        return run

    return mark


class LoadedName(str):
    """The name of a protocol that this process chose to load.

    It finds its protocol in `PROTOCOLS`, and equal text does not. So no request can reach it.
    """

    protocol: Protocol

    def __reduce__(self) -> tuple[Any, ...]:
        return load_protocol, (str(self),)


def load_protocol(target: str | Callable[..., Any]) -> LoadedName:
    """From `module`, whose `run` is meant, or `module:function`, or the function itself."""
    if isinstance(target, str):
        name, found = LoadedName(target), pkgutil.resolve_name(target)
    else:
        name, found = LoadedName(f"{target.__module__}:{target.__name__}"), target
    name.protocol = _described(str(name), found)
    return name


def _described(name: str, found: Any) -> Protocol:
    run = found if callable(found) else getattr(found, "run", None)
    if not callable(run):
        raise TypeError(f"{name} is neither a function nor a module with a `run(fabric)`")
    summary = (found.__doc__ or run.__doc__ or "").strip().partition("\n")[0].removesuffix(".")
    facts = getattr(run, "protocol_facts", {})
    return Protocol(name, run.__module__, summary, own_run=run, **facts)


@cache
def _installed() -> dict[str, Protocol]:
    return load_installed(ENTRY_POINTS, "protocol", BUILT_IN, _described)


class _Protocols(Mapping[str, Protocol]):
    """The built-in protocols, then those that other packages install as entry points."""

    def __getitem__(self, name: str) -> Protocol:
        if isinstance(name, LoadedName):
            return name.protocol
        return BUILT_IN[name] if name in BUILT_IN else _installed()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(BUILT_IN | _installed())

    def __len__(self) -> int:
        return len(BUILT_IN) + len(_installed())


PROTOCOLS = _Protocols()
