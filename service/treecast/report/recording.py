"""A run's trace, cut into the steps of a replay.

Runs are deterministic, so the trace is had by running the protocol again. The first run's counts
say beforehand how much must be summarised, and afterward whether this was the same run.
"""

import io
import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import TextIO, cast

from treecast.names import find_nodes
from treecast.options import Control, Options, Progress
from treecast.report.drawing import MAX_NODES, Pair, pair, positions_of
from treecast.report.scene import Scene, Style
from treecast.solving import steering
from treecast.solving.compute import compute_tree
from treecast.solving.prepared import prepare
from treecast.topology import Topology
from treecast.tree import Tree
from treecast_emulator.registry import PROTOCOLS

MAX_MESSAGES = 5_000_000
MAX_MESSAGES_IN_FULL = 25_000
MAX_SINGLE_ROUNDS = 3_000
_STEPS_PER_PHASE = 600
_MOST_SHOWN = 150_000
_MOST_SHOWN_IN_A_STEP = 800


class NoReplayError(Exception):
    """Says to the report's reader why there is none."""


@dataclass
class ReplayStep:
    """A round in which messages were sent, or several in a row of a long phase."""

    phase: str
    first_round: int
    rounds: Counter[int] = field(default_factory=Counter)
    """The messages of each."""
    kinds: Counter[str] = field(default_factory=Counter)
    shown: list[Pair] = field(default_factory=list)
    """Sender and receiver, of all messages or of a sample."""
    payloads: list[str] = field(default_factory=list)
    """Empty where messages are sampled."""
    groups: dict[int, int] = field(default_factory=dict)
    styles: dict[Pair, Style] = field(default_factory=dict)


@dataclass(frozen=True)
class Recording:
    """Nodes are positions in the topology."""

    steps: list[ReplayStep]
    loads: Mapping[Pair, int]
    positions: Sequence[int]
    """Of the node that a payload means by each ID."""
    protocol_tree: list[Pair]
    """Before any central work."""
    notes: list[str]


def record(
    topology: Topology,
    tree: Tree,
    options: Options,
    progress: Callable[[Progress], None] | None = None,
) -> Recording:
    """Replay the run that gave this tree. Raises `NoReplayError` if that cannot be done."""
    for count, limit, what in (
        (tree.messages, MAX_MESSAGES, "messages"),
        (len(topology.nodes), MAX_NODES, "nodes"),
    ):
        if count > limit:
            raise NoReplayError(f"There is no replay: the run has more than {limit:,} {what}.")
    if options.algorithm not in PROTOCOLS:
        raise NoReplayError(f"There is no replay: {options.algorithm} is not installed here.")
    if steering.NOTE in tree.notes:
        raise NoReplayError(
            "There is no replay: this run of a live group saw costs that the planner had "
            "raised on busy links, and those are not stored."
        )
    # With the emulator's IDs as their names, nodes keep their order and the trace holds no text.
    prepared = prepare(topology)
    ids, positions = prepared.ids.tolist(), prepared.positions.tolist()
    numbered = replace(topology, nodes=ids, labels=None, terminals=())
    members = [ids[at] for at in positions_of(topology, [tree.source, *tree.receivers])]
    protocol_only = replace(
        options,
        refine=False,
        max_delay_ms=None,
        avoid_nodes=tuple(ids[at] for at in find_nodes(topology, options.avoid_nodes, "")),
        avoid_links=tuple(
            (ids[tail], ids[head])
            for tail, head in (find_nodes(topology, ends, "") for ends in options.avoid_links)
        ),
    )
    in_payloads = positions
    if PROTOCOLS[options.algorithm].clique:
        in_payloads = [positions[member] for member in sorted(members)]

    recorder = _Recorder(tree, positions, Scene(options.algorithm, in_payloads))
    control = Control(progress=progress, trace=cast(TextIO, recorder))
    again = compute_tree(numbered, members[0], members[1:], protocol_only, control)
    notes = recorder.finish()
    if (again.phases, again.protocol_cost) != (tree.phases, tree.protocol_cost):
        raise NoReplayError(
            f"There is no replay: run again, the protocol took {again.rounds:,} rounds and "
            f"{again.messages:,} messages for a cost of {again.protocol_cost:,.15g}, "
            "or divided them otherwise among its phases. "
            "Another version of Treecast may have made this run."
        )
    links = [
        pair(int(topology.tails[link.index]), int(topology.heads[link.index]))
        for link in again.links
    ]
    return Recording(recorder.steps, recorder.loads, in_payloads, links, notes)


