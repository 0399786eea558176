"""What the round loop and the event loop share: counters, the checks on a send, and pausing."""

from collections.abc import Callable
from typing import Any, NamedTuple

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.messages import Envelope
from treecast_emulator.fabric.node import NEVER, OVERSIZED
from treecast_emulator.fabric.records import Record, Word

# Why a loop returned.
OUT_OF_FUEL = 0
QUIET = 1
ROUND_OVER = 2
OUT_OF_CELLS = 3
OUT_OF_MAIL = 4
PAST_BUDGET = 5
# The rest are broken rules.
NO_SUCH_PORT = 6
NO_SUCH_KIND = 7
TOO_MANY_MESSAGES = 8
TOO_MANY_WORDS = 9
WORD_TOO_WIDE = 10
PAST_THE_END = 11
BAD_ALARM = 12
BAD_FINISH = 13

FUEL = 1 << 17
"""Steps and messages between two looks at the budget and the monitor: a few milliseconds."""


class LoopState(Record):
    pause: Word
    fuel: Word
    starting: bool
    """The nodes are taking their first step of the stage."""
    cursor: Word
    round: Word
    round_budget: Word
    last_round: Word
    """No message may be sent in it."""
    finish: Word
    """The round that the nodes have named as the stage's end."""
    finished_nodes: Word
    messages: Word
    bits: Word
    word_bits: Word
    kind_limit: Word
    watched: bool
    """Let every message be seen, for the trace or the synchronizer."""
    node: Word
    """The node that is stepping, or at fault."""
    port: Word


class Report(NamedTuple):
    """The fields of `LoopState` that a loop returns, as reading a record from Python is slow."""

    pause: int
    round: int
    messages: int
    bits: int
    finish: int
    finished_nodes: int


Loop = Callable[..., tuple[int, ...]]


class Handlers(NamedTuple):
    """A program, as an engine's loop is built around it."""

    start: Callable[..., None]
    step: Callable[..., None]
    cells_needed: Callable[..., Any]
    has_cells: bool
    own_ports: Callable[[Any, int, int], Any]
    """Cuts a node's ports out of everyone's."""
    own_part: Callable[[Any, int, int], Any]
    """The same for its inbox or its cells."""
    kind_limit: int


@inline
def begin_stage(control: LoopState, kind_limit: int, last_round: int, round_budget: int) -> None:
    control.starting, control.kind_limit, control.finish = True, kind_limit, NEVER
    control.last_round, control.round_budget = last_round, round_budget
    control.round = control.messages = control.bits = 0
    control.cursor = control.finished_nodes = 0


@inline
def report_of(control: LoopState) -> tuple[int, ...]:
    counts = (control.round, control.messages, control.bits)
    return control.pause, *counts, control.finish, control.finished_nodes


@inline
def fault_in(message: Envelope, degree: int, kind_limit: int, word_bits: int) -> int:
    """The rule that a message breaks, or 0."""
    if not 0 <= message.port < degree:
        return NO_SUCH_PORT
    if not 0 <= message.kind < kind_limit:
        return TOO_MANY_WORDS if message.kind == OVERSIZED else NO_SUCH_KIND
    if (message.a | message.b | message.c | message.d | message.e) >> word_bits:
        return WORD_TOO_WIDE
    return 0


@inline
def stop(control: LoopState, fault: int, node: int, port: int) -> bool:
    control.pause, control.node, control.port = fault, node, port
    return False
