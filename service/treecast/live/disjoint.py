"""Choosing the two trees of a disjoint group.

The streams may enter at two switches, and a receiver may have each on a switch of its own. So a
*target* is two switches, one for each stream, with `None` for a stream that it cannot have.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from treecast.live.groups import Origin, Route
from treecast.live.loads import Floats
from treecast.live.redundancy import redundant_trees
from treecast.live.snapshot import NO_ARCS, Ids
from treecast.live.trees import TreeBuilder
from treecast.routing.search import NO_ARC, path_to, shortest_paths

Target = tuple[int | None, int | None]

_MOST_TRIES = 4


class Pair(NamedTuple):
    """Two trees, and how well they protect."""

    arcs: Ids
    backup: Ids
    origin: Origin
    unprotected: set[Target]
    shared_nodes: set[int]
    flaws: tuple[int, int, int, int]
    """Targets with no stream, unprotected ones, drained arcs, and what two paths share."""
    weight: float


def choose_pair(
    builders: tuple[TreeBuilder, TreeBuilder],
    targets: Sequence[Target],
    kept: Ids,
    previous: Route,
    computed: Ids | None,
) -> Pair:
    """The trees in use, mended, unless another pair protects better or saves enough.

    `kept` is a tree for the first stream alone, and `computed` the protocol's if there was a run.
    """
    pairs = _Pairs(builders, targets)
    best, in_use = pairs.mended(previous, kept), len(previous.arcs) or len(previous.backup)
    if computed is None and in_use and not any(best.flaws):
        return best
    fresh = list(pairs.redundant(previous) if pairs.have_the_same_ends() else pairs.in_turns())
    if computed is not None:
        fresh.insert(0, pairs.rate(computed, pairs.apart(1, NO_ARCS, computed), Origin.COMPUTED))
    if not in_use:
        return min([*fresh, best], key=lambda pair: (pair.flaws, pair.weight))
    threshold = builders[0].spec.reroute_threshold
    worth_moving = best.weight * (1 - threshold) if computed is not None else 0
    for pair in fresh:
        if (pair.flaws, pair.weight) < (best.flaws, worth_moving):
            best, worth_moving = pair, pair.weight
    return best


class _Pairs:
    def __init__(
        self, builders: tuple[TreeBuilder, TreeBuilder], targets: Sequence[Target]
    ) -> None:
        self._builders, self._targets = builders, targets
        self._arcs, self._loads = builders[0].arcs, builders[0].loads
        self._switches = [
            list(dict.fromkeys(at for target in targets if (at := target[stream]) is not None))
            for stream in (0, 1)
        ]

    def have_the_same_ends(self) -> bool:
        one_root = self._builders[0].source == self._builders[1].source
        return one_root and all(one == two or None in (one, two) for one, two in self._targets)

    def mended(self, previous: Route, kept: Ids) -> Pair:
        """Each tree keeps what works, and gets the rest away from the other."""
        (one, two), drained = self._builders, self._loads.drained
        first = one.prune(previous.arcs[~drained[previous.arcs]], self._switches[0])
        second = previous.backup[~drained[previous.backup]]
        second = two.prune(second, self._switches[1], two.lengths_beside(first))
        first = self.apart(0, first, second) if len(second) else kept
        if not self._reaches_all(0, first):
            first = kept
        return self.rate(first, self.apart(1, second, first), Origin.EDITED)

    def redundant(self, previous: Route) -> Iterator[Pair]:
        """Pairs that share only what they must, for streams that begin and end together."""
        builder, switches = self._builders[0], list(dict.fromkeys(chain(*self._switches)))
        bounded = builder.spec.options.max_delay_ms is not None
        for lengths in [builder.lengths.copy(), *([builder.delays()] if bounded else [])]:
            for _ in range(_MOST_TRIES):
                trees = redundant_trees(self._arcs, lengths, builder.source, switches)
                ordered = sorted(
                    (builder.prune(tree, switches) for tree in trees),
                    key=lambda tree: (-np.isin(tree, previous.arcs).sum(), builder.weight(tree)),
                )
                first, second = map(builder.prune, ordered, self._switches)
                if not len(twice := second[builder.lengths_beside(first)[second] == np.inf]):
                    if self._reaches_all(0, first) and self._reaches_all(1, second):
                        yield self.rate(first, second, Origin.REDUNDANT)
                    break
                lengths[twice] = np.inf  # One stream fits there, and both would go there.

    def in_turns(self) -> Iterator[Pair]:
        """Pairs for streams with ends of their own: each tree in turn is laid away from the other.

        Two disjoint paths between given ends are NP-hard to find, so this may miss them.
        """
        for leader in (0, 1):
            trees = [NO_ARCS, NO_ARCS]
            for turn in range(_MOST_TRIES):
                stream = (leader + turn) % 2
                trees[stream] = self.apart(stream, NO_ARCS, trees[1 - stream])
                if turn and self._reaches_all(0, trees[0]):
                    yield (pair := self.rate(trees[0], trees[1], Origin.REDUNDANT))
                    if not any(pair.flaws):
                        return

    def apart(self, stream: int, tree: Ids, other: Ids) -> Ids:
        """Attach each target to a stream's tree by the path that shares least with its other."""
        builder, arcs, switches = self._builders[stream], self._arcs, self._switches[stream]
        twins, other_root = builder.cabling.twins, self._builders[1 - stream].source
        lengths = builder.lengths_beside(other).copy()
        chosen: list[int] = []
        others, reached = self._entries(other), {builder.source}

        def take(path: list[int]) -> None:
            for arc in path:
                if (head := arcs.heads.item(arc)) not in reached:
                    reached.add(head)
                    chosen.append(arc)
                    lengths[twins[builder.cabling.arcs_from(head)]] = np.inf
                    lengths[arc] = 0

        take(builder.prune(tree, switches, lengths).tolist())
        for target in self._targets:
            own, partner = target[stream], target[1 - stream]
            if own is not None and own not in reached:
                dearer = lengths
                if partner is not None:
                    ends = {other_root, partner} - {builder.source}
                    dearer = self._away_from(lengths, path_to(arcs, others, partner), ends)
                _, entries = shortest_paths(arcs, dearer, builder.source, target=own)
                take(path_to(arcs, entries, own))
        served = builder.served_by(tree := np.array(chosen, np.int32))
        return builder.prune(tree, [node for node in switches if node in served])

    def rate(self, first: Ids, second: Ids, origin: Origin) -> Pair:
        arcs, roots = self._arcs, [builder.source for builder in self._builders]
        entries = self._entries(first), self._entries(second)
        unprotected, shared_nodes, dark, shared = set[Target](), set[int](), 0, 0
        for target in self._targets:
            paths = [
                path_to(arcs, tree, end)
                for end, root, tree in zip(target, roots, entries, strict=True)
                if end is not None and (end == root or tree[end] != NO_ARC)
            ]
            if len(paths) < 2:
                unprotected.add(target)
                dark += not paths
                shared += 2 * sum(map(len, paths)) + 1
                continue
            one, two = (set((arcs.sides[path] >> 1).tolist()) for path in paths)
            links = one & two
            one, two = ({roots[n], *arcs.heads[paths[n]].tolist()} for n in (0, 1))
            common_ends = {ends[0] for ends in (roots, target) if ends[0] == ends[1]}
            nodes = (one & two) - common_ends
            shared += len(links) + len(nodes)
            shared_nodes |= nodes
            if links:
                unprotected.add(target)
        both = np.append(first, second)
        flaws = dark, len(unprotected), int(np.count_nonzero(self._loads.drained[both])), shared
        weight = self._builders[0].weight(both)
        return Pair(first, second, origin, unprotected, shared_nodes, flaws, weight)

    def _reaches_all(self, stream: int, tree: Ids) -> bool:
        return self._builders[stream].served_by(tree).issuperset(self._switches[stream])

    def _away_from(self, lengths: Floats, path: list[int], ends: set[int]) -> Floats:
        cabling, penalty = self._builders[0].cabling, 2 * self._loads.prohibitive
        dearer = lengths.copy()
        for arc in path:
            dearer[[arc, cabling.twins[arc]]] += 2 * penalty
        for node in ends.union(self._arcs.heads[path].tolist()):
            dearer[cabling.arcs_from(node)] += penalty
        return dearer

    def _entries(self, tree: Ids) -> Ids:
        entries = np.full(len(self._arcs.first) - 1, NO_ARC, np.int32)
        entries[self._arcs.heads[tree]] = tree
        return entries
