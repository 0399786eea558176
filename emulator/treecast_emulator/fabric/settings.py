"""What goes into a run of the fabric besides the network, and the counts that come out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple


class TraceRow(NamedTuple):
    """One message. Rounds count from 1 over the whole run."""

    round: int
    phase: str
    sender: int
    receiver: int
    bits: int
    payload: str
    link: int
    """The link's position in the `Network`."""


@dataclass
class PhaseCount:
    name: str
    rounds: int = 0
    messages: int = 0
    bits: int = 0


@dataclass(frozen=True, kw_only=True)
class Settings:
    interpreted: bool = False
    """Run the same source as plain Python."""
    delays: Literal["link", "random"] | None = None
    """Run asynchronously: each message takes its link's delay, or a random one of up to 1 ms."""
    seed: int = 0
    loss: float = 0.0
    """The share of frames that links lose, under a counted reliability layer. Needs `delays`."""
    parts_per_message: int = 1
    """Internal, for the clique: widens a message to this many parts of five words."""
    one_way: bool = False
    """Messages follow the arrows only, and a link's cost is known only at its head."""
    least_word_bits: int = 0
    """Internal, for a run on a part of a network: the word size of the whole."""
    max_rounds: int | None = None
    max_messages: int | None = None
    """The synchronizer's and the reliability layer's messages count toward this too."""
    shuffle_ports: bool = False
    """Number each node's ports in an order drawn from the seed. Parallel links keep theirs."""
    shuffle_ids: bool = False
    """Give the nodes their IDs in an order drawn from the seed. Results still go by position."""
    monitor: Callable[[str, int, int], None] | None = None
    """Called often with the phase, rounds and messages. It stops the run by raising."""
    trace: Callable[[list[TraceRow]], None] | None = None
    """Given all messages in batches, in order of round, sender and receiver."""
