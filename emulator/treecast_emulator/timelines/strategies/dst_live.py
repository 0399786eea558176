"""`dst-live`: the nodes mend the DST tree where it breaks, and then make it cheaper.

Repair. A node that needs the stream and has no parent, be it a new member or the top of a cut-off
subtree, searches with a doubling radius and has a path grafted to it: a member the shortest, and a
subtree the first that is found, as an exchange follows. If the search runs out of network, it
floods that it waits. That flood spreads over every link that comes up, and is answered with a wake-
up once it meets the tree.

Exchange. A key path joins two key nodes (members, the source and forks) through others. Where one
has changed, the node above it puts it on trial: the subtree below is marked, and its top searches
for a shorter way to the rest of the tree. The stream flows throughout. An exchange changes further
key paths, but only for a few generations, so the network goes quiet.
"""

from dataclasses import dataclass
from typing import Any

from treecast_emulator.timelines.node import BATCH_NS
from treecast_emulator.timelines.strategies.searching import HASTY, Search
from treecast_emulator.timelines.strategies.sharing import Sharing
from treecast_emulator.timelines.strategies.statuses import CUT, FIRST_MARK, LIT, LivePort

GENERATIONS = 2
STUMP_DELAYS = 32
"""The branch above a failure stays for this many link delays, as the nearest place to come back."""
FIRST_HOPS = 4
"""A search's first limit on hops. It doubles whenever it has held the search back."""
ORDINARY = 8
"""A link that costs more than this many times a node's cheapest has no say in its first radius."""
HASTY_SEARCHES = 10
"""After so many a repair searches alone, as only that can show that it is cut off."""


@dataclass
class _Attempt:
    """This node's own searches: a repair if the mark is CUT, and otherwise a trial."""

    mark: int
    generations: int
    radius: int
    """Of a trial: the longest path that would be a saving."""
    caller: LivePort | None = None
    search: Search | None = None
    hops: int = FIRST_HOPS
    hasty: int = 0
    """How many more of its searches take their first find."""
    looked_again: bool = False
    found: bool = False
    """The search is over, and the pick is yet to be sent."""
    waiting: int = 0
    """The stamp of the flood that says so."""


