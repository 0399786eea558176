"""How `dst-live` finds the nearest part of the tree within a radius, and grafts a path from it.

Probes spread as in Chandy and Misra's shortest paths, and their echoes bring back the best find. A
pick travels to that node, and a graft comes back the same way, or a refusal. Searches from
different origins do not disturb each other.

A search is bounded in hops as well as in cost, since links that cost little or nothing put any
number of nodes within a radius.
"""

from typing import Any

from treecast_emulator.timelines.node import BATCH_NS
from treecast_emulator.timelines.strategies.statuses import CUT, LIT, LivePort, StatusKeeping

DISCOUNT = 2
"""Links of the searcher's own subtree are paid for already. They still count at this fraction, so
that a search goes down the subtree only in proportion to its radius."""
HASTY = LIT
"""Sent in place of the mark CUT by a search that takes its first find, and not the best."""
_HOP_BITS = 24
"""A probe's last word holds the mark, and in these low bits the hops that it has left."""


class Search:
    """What one node knows of one search."""

    __slots__ = (
        *("announcing", "awaited", "best", "best_port", "beyond", "distance", "hasty", "heard"),
        *("hops", "mark", "origin", "out_of_hops", "owes_echo", "picked", "picked_from", "radius"),
        *("stamp", "toward_origin"),
    )

    def __init__(self, origin: int, stamp: int, radius: int, mark: int) -> None:
        self.origin = origin
        self.stamp = stamp
        self.radius = radius
        self.hasty = mark == HASTY
        self.mark = CUT if self.hasty else mark
        """The status of the searcher's subtree."""
        self.distance = radius + 1
        self.hops = 0
        """How many more it may take from here."""
        self.toward_origin: LivePort | None = None
        self.heard: dict[LivePort, int] = {}
        """The last distance that each neighbour offered."""
        self.awaited: list[LivePort] = []
        self.announcing = self.owes_echo = False
        self.best = 0
        """One more than the length of the best path found through this node; 0 if none."""
        self.best_port: LivePort | None = None
        self.beyond = 0
        """The least radius that would reach further; 0 if none would."""
        self.out_of_hops = 0
        """One more than the least distance that the limit on hops kept it from; 0 if none."""
        self.picked: LivePort | None = None
        self.picked_from: LivePort | None = None


