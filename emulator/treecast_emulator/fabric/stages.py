"""The fabric as a protocol sees it: run a stage, read what all nodes agree on, run the next."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treecast_emulator.arrays import filled
from treecast_emulator.errors import (
    BandwidthError,
    EmulationError,
    OverBudgetError,
    RuleViolationError,
)
from treecast_emulator.fabric import delivery, givens
from treecast_emulator.fabric.control import FUEL, ROUND_OVER, Report
from treecast_emulator.fabric.driver import Driver, Limits
from treecast_emulator.fabric.node import NEVER
from treecast_emulator.fabric.program import Program
from treecast_emulator.fabric.records import Record
from treecast_emulator.fabric.settings import PhaseCount, Settings, TraceRow
from treecast_emulator.fabric.timing import Timekeeper
from treecast_emulator.fabric.trace import arrival_ports, trace_rows
from treecast_emulator.fabric.variables import MANY_ROWS
from treecast_emulator.fabric.wiring import Wiring
from treecast_emulator.network import BARRED, Network

MAX_WORD_BITS = 62


def word_bits_of(network: Network, wiring: Wiring) -> int:
    """The size of a word in a component: enough for a node's ID, or for a sum of n link costs."""
    return max(3, (network.node_count * max(1, wiring.max_cost)).bit_length())


