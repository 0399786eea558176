"""What a caller may choose about a run, and how the caller watches and stops it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Literal, TextIO

MAX_BANDWIDTH_MBPS = 10**8
"""The most that a group may reserve."""
DEFAULT_BACKUP_VLAN = 2022
"""That of a disjoint group's second stream, if nothing else tells it from the first."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The choices that decide the result. Equal options on equal input give an equal tree."""

    algorithm: str = "dst"
    symmetrize: Literal["max", "mean", "min"] | None = None
    """How an undirected protocol is to combine the two costs of a link."""
    delays: Literal["link", "random"] | None = None
    """Run asynchronously, over the links' own delays or over seeded random ones."""
    seed: int = 0
    loss: float = 0.0
    """The share of messages that links lose. The run is then asynchronous."""
    links_per_message: int = 1
    """For `clique-mst`: how many overlay links one message may describe."""
    max_rounds: int | None = None
    max_messages: int | None = None

    refine: bool = False
    effort: float = 1.0
    """The work that refinement may do, as a multiple of the default."""
    max_delay_ms: float | None = None
    min_capacity_mbps: float | None = None
    avoid_nodes: tuple[Hashable, ...] = ()
    avoid_links: tuple[tuple[Hashable, Hashable], ...] = ()
    """Pairs of nodes; every link between the two is avoided."""


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    phase: str
    rounds: int
    messages: int
    compiling: bool = False
    """True when the run waits for a kernel to be compiled, which happens once per install."""


@dataclass(frozen=True, kw_only=True)
class Control:
    """The hooks of one run."""

    progress: Callable[[Progress], None] | None = None
    """Called on the running thread, many times a second."""
    cancelled: Callable[[], bool] | None = None
    """Polled as often; the run raises `CancelledError` once it returns true."""
    deadline: float | None = None
    """A `time.monotonic()` reading. Past it emulation is cancelled; refinement returns its best."""
    trace: TextIO | None = None
    """Receives CSV, one row a message."""
    interpreted: bool = False
    """Run the node programs as plain Python, for debugging."""