class Searching(StatusKeeping):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.searches: dict[int, Search] = {}
        """The latest from each origin, the most recently begun last."""
        self._held: list[tuple[Search, int]] = []

    def search_echoed(self, search: Search) -> None:
        """At the origin: all echoes are in."""
        raise NotImplementedError

    def search_ended(self, search: Search, grafted: bool) -> None:
        """At the origin: the pick has been answered."""
        raise NotImplementedError

    def subtree_moved(self, generations: int) -> None:
        """A graft has given this node, and so all below it, a new parent."""
        raise NotImplementedError

    def begin_search(self, radius: int, hops: int, mark: int) -> Search:
        search = self.searches[self.id] = Search(self.id, self.stamp(), radius, mark)
        search.distance, search.owes_echo, search.announcing = 0, True, True
        search.hops = min(hops, (1 << _HOP_BITS) - 1)
        self.after(0, self._announce, search)
        return search

    def on_probe(
        self, port: LivePort, origin: int, stamp: int, distance: int, radius: int, packed: int
    ) -> None:
        mark, hops = divmod(packed, 1 << _HOP_BITS)
        search = self.searches.get(origin)
        if search is None or search.stamp < stamp:
            self.searches.pop(origin, None)
            search = self.searches[origin] = Search(origin, stamp, radius, mark)
        elif search.stamp > stamp:
            return  # Its origin has moved on.
        search.heard[port] = distance
        if distance >= search.distance or origin == self.id:
            # A hasty search is told of each way to the tree, so that nodes on it can share it.
            found = search.hasty and search.best and not search.best_port and self.status != CUT
            self.send(port, "echo", origin, stamp, distance + 1 if found else 0, 0, 0)
            return
        if search.owes_echo and search.toward_origin:
            self.send(search.toward_origin, "echo", origin, stamp, 0, 0, 0)
        search.distance, search.toward_origin, search.owes_echo = distance, port, True
        search.hops = hops
        if self.status not in (CUT, search.mark):
            search.best, search.best_port = distance + 1, None
            self._echo(search)
        elif not search.announcing:
            search.announcing = True
            self.after(BATCH_NS, self._announce, search)

    def on_echo(
        self, port: LivePort, origin: int, stamp: int, best: int, beyond: int, out_of_hops: int
    ) -> None:
        if (search := self._find(origin, stamp)) and port in search.awaited:
            search.awaited.remove(port)
            if best and not 0 < search.best <= best:
                search.best, search.best_port = best, port
            search.beyond = _least(search.beyond, beyond)
            search.out_of_hops = _least(search.out_of_hops, out_of_hops)
            self._echo(search)

    def on_pick(self, port: LivePort, origin: int, stamp: int, generations: int) -> None:
        search = self._find(origin, stamp)
        if search is None or search.picked or search.picked_from:
            self.send(port, "refuse", origin, stamp)
        else:
            search.picked_from = port
            self.pick(search, generations)

    def pick(self, search: Search, generations: int) -> None:
        if search.best_port:
            search.picked = search.best_port
            self.send(search.picked, "pick", search.origin, search.stamp, generations)
        else:
            self._answer_pick(search, generations)

    def on_graft(self, port: LivePort, origin: int, stamp: int, generations: int) -> None:
        port.offers_heard += 1
        search = self._find(origin, stamp)
        if search and search.picked is not port:
            search = None
        if port is self.parent:
            self.adopt(port, generations)
        elif search and self.is_settled and self.status in (CUT, search.mark):
            was_in_tree = self.parent or self.children or (search.hasty and origin == self.id)
            self.adopt(port, generations)
            if was_in_tree:
                self.subtree_moved(generations)
        else:
            self.prune(port, 0)
        if search:
            search.picked = None
            self._answer_pick(search, generations)
        self.review(generations)

    def on_refuse(self, port: LivePort, origin: int, stamp: int) -> None:
        if (search := self._find(origin, stamp)) and search.picked is port:
            search.picked = None
            self._refuse(search)

    def review(self, generations: int = 0) -> None:
        super().review(generations)
        if self._held:
            held, self._held = self._held, []
            for search, its_generations in held:
                self._answer_pick(search, its_generations)

    def link_down(self, port: LivePort) -> None:
        super().link_down(port)
        self.status = self.status if self.parent or self.is_source else CUT
        for search in self.searches.values():
            search.heard.pop(port, None)
            if search.toward_origin is port:
                search.toward_origin = None
            if search.best_port is port:
                search.best_port = None
            if search.picked_from is port:
                search.picked_from = None
        # Only now, as one search's echo may release the others.
        for search in list(self.searches.values()):
            if port in search.awaited:
                search.awaited = [other for other in search.awaited if other is not port]
                self._echo(search)
            self.on_refuse(port, search.origin, search.stamp)

    def _find(self, origin: int, stamp: int) -> Search | None:
        search = self.searches.get(origin)
        return search if search and search.stamp == stamp else None

    def _announce(self, search: Search) -> None:
        search.announcing = False
        if self.searches.get(search.origin) is not search:
            return
        self._spread(search)
        self._echo(search)

    def _spread(self, search: Search) -> None:
        children = set(self.children)
        for port in self.ports:
            paid_for = port in children and not port.on_trial
            distance = search.distance + (port.cost // DISCOUNT if paid_for else port.cost)
            if not port.up or port is search.toward_origin:
                continue
            if port in search.heard and search.heard[port] - port.cost <= distance:
                continue
            if distance > search.radius:
                search.beyond = _least(search.beyond, distance)
            elif not search.hops:
                search.out_of_hops = _least(search.out_of_hops, distance + 1)
            else:
                self._probe(search, port, distance, search.radius)

    def _probe(self, search: Search, port: LivePort, distance: int, radius: int) -> None:
        packed = (HASTY if search.hasty else search.mark) << _HOP_BITS | max(search.hops - 1, 0)
        search.awaited.append(port)
        self.send(port, "probe", search.origin, search.stamp, distance, radius, packed)

    def _echo(self, search: Search) -> None:
        complete = not search.awaited and not search.announcing
        if search.owes_echo and (complete or (search.hasty and search.best)):
            search.owes_echo = False
            if search.origin == self.id:
                self.search_echoed(search)
            elif search.toward_origin:
                words = search.origin, search.stamp, search.best, search.beyond
                self.send(search.toward_origin, "echo", *words, search.out_of_hops)

    def _answer_pick(self, search: Search, generations: int) -> None:
        port = search.picked_from
        if search.origin == self.id:
            self.search_ended(search, self.status == LIT)
        elif port and self.status > search.mark:
            # The trial that has marked this node will end: it waits only for higher marks.
            self._held.append((search, generations))
        elif port and self.status == LIT and not port.unconfirmed and port is not self.parent:
            port.told = port.mark = LIT
            self.offer(port, "graft", search.origin, search.stamp, generations)
        else:
            self._refuse(search)

    def _refuse(self, search: Search) -> None:
        if search.origin == self.id:
            self.search_ended(search, False)
        elif search.picked_from:
            self.send(search.picked_from, "refuse", search.origin, search.stamp)


def _least(one: int, other: int) -> int:
    """The lesser of two numbers, where 0 stands for none."""
    return min(one, other) if one and other else one or other
