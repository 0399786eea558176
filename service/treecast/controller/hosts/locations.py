"""Where each Ethernet address was last heard, which shows hosts that move and copies of frames."""

import time
from collections import OrderedDict
from typing import NamedTuple

from treecast.controller.addresses import Place

_COPY_SECONDS = 0.25
_MOST_HOSTS = 1 << 16


class Sighting(NamedTuple):
    """The last time that a host was heard, at another site than now."""

    site: Place
    is_copy: bool
    """It was so short a time ago that the same frame has probably arrived twice."""


class Locations:
    """A table of the hosts that were heard most recently."""

    def __init__(self) -> None:
        self._heard: OrderedDict[tuple[int, str], tuple[Place, float]] = OrderedDict()

    def hear(self, site: Place, vlan: int, mac: str) -> Sighting | None:
        """Note a frame, and return where its sender was before, if that is another site."""
        now = time.monotonic()
        before, then = self._heard.get((vlan, mac), (site, now))
        sighting = None if before == site else Sighting(before, now - then < _COPY_SECONDS)
        if not (sighting and sighting.is_copy):
            self._heard[vlan, mac] = site, now
            self._heard.move_to_end((vlan, mac))
            if len(self._heard) > _MOST_HOSTS:
                self._heard.popitem(last=False)
        return sighting