class _Recorder(io.TextIOBase):
    """Takes the trace's CSV as it is written, and keeps no more than one step of it."""

    def __init__(self, tree: Tree, positions: Sequence[int], scene: Scene) -> None:
        self.steps: list[ReplayStep] = []
        self.loads: Counter[Pair] = Counter()
        self._positions, self._scene = positions, scene
        self._unread = ""
        self._random = random.Random(0)
        long = tree.rounds > MAX_SINGLE_ROUNDS
        self._widths = {
            phase.name: max(1, -(-phase.rounds // _STEPS_PER_PHASE)) if long else 1
            for phase in tree.phases
        }
        self._most_shown = None if tree.messages <= MAX_MESSAGES_IN_FULL else _MOST_SHOWN_IN_A_STEP
        self._shown = 0

    def write(self, text: str) -> int:
        self.writelines([text])
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:  # type: ignore[override]
        *whole, self._unread = "".join([self._unread, *lines]).split("\n")
        for (number, phase), rows in groupby((row.split(",") for row in whole), itemgetter(0, 1)):
            if number != "round":
                self._add_round(self._step_for(int(number), phase), int(number), list(rows))

    def finish(self) -> list[str]:
        """Ends the last step, and returns notes on what was summarised."""
        self._end_step()
        return self._notes()

    def _end_step(self) -> None:
        if not self.steps:
            return
        step = self.steps[-1]
        step.groups, step.styles = self._scene.take_changes()
        self.loads.update(pair(*ends) for ends in step.shown)
        if self._most_shown is None:
            return
        # In random order, any first part is a fair sample.
        step.shown = self._random.sample(step.shown, min(len(step.shown), self._most_shown))
        self._shown += len(step.shown)
        while self._shown > _MOST_SHOWN:
            self._most_shown = self._most_shown * 3 // 4
            for earlier in self.steps:
                del earlier.shown[self._most_shown :]
            self._shown = sum(len(earlier.shown) for earlier in self.steps)

    def _notes(self) -> list[str]:
        notes = []
        if long := [f"{width:,} in {name}" for name, width in self._widths.items() if width > 1]:
            notes.append(
                f"Summarised: a step joins several rounds ({', '.join(long)}), "
                "and its bar shows the busiest."
            )
        if self._most_shown is not None:
            notes.append(
                f"Summarised: a step shows at most {self._most_shown:,} of its messages, "
                "without their contents. Counts and colours come from all of them."
            )
        return notes

    def _step_for(self, number: int, phase: str) -> ReplayStep:
        step = self.steps[-1] if self.steps else ReplayStep("", 0)
        if phase != step.phase or number >= step.first_round + self._widths.get(phase, 1):
            self._end_step()
            if phase != step.phase:
                self._scene.enter(phase)
            self.steps.append(step := ReplayStep(phase, number))
        return step

    def _add_round(self, step: ReplayStep, number: int, rows: list[list[str]]) -> None:
        positions, rules = self._positions, self._scene.rules
        ends = [(positions[int(row[2])], positions[int(row[3])]) for row in rows]
        payloads = [row[5] for row in rows]
        kinds = [payload.partition(" ")[0] for payload in payloads]
        step.rounds[number] += len(rows)
        step.kinds.update(kinds)
        step.shown += ends
        if self._most_shown is None:
            step.payloads += payloads
        for (sender, receiver), kind, payload in zip(ends, kinds, payloads, strict=True):
            if rule := rules.get(kind):
                for part in payload.split("; "):  # A widened message has several, of one kind.
                    rule(sender, receiver, part)
