"""The rounds in which nodes have asked to step, as a heap with at most one alarm for each node."""

from typing import Any

from treecast_emulator.compiling import inline
from treecast_emulator.fabric.records import Index, Record, Word


class Alarm(Record):
    """Slots count from 1, and the `node` of slot 0 is the number of alarms."""

    round: Word
    node: Index
    slot: Index
    """Not about this alarm: where that of the node with this number is, or 0."""


@inline
def set_alarm(alarms: Any, node: int, round_number: int) -> None:
    slot = alarms[node].slot + 0
    if slot == 0:
        alarms[0].node += 1
        slot = alarms[0].node + 0
    _place(alarms, slot, node, round_number)


@inline
def pop_alarm(alarms: Any) -> int:
    """Remove the earliest alarm, and return its node."""
    node: int = alarms[1].node
    last = alarms[alarms[0].node]
    alarms[0].node -= 1
    _place(alarms, 1, last.node, last.round)
    alarms[node].slot = 0
    return node


@inline
def _place(alarms: Any, slot: int, node: int, round_number: int) -> None:
    """Put an alarm in the heap, moving up or down from a slot that is free for it."""
    count = alarms[0].node
    while True:
        other = slot >> 1
        if other == 0 or alarms[other].round <= round_number:
            other = 2 * slot
            if other < count and alarms[other + 1].round < alarms[other].round:
                other += 1
            if other > count or alarms[other].round >= round_number:
                break
        alarms[slot].round, alarms[slot].node = alarms[other].round, alarms[other].node
        alarms[alarms[slot].node].slot = slot
        slot = other
    alarms[slot].round, alarms[slot].node = round_number, node
    alarms[node].slot = slot