class Fabric:
    """One run on the source's component; no message could reach the other nodes.

    Each node starts out knowing `id`, `is_source` and `is_member`, and at each port `cost`
    (outward) and `cost_in`. The source alone may ask for `told_receiver_count`.

    `inputs` adds variables, each with a value for every node of the
    network. Variables last from stage to stage, by name.
    """

    def __init__(
        self,
        network: Network,
        source: int,
        receivers: ArrayLike | Sequence[int] = (),
        settings: Settings | None = None,
        *,
        inputs: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self._network = network
        self._settings = settings = settings or Settings()
        wiring, nodes, ports = givens.place_nodes(
            network, source, receivers, settings, inputs or {}
        )
        self._wiring = wiring
        self._driver = Driver(wiring, nodes, ports, settings.interpreted)
        self._machine = delivery.build(wiring, settings.parts_per_message)
        self._timekeeper = None
        if settings.loss and not settings.delays:
            raise ValueError("`Settings.loss` needs `Settings.delays`")
        if settings.one_way and settings.delays and (ports.column("cost") == BARRED).any():
            raise ValueError("the synchronizer needs to answer against the arrows")
        if settings.delays:
            self._timekeeper = Timekeeper(network, wiring, settings, self._look)

        self.word_bits = max(word_bits_of(network, wiring), settings.least_word_bits)
        """A word holds a node ID or a sum of n link costs."""
        if settings.one_way:  # A tail knows a link only by its port, so that has to fit too.
            self.word_bits = max(self.word_bits, wiring.max_degree.bit_length())
        self._machine.control["word_bits"] = self.word_bits
        self._machine.control["watched"] = bool(
            settings.trace or self._timekeeper or settings.one_way
        )
        self._against_arrows = givens.hide_costs_from_tails(ports) if settings.one_way else None
        self.parts_per_message = settings.parts_per_message
        self._phases: dict[str, PhaseCount] = {}
        self._phase = PhaseCount("main")
        self._rounds = self._messages = 0
        self._stage_rounds = self._stage_messages = 0
        self._max_rounds = NEVER if settings.max_rounds is None else settings.max_rounds
        self._max_messages = NEVER if settings.max_messages is None else settings.max_messages
        self._played = 0
        """The rounds of this stage that the synchronizer has been through."""
        self._over = self._may_go_quiet = False
        self.free_barriers: list[str] = []
        """Each way in which the run used what no node knows. Its counts are then too low."""
        self._barrier_if_resumed = ""

    def widen_words(self, bits: int) -> None:
        """Before the first stage: let a word have at least this many bits, and pay for them."""
        if self._rounds or self._messages or self._over:
            raise RuleViolationError("words can be widened only before the first round")
        if not 0 < bits <= MAX_WORD_BITS:
            raise ValueError(f"a word has from 1 to {MAX_WORD_BITS} bits, not {bits}")
        self._machine.control["word_bits"] = self.word_bits = max(self.word_bits, int(bits))

    def phase(self, name: str) -> None:
        """Count the stages that follow under this name."""
        self._phase = self._phases.setdefault(name, PhaseCount(name))

    def run(self, program: Program, rounds: int | None = None) -> int:
        """Run a stage, and return its length, which every node knows.

        It lasts `rounds`, which the caller works out from `agreed` values. Otherwise the nodes
        must all name its end with `finish_at`. An asynchronous stage has no common end: if
        another is to follow, each node must `finish` it.
        """
        if self._over:
            raise RuleViolationError(
                "no stage may follow the last, or a look at the nodes' own variables"
            )
        if self._barrier_if_resumed:
            self._note_free_barrier(self._barrier_if_resumed)
            self._barrier_if_resumed = ""
        try:
            return self._run_stage(program, rounds)
        except EmulationError:
            self._barrier_if_resumed = f"a stage followed an error in phase {self._phase.name}"
            raise

    def run_last(self, program: Program) -> None:
        """Run a last stage, which ends when its last message has arrived.

        Nothing follows, so no node has to know of the end, and some may never be woken.
        """
        self._may_go_quiet = True
        self.run(program)
        self._end()

    def _run_stage(self, program: Program, rounds: int | None) -> int:
        self._phases.setdefault(self._phase.name, self._phase)
        self._played = 0
        if program.asynchronous:
            report = self._run_events(program)
            length = report.round
            if report.finished_nodes < len(self._wiring.ids):
                self._barrier_if_resumed = (
                    f"a stage followed one of phase {self._phase.name} that only went quiet"
                )
        else:
            report, length = self._run_rounds(program, rounds if program.messages.kinds else 0)
        self._end_stage(length, report.messages, report.bits)
        if self._timekeeper and not program.asynchronous:
            self._play_idle_rounds(length)
        return length

    def agreed(self, name: str) -> int:
        """The value of a node variable that is the same at every node."""
        values = self._driver.nodes.columns[name]
        if not isinstance(values, np.ndarray):
            return int(values)
        if values.tobytes() != values[:1].tobytes() * len(values):
            # If anyone lives to read this, the error was caught, and served as a global test.
            self._note_free_barrier(f"the error of agreed({name!r}) was caught")
            raise RuleViolationError(f"the nodes do not all hold the same {name}")
        return int(values[0])

    def assign(self, **values: int) -> None:
        """Each node sets these variables to constants, or to what follows from `agreed` values."""
        self._driver.nodes.assign({name: int(value) for name, value in values.items()})

    def assign_ports(self, **values: int) -> None:
        """As `assign`, at each port."""
        self._driver.ports.assign({name: int(value) for name, value in values.items()})

    def copy(self, **sources: str) -> None:
        """Each node copies one of its own variables to another: `copy(target="source")`."""
        self._driver.nodes.copy(sources)

    def copy_ports(self, **sources: str) -> None:
        """As `copy`, at each port."""
        self._driver.ports.copy(sources)

    def read(self, name: str, absent: int = -1) -> NDArray[np.int64]:
        """End the run, and return a node variable by ID; `absent` outside the component."""
        self._end()
        values = filled(self._network.node_count, absent)
        values[self._wiring.ids] = self._driver.nodes.column(name)
        return values

    def read_links(self, name: str) -> NDArray[np.int32]:
        """End the run, and return the link that each node's port variable names, or -1."""
        self._end()
        wiring, ports = self._wiring, self._driver.nodes.column(name)
        degrees = wiring.first_ports[1:] - wiring.first_ports[:-1]
        if len(beyond := wiring.ids[ports >= degrees]):
            raise RuleViolationError(f"node {beyond[0]} holds a port that it lacks as its {name}")
        links = filled(self._network.node_count, -1, np.int32)
        named = (ports >= 0).nonzero()[0]
        links[wiring.ids[named]] = wiring.links[wiring.first_ports[named] + ports[named]]
        return links

    def read_ends(self, name: str) -> NDArray[np.int64]:
        """End the run, and count for each link the ends at which a port flag is set."""
        self._end()
        flagged = self._wiring.links[self._driver.ports.column(name) != 0]
        return np.bincount(flagged, minlength=self._network.link_count)

    def read_ports(self, name: str) -> list[list[int]]:
        """End the run, and return a port variable: a list for each node, by port."""
        return self._by_node(self._wiring.split(self._driver.ports.column(name)))

    def read_neighbours(self) -> list[list[int]]:
        """End the run, and return where the ports lead: a list for each node, by port."""
        return self._by_node(self._wiring.split(self._wiring.neighbours()))

    def read_cells(self, layout: type[Record], name: str) -> list[list[int]]:
        """End the run, and return a field of the cells that each node asked for."""
        if layout not in self._driver.pools:
            raise KeyError(f"no program with cells of the layout {layout.__name__} has run")
        return self._by_node(self._driver.pools[layout].values(name))

    def link_messages(self) -> NDArray[np.int64]:
        """End the run, and return the messages that each link carried, both ways together."""
        self._end()
        wiring = self._wiring
        loads = np.zeros(self._network.link_count, np.int64)
        np.add.at(loads, wiring.links, wiring.wires["load"])
        return loads

    def timing(self) -> tuple[int, int, int] | None:
        """End an asynchronous run: its nanoseconds, and the synchronizer's messages and bits."""
        self._end()
        keeper = self._timekeeper
        return (keeper.now_ns, keeper.overhead_messages, keeper.overhead_bits) if keeper else None

    def reliability(self) -> tuple[int, int, int]:
        """End the run: acknowledgements and retransmissions, their bits, and the frames lost."""
        self._end()
        return self._timekeeper.reliability if self._timekeeper else (0, 0, 0)

    @property
    def phases(self) -> list[PhaseCount]:
        if self._messages:
            self._barrier_if_resumed = self._barrier_if_resumed or (
                "a stage followed a look at the counts of messages"
            )
        return list(self._phases.values())

    def _by_node(self, lists: list[list[int]]) -> list[list[int]]:
        self._end()
        by_node = dict(zip(self._wiring.ids.tolist(), lists, strict=True))
        return [by_node.get(node, []) for node in range(self._network.node_count)]

    def _note_free_barrier(self, use: str) -> None:
        if use not in self.free_barriers:
            self.free_barriers.append(use)

    def _carry(self, rows: list[TraceRow]) -> None:
        """Count the messages of a virtual network, whose rounds count from this stage's start."""
        if rows:
            self._stage_rounds = rows[-1].round
            self._stage_messages += len(rows)
            self._phase.bits += sum(row.bits for row in rows)
            if trace := self._settings.trace:
                name, start = self._phase.name, self._rounds
                trace([row._replace(round=start + row.round, phase=name) for row in rows])
        self._look()

    def _end_stage(self, rounds: int, messages: int, bits: int) -> None:
        self._stage_rounds = self._stage_messages = 0
        self._rounds += rounds
        self._messages += messages
        self._phase.rounds += rounds
        self._phase.messages += messages
        self._phase.bits += bits
        self._check_budget()

    def _end(self) -> None:
        if not self._over:
            for use in self.free_barriers:
                logging.getLogger("treecast").warning("The counts rest on a free barrier: %s", use)
            if self._timekeeper:
                self._timekeeper.leave_rounds()
            del self._machine  # Its memory is better spent on reading the results.
        self._over = True

    def _run_rounds(self, program: Program, rounds: int | None) -> tuple[Report, int]:
        def look(report: Report) -> int:
            self._stage_rounds, self._stage_messages = report.round, report.messages
            if report.pause == ROUND_OVER:
                self._show_round(program, report.round)
            return self._look()

        _, report = self._driver.drive(program, self._machine, self._limits(rounds), look)
        if report.messages >= MANY_ROWS <= len(self._wiring.ids):
            self._machine = delivery.with_fresh_mail(self._machine)
        if rounds is None and self._may_go_quiet:
            return report, report.round
        if rounds is None and (unaware := len(self._wiring.ids) - report.finished_nodes):
            raise RuleViolationError(
                f"the network went quiet in phase {self._phase.name}, "
                f"but {unaware} nodes cannot know it"
            )
        return report, report.finish if rounds is None else rounds

    def _show_round(self, program: Program, number: int) -> None:
        """Hand a round's messages to the trace and the synchronizer."""
        sent = delivery.sent_this_round(self._machine, program.messages)
        if len(sent):
            self._require_arrows(sent, self._rounds + number + 1)
            self._trace(program, sent, self._rounds + number + 1)
            if self._timekeeper:
                self._play_idle_rounds(number)
                self._timekeeper.pulse(sent)
                self._played += 1

    def _require_arrows(self, sent: Any, number: int) -> None:
        if self._against_arrows is not None:
            ports = arrival_ports(self._wiring, sent)
            if len(wrong := ports[self._against_arrows[ports]]):
                node, far = self._wiring.neighbours()[wrong[0]], self._wiring.owners()[wrong[0]]
                raise BandwidthError("a message against the arrow", int(node), int(far), number)

    def _play_idle_rounds(self, until: int) -> None:
        while self._timekeeper and self._played < until:
            self._timekeeper.pulse()
            self._played += 1

    def _run_events(self, program: Program) -> Report:
        keeper = self._timekeeper
        if self._settings.one_way:
            raise ValueError("an asynchronous program cannot be held to the arrows")
        if keeper is None:
            raise ValueError("an asynchronous program needs `Settings.delays`")

        def look(report: Report) -> int:
            self._stage_rounds, self._stage_messages = report.round, report.messages
            return self._look()

        keeper.leave_rounds()
        control = keeper.machine.control[0]
        control["watched"], control["counts_load"] = self._settings.trace is not None, True
        control["word_bits"] = self.word_bits
        machine, report = self._driver.drive(program, keeper.machine, self._limits(None), look)
        keeper.machine = machine
        if self._settings.trace:
            kept = slice(machine.reserved[0], control["mail_used"])
            self._trace(program, machine.mail[kept], self._rounds + machine.rounds[kept])
        return report

    def _limits(self, rounds: int | None) -> Limits:
        last_round = NEVER if rounds is None else int(rounds)
        return Limits(self._look(), last_round, self._max_rounds - self._rounds, self._rounds)

    def _trace(self, program: Program, sent: Any, rounds: Any) -> None:
        if self._settings.trace:
            name, bits = self._phase.name, self.word_bits
            self._settings.trace(
                trace_rows(self._wiring, program.messages, sent, rounds, name, bits)
            )

    def _look(self) -> int:
        """Report progress, enforce the budget, and return the fuel for the next stretch."""
        messages_left = self._check_budget()
        if monitor := self._settings.monitor:
            rounds, messages = self._rounds + self._stage_rounds, self._stage_messages
            monitor(self._phase.name, rounds, self._messages + messages)
        return min(FUEL, messages_left + 1)

    def _check_budget(self) -> int:
        keeper = self._timekeeper
        overhead = keeper.overhead_messages + keeper.reliability[0] if keeper else 0
        messages_left = self._max_messages - self._messages - self._stage_messages - overhead
        if messages_left < 0:
            budget = f"{self._max_messages:,} messages"
        elif self._rounds + self._stage_rounds > self._max_rounds:
            budget = f"{self._max_rounds:,} rounds"
        else:
            return messages_left
        raise OverBudgetError(
            f"the run went past its budget of {budget} in phase {self._phase.name}"
        )
