"""The names under which files give costs, delays, capacities, ports and places."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_TIME_PREFIXES = {"": 1e3, "m": 1.0, "u": 1e-3, "μ": 1e-3, "n": 1e-6}
_TIME_PREFIXES |= {"milli": 1.0, "micro": 1e-3, "nano": 1e-6}
_RATE_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_RATE_PREFIXES |= {"kilo": 1e-3, "mega": 1.0, "giga": 1e3, "tera": 1e6}
_RATE_PREFIXES |= {
    prefix: 1024**power / 1e6
    for power, short, long in ((1, "ki", "kibi"), (2, "mi", "mebi"), (3, "gi", "gibi"))
    for prefix in (short, long)
}
MILLISECONDS = {
    prefix + unit: scale
    for prefix, scale in _TIME_PREFIXES.items()
    for unit in ("s", "sec", "secs", "second", "seconds")
}
MEGABITS = {
    prefix + unit: scale
    for prefix, scale in _RATE_PREFIXES.items()
    for unit in ("bps", "bit", "bits", "bs", "bitsec", "bitssec", "bitpersecond", "bitspersecond")
}

DELAYS = {
    name + unit: scale
    for name in ("delay", "latency", "linkdelay", "propagationdelay")
    for unit, scale in {"": 1.0, **MILLISECONDS}.items()
}
"""Each name, with the milliseconds in one of its units."""
CAPACITIES = {
    "linkspeedraw": 1e-6,  # The Topology Zoo's, in bit/s.
    **{
        name + unit: scale
        for name in ("capacity", "bandwidth", "bw", "speed", "linkcapacity", "linkbandwidth")
        for unit, scale in {"": 1.0, **MEGABITS}.items()
    },
}
"""Each name, with the Mbit/s in one of its units."""
KILOMETRES = ("km", "distkm", "distancekm", "lengthkm")
COSTS = (
    *("weight", "cost", "metric", "igpmetric", "igpcost", "igpweight", "ospfcost", "isismetric"),
    *("linkcost", "linkweight", "edgeweight", "weights", "costs", "w", "price"),
    *("dist", "distance", "length", "len", *KILOMETRES, "value", *DELAYS),
)
"""What is taken as the cost when nobody chooses, the likeliest first."""

_TAILS = ("source", "src", "from", "tail", "parent", "local")
_HEADS: tuple[str, ...] = ("target", "dst", "to", "head", "child", "dest", "destination", "remote")
_HEADS += ("neighbor", "neighbour", "peer")


def _at_ends(nouns: Iterable[str], ends: Iterable[str], marks: str) -> tuple[str, ...]:
    named = [end + noun for noun in nouns for end in ends]
    marked = [(noun + mark, mark + noun) for noun in nouns for mark in marks]
    return (*named, *(name for names in marked for name in names))


_INTERFACES = ("interface", "intf", "intfname", "iface", "ifname")
TAIL_PORTS = (*_at_ends(["port"], (*_TAILS, "s", "out"), "1a"), "port")
HEAD_PORTS = _at_ends(["port"], (*_HEADS, "d"), "2bz")
TAIL_INTERFACES = (*_at_ends(_INTERFACES, _TAILS, "1a"), "interface")
HEAD_INTERFACES = _at_ends(_INTERFACES, _HEADS, "2bz")
NUMBERED_ENDS = frozenset(_at_ends(["port", *_INTERFACES], (), "12abz"))
"""Names that count a link's ends, and do not say which is its source."""
END_ATTRIBUTES = frozenset((*TAIL_PORTS, *HEAD_PORTS, *TAIL_INTERFACES, *HEAD_INTERFACES))
HOST_FLAGS = ("ishost",)
KEYS = ("key", "id", "linkid", "edgeid")
LABELS = ("label", "name")
LONGITUDES = ("longitude", "lon", "lng", "long")
LATITUDES = ("latitude", "lat")


def folded(text: str) -> str:
    """In lower case, and with ordinary letters and digits for full-width ones."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text)).casefold()


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """A name without case or punctuation, so that `Delay (ms)` is `delay_ms`."""
    return re.sub(r"[\W_]+", "", folded(name))


class Names:
    """A file's own attribute names, looked up by what they mean."""

    def __init__(self, names: Iterable[object]) -> None:
        # Sorted, so that the choice between `Cost` and `cost` does not depend on line order.
        self.own = sorted(name for name in names if isinstance(name, str))
        self._by_plain = {plain(name): name for name in self.own}

    def find(self, synonyms: Iterable[str]) -> str | None:
        """The file's name for the first of the synonyms that it uses."""
        if isinstance(synonyms, dict) and synonyms.keys().isdisjoint(self._by_plain):
            return None  # Units make hundreds of synonyms.
        return next(map(self._by_plain.get, filter(self._by_plain.__contains__, synonyms)), None)


def reverse_names(name: str) -> list[str]:
    """The names of the column that gives an attribute from target to source."""
    return ["reverse" + plain(name), plain(name) + "reverse"]
