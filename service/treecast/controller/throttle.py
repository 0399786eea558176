"""The limit on each port's packet-ins."""

import asyncio
import time
from collections.abc import Callable

from treecast.controller.addresses import Place
from treecast.controller.rules import traps
from treecast.controller.rules.table import Table
from treecast.controller.rules.traps import Trap
from treecast.controller.settings import ControllerSettings

BURST_SECONDS = 2
BLOCK_SECONDS = 5.0


class TokenBucket:
    """Allows a rate, with a burst of two seconds' worth and `extra`."""

    def __init__(self, per_second: float, extra: float = 0) -> None:
        self._rate, self._burst = per_second, BURST_SECONDS * per_second + extra
        self._tokens, self._time = self._burst, time.monotonic()

    def take(self, tokens: int = 1) -> bool:
        """Take tokens, unless there are none. It may run into debt."""
        self.give(0)
        if self._tokens < 1:
            return False
        self._tokens -= tokens
        return True

    def give(self, tokens: int) -> None:
        """Add tokens to those that time has brought."""
        now = time.monotonic()
        self._tokens = min(self._burst, self._tokens + tokens + (now - self._time) * self._rate)
        self._time = now


class Throttle:
    """A token bucket for each port and trap, so that a flood of one kind starves no other.

    When one runs dry the switch itself drops those packets for a while, or they would still fill
    the session. Streams that have a tree do not pass the traps, and flow on.
    """

    def __init__(self, settings: ControllerSettings, table: Callable[[str], Table]) -> None:
        self._settings, self._table = settings, table
        # A port may at once join or start all that it is allowed, and say so twice.
        self._extra = {
            Trap.MEMBERSHIP: 2 * settings.max_port_groups,
            Trap.DATA: 2 * settings.max_port_senders,
        }
        self._loop = asyncio.get_running_loop()
        self._buckets: dict[tuple[Place, Trap], TokenBucket] = {}
        self.blocked: set[tuple[Place, Trap]] = set()
        self._link_ports: set[Place] = set()

    def admits(self, place: Place, trap: Trap, packets: int = 1) -> bool:
        """Count some packets, and say whether they are within the limit."""
        if (place, trap) in self.blocked:
            return False
        if (place, trap) not in self._buckets:
            rate = self._settings.max_packet_ins
            self._buckets[place, trap] = TokenBucket(rate, self._extra.get(trap, 0))
        if self._buckets[place, trap].take(packets):
            return True
        self.blocked.add((place, trap))
        self._write(place, trap)
        self._loop.call_later(BLOCK_SECONDS, self._unblock, place, trap)
        return False

    def expect_answers(self, place: Place) -> None:
        """Allow for the reports that a general query asks for."""
        if bucket := self._buckets.get((place, Trap.MEMBERSHIP)):
            bucket.give(self._settings.max_port_groups)

    def set_link(self, place: Place, has_link: bool) -> None:
        """Take no copies of ARP on a link's port, or every switch would send each one."""
        if has_link != (place in self._link_ports):
            self._link_ports ^= {place}
            self._write(place, Trap.ANNOUNCEMENT)

    def _unblock(self, place: Place, trap: Trap) -> None:
        self.blocked.remove((place, trap))
        self._write(place, trap)

    def _write(self, place: Place, trap: Trap) -> None:
        keys, flow = traps.blocks(trap, place.port)
        is_unwanted = trap is Trap.ANNOUNCEMENT and place in self._link_ports
        is_blocked = is_unwanted or (place, trap) in self.blocked
        self._table(place.node).want(keys, flow if is_blocked else None)
