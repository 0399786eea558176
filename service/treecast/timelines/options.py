"""What a caller may choose about a timeline."""

import math
import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from treecast.errors import InvalidInputError
from treecast.timelines.strategies import STRATEGIES as STRATEGIES
from treecast.timelines.strategies import require_known

CONTROLLER_OPTIONS = ("controller", "compute_ms", "install_ms", "reroute_threshold")
FRESH_ALGORITHM = "dst-cells"
"""It gives the same tree as `dst`, in the fewest rounds and messages."""
RANDOM_KINDS = ("join", "leave", "link_down", "link_up", "node_down", "node_up", "set_cost")
DEFAULT_KINDS = RANDOM_KINDS[:4]

MAX_EVENTS = 10_000
MAX_SIZE = 250_000
"""Nodes and links together. Each is a few Python objects."""
MAX_NODE_EVENTS = 50_000_000
"""Nodes times events, as each step keeps a tree."""
MAX_MS = 10**11


@dataclass(frozen=True, kw_only=True)
class TimelineOptions:
    """Equal options on equal input give an equal timeline. `treecast.emulate` describes each."""

    strategy: str = "dst-live"
    algorithm: str | None = None
    controller: Hashable | None = None
    detection_ms: float = 10.0
    default_delay_ms: float = 1.0
    loss: float = 0.0
    seed: int = 0
    symmetrize: Literal["max", "mean", "min"] | None = None
    max_messages: int | None = None
    compute_ms: float | None = None
    install_ms: float | None = None
    reroute_threshold: float | None = None

    def check(self) -> None:
        """Those that `Options` has too are checked with the first tree."""
        require_known(self.strategy)
        owners = {"algorithm": "rerun"} | dict.fromkeys(CONTROLLER_OPTIONS, "controller")
        for name, strategy in owners.items():
            if getattr(self, name) is not None and self.strategy != strategy:
                raise InvalidInputError(f"{name} is for the strategy {strategy} alone", name)
        for name in ("detection_ms", "default_delay_ms"):
            amount(getattr(self, name), name, 10**7, name)
        for name, most in (("compute_ms", 10**7), ("install_ms", 10**7), ("reroute_threshold", 1)):
            if getattr(self, name) is not None:
                amount(getattr(self, name), name, most, name)


def options_for(strategy: str, given: Mapping[str, Any]) -> TimelineOptions:
    """Of options given for several strategies at once, those that apply to this one."""
    others = () if strategy == "controller" else CONTROLLER_OPTIONS
    return TimelineOptions(strategy=strategy, **{k: v for k, v in given.items() if k not in others})


def amount(value: object, name: str, most: float = math.inf, field: str = "") -> float:
    """A finite number from 0 to `most`."""
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else -1
    if 0 <= number <= min(most, sys.float_info.max):
        return float(number)
    bound = "finite and not negative" if most == math.inf else f"from 0 to {most:,}"
    raise InvalidInputError(f"{name} is {value!r}; it must be a number, {bound}", field)