class DstLive(Sharing):
    """A node of `dst-live`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._attempt: _Attempt | None = None
        self._waits: dict[int, int] = {}
        """The latest stamp of each origin that has waited."""
        self._unwoken: dict[int, int] = {}
        self._trial_due = False
        self._stumps = 0

    def preload(self, parent: LivePort | None, children: tuple[LivePort, ...]) -> None:
        super().preload(parent, children)
        self.status = LIT if parent or self.is_source else CUT

    @property
    def is_needed(self) -> bool:
        return super().is_needed or bool(self._stumps and self.parent)

    @property
    def is_key(self) -> bool:
        return self.is_source or self.is_member or len(self.children) + self._stumps != 1

    @property
    def _first_radius(self) -> int:
        costs = [port.cost for port in self.ports if port.cost] or [1]
        most = ORDINARY * min(costs)
        return max(cost for cost in costs if cost <= most)

    # Events

    def start(self) -> None:
        self.review()

    def membership_changed(self) -> None:
        self._lost_branch(GENERATIONS)

    def link_down(self, port: LivePort) -> None:
        was_child, was_parent = port in self.children, port is self.parent
        for other in self.ports:
            if other.trial_from is port:
                other.trial_from = None
        if self._attempt and self._attempt.caller is port:
            self._attempt = None
        super().link_down(port)
        if port.on_trial:
            self._trial_returned(port, 0)
        if was_parent and self.is_needed:
            self._end_attempt(0)
            self._attempt = _Attempt(CUT, GENERATIONS, 2 * self._first_radius, hasty=HASTY_SEARCHES)
        if was_child:
            self._stumps += 1
            slowest = max(other.delay_ns for other in self.ports)
            self.after(STUMP_DELAYS * (slowest + BATCH_NS), self._drop_stump)
        self.review()

    def _drop_stump(self) -> None:
        self._stumps -= 1
        self._lost_branch(GENERATIONS)

    def link_up(self, port: LivePort) -> None:
        for origin, stamp in self._unwoken.items():
            self.send(port, "wait", origin, stamp)
        self._hint()

    def cost_changed(self, port: LivePort, before: int) -> None:
        if port is self.parent:
            if port.cost > before:
                self._ask_for_trial(GENERATIONS)
        elif port.cost < before and port not in self.children and port.up:
            self._hint()

    def on_prune(self, port: LivePort, offers: int, generations: int) -> None:
        if self.accept_prune(port, offers):
            self._lost_branch(generations)

    def review(self, generations: int = 0) -> None:
        super().review(generations)
        is_orphan = self.is_needed and not self.is_source and not self.parent
        attempt = self._attempt
        if attempt and is_orphan != (attempt.mark == CUT):
            self._end_attempt(0)
        if is_orphan and not self._attempt:
            self._attempt = _Attempt(CUT, GENERATIONS, self._first_radius)
        if self._attempt:
            self._pursue(self._attempt)
        if self.status != CUT:
            for origin, stamp in list(self._unwoken.items()):
                self.on_wake(None, origin, stamp)
        if self.status == LIT and not self._trial_due and (port := self._port_to_try()):
            self._trial_due = True
            # Long enough for a graft or a prune to get ahead of the trial.
            self.after(2 * port.delay_ns + BATCH_NS, self._begin_trial)

    # Searching

    def search_echoed(self, search: Search) -> None:
        attempt = self._attempt
        if not attempt or attempt.search is not search:
            return
        is_repair = attempt.mark == CUT
        may_be_beaten = is_repair and not search.hasty and 0 < search.out_of_hops < search.best
        if may_be_beaten and not attempt.looked_again:
            # A path of more hops may be cheaper. Only one more look, or zero costs would flood.
            attempt.radius, attempt.hops, attempt.search = search.best - 1, 2 * attempt.hops, None
            attempt.looked_again = True
        elif search.best:
            attempt.found = True
        elif is_repair and (search.beyond or search.out_of_hops):
            if search.beyond:
                attempt.radius = max(2 * attempt.radius, search.beyond)
            attempt.hops *= 2 if search.out_of_hops else 1
            attempt.search, attempt.hasty = None, max(attempt.hasty - 1, 0)
        elif is_repair:
            attempt.waiting = self.stamp()
            self.on_wait(None, self.id, attempt.waiting)
        else:
            self._end_attempt(0)
            return
        self._pursue(attempt)

    def search_ended(self, search: Search, grafted: bool) -> None:
        attempt = self._attempt
        if not attempt or attempt.search is not search:
            return
        if grafted or attempt.mark != CUT:
            self._end_attempt(0 if grafted else attempt.generations - 1)
        else:
            attempt.search = None
            self._pursue(attempt)

    def _pursue(self, attempt: _Attempt) -> None:
        is_trial = attempt.mark != CUT
        if is_trial and self.status != attempt.mark:
            if not (attempt.search and attempt.search.picked):
                self._end_attempt(attempt.generations - 1)
        elif attempt.search is None:
            # A repair cannot afford to wait until its subtree knows that it is cut off.
            if self.is_settled or not is_trial:
                mark = HASTY if attempt.hasty else attempt.mark
                attempt.search = self.begin_search(attempt.radius, attempt.hops, mark)
        elif attempt.found and self.is_settled:
            attempt.found = False
            self.pick(attempt.search, attempt.generations - is_trial)

    def _end_attempt(self, retries: int) -> None:
        if self._attempt and self._attempt.caller:
            self.send(self._attempt.caller, "tried", retries)
        self._attempt = None

    # Waiting out a partition

    def on_wait(self, port: LivePort | None, origin: int, stamp: int) -> None:
        if stamp > self._waits.get(origin, 0):
            self._waits[origin] = stamp
            self._unwoken.pop(origin, None)
            if self.status == CUT:
                self._unwoken[origin] = stamp
                self.flood("wait", origin, stamp, but=port)
        if port and stamp == self._waits[origin] and origin not in self._unwoken:
            self.send(port, "wake", origin, stamp)

    def on_wake(self, port: LivePort | None, origin: int, stamp: int) -> None:
        if self._unwoken.get(origin) == stamp:
            del self._unwoken[origin]
            self.flood("wake", origin, stamp, but=port)
            if origin == self.id and self._attempt and self._attempt.waiting == stamp:
                self._attempt = None
                self.review()

    # Exchanging key paths

    def subtree_moved(self, generations: int) -> None:
        self._ask_for_trial(generations)

    def on_improve(self, port: LivePort, generations: int) -> None:
        if port in self.children and self.is_key:
            port.wanted = max(port.wanted, generations)
            self.review()
        elif port in self.children:
            self._ask_for_trial(generations)

    def on_hint(self, _: LivePort | None, origin: int, stamp: int) -> None:
        search = self._find(origin, stamp)
        if self.parent:
            self._ask_for_trial(GENERATIONS)
        elif search and search.toward_origin and not self.is_source:
            self.send(search.toward_origin, "hint", origin, stamp)

    def on_trial(self, port: LivePort, mark: int, length: int, hops: int, generations: int) -> None:
        length, hops = length + port.cost, hops + 1
        if port is not self.parent or self._attempt or self.status != mark:
            self.send(port, "tried", generations - 1)
        elif not self.is_key and self.children and not self.children[0].on_trial:
            self._send_trial(self.children[0], port, mark, length, hops, generations)
        elif self.is_key and length:
            self._attempt = _Attempt(
                mark, generations, length - 1, port, hops=2 * hops + FIRST_HOPS
            )
            self._pursue(self._attempt)
        else:
            self.send(port, "tried", 0 if self.is_key else generations - 1)

    def on_tried(self, port: LivePort, retries: int) -> None:
        self._trial_returned(port, retries)
        self.review()

    def _lost_branch(self, generations: int) -> None:
        if not self.is_key:
            self._ask_for_trial(generations)
        self.review(generations)

    def _hint(self) -> None:
        """A link here has got better. Tell the tree, by the way of the last search to pass."""
        last = next(reversed(self.searches.values()), None)
        self.on_hint(None, *((last.origin, last.stamp) if last else (0, 0)))

    def _ask_for_trial(self, generations: int) -> None:
        if generations and self.parent:
            self.send(self.parent, "improve", generations)

    def _port_to_try(self) -> LivePort | None:
        if any(port.on_trial for port in self.ports):
            return None
        return next((port for port in self.children if port.wanted and not port.unconfirmed), None)

    def _begin_trial(self) -> None:
        self._trial_due = False
        if self.status == LIT and (port := self._port_to_try()):
            generations, port.wanted = port.wanted, 0
            if self.is_key:
                self._send_trial(port, None, FIRST_MARK + self.id, 0, 0, generations)
            else:
                self._ask_for_trial(generations)

    def _send_trial(
        self,
        port: LivePort,
        caller: LivePort | None,
        mark: int,
        length: int,
        hops: int,
        generations: int,
    ) -> None:
        # The child keeps the mark until the trial is back, even if a graft lights this node.
        port.on_trial, port.trial_from, port.mark = True, caller, mark
        self.review()
        self.send(port, "trial", mark, length, hops, generations)

    def _trial_returned(self, port: LivePort, retries: int) -> None:
        port.on_trial, port.mark = False, LIT
        if port.trial_from:
            self.send(port.trial_from, "tried", retries)
            port.trial_from = None
        elif port in self.children:
            port.wanted = max(port.wanted, retries)
