"""All that a node can do in a step: send, set its alarm, and say when the stage ends."""

from typing import NamedTuple

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.messages import WORD_COUNT_MASK, Envelope
from treecast_emulator.fabric.records import Record, Rows, Word

NO_PORT = -1
NEVER = 1 << 62
OVERSIZED = -1
"""Stands in for the kind of a message that was given more words than its kind has."""


class Requests(Record):
    """What the node asked for in this step."""

    sent: Word
    wake: Word
    finish: Word


class Out(NamedTuple):
    """A node's side of one step. Programs read `round`; the rest is for the functions below."""

    round: int
    """Rounds since the stage began. Always 0 in an asynchronous program."""
    slots: Rows[Envelope]
    requests: Requests


@inline
def send(
    out: Out, port: int, kind: int, a: int = 0, b: int = 0, c: int = 0, d: int = 0, e: int = 0
) -> None:
    """Send a message with its kind's words, which must not be negative."""
    index = out.requests.sent
    out.requests.sent = index + 1
    # There is a slot more than the links can carry, so a violation is always among those kept.
    if index < len(out.slots):
        count = kind & WORD_COUNT_MASK
        extra = a * (count < 1) | b * (count < 2) | c * (count < 3) | d * (count < 4)
        slot = out.slots[index]
        slot.port = port
        slot.kind = OVERSIZED if extra | e * (count < 5) else kind
        slot.e, slot.d, slot.c, slot.b, slot.a = e, d, c, b, a  # `a` last: see `slot_dtype`.


@inline
def wake_at(out: Out, round_number: int) -> None:
    """Take a step in that later round even if no message comes. It replaces the last alarm."""
    out.requests.wake = round_number


@inline
def finish_at(out: Out, round_number: int) -> None:
    """Say in which round this stage ends. Every node must name the same one, in time."""
    out.requests.finish = round_number


@inline
def finish(out: Out) -> None:
    """In an asynchronous program: say that this node's stage is over, and no message will come."""
    out.requests.finish = out.round
