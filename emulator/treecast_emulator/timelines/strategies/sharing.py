"""How a node of many links lets one search scout for all that come at the same time.

When a spine fails, every leaf below it searches, and each of the other spines would pass each of
those searches to every leaf. So such a node spreads only one hasty search, the scout, and holds the
others. If the scout finds the tree, they are sent the same way and no other. If not, they are told
to search further, which is never wrong: a search that keeps failing stops being hasty, and then
goes alone.
"""

from typing import Any

from treecast_emulator.timelines.node import BATCH_NS
from treecast_emulator.timelines.strategies.searching import Search, Searching

MANY_PORTS = 8
"""With no more than this, waiting for a scout costs more time than its messages are worth."""
SCOUT_DELAYS = 16
"""A scout is waited for, and its find trusted, for this many link delays. Two scouts may be waiting
for each other."""


class Sharing(Searching):
    """The part of a `dst-live` node that shares searches."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._scout: Search | None = None
        self._scout_until = 0
        self._followers: list[Search] = []

    def _spread(self, search: Search) -> None:
        scout = self._scout if self.now < self._scout_until else None
        is_shared = search.hasty and search.origin != self.id and len(self.ports) > MANY_PORTS
        if not is_shared or search is scout:
            super()._spread(search)
        elif scout and scout.best_port:
            self._follow(scout, search)
        elif scout and scout.owes_echo:
            if not self._followers:
                self.after(self._scout_until - self.now, self._release, scout)
            search.announcing = True
            self._followers.append(search)
        else:
            if self._scout:
                self._release(self._scout)
            slowest = max(port.delay_ns for port in self.ports)
            self._scout, self._scout_until = search, self.now + SCOUT_DELAYS * (slowest + BATCH_NS)
            super()._spread(search)

    def _echo(self, search: Search) -> None:
        super()._echo(search)
        if not search.owes_echo:
            self._release(search)

    def _release(self, scout: Search) -> None:
        if scout is self._scout:
            followers, self._followers = self._followers, []
            for search in followers:
                search.announcing = False
                if self.searches.get(search.origin) is search:
                    self._follow(scout, search)
                    self._echo(search)

    def _follow(self, scout: Search, search: Search) -> None:
        # The other links go unexplored, so the origin must not conclude that it is cut off.
        search.beyond = search.beyond or search.radius + 1
        if scout.out_of_hops:
            search.out_of_hops = search.out_of_hops or search.distance + 1
        port = scout.best_port
        if port and port.up and port is not search.toward_origin:
            distance = search.distance + port.cost
            reach = max(distance, search.distance + scout.best - 1 - scout.distance)
            self._probe(search, port, distance, max(search.radius, reach))
