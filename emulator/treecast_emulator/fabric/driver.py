"""Runs one stage's loop to its end, seeing to whatever makes it pause."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from treecast_emulator.errors import BandwidthError, OutOfRangeError, RuleViolationError
from treecast_emulator.fabric import control as pauses
from treecast_emulator.fabric import delivery, events
from treecast_emulator.fabric.cells import NO_CELLS, Pool
from treecast_emulator.fabric.control import Report
from treecast_emulator.fabric.node import NEVER
from treecast_emulator.fabric.program import Program
from treecast_emulator.fabric.records import Record
from treecast_emulator.fabric.variables import Variables
from treecast_emulator.fabric.wiring import Wiring
from treecast_emulator.interpreting import LAST_PORT_USED, OUT_OF_RANGE

_INTERPRETED_FUEL = 1 << 9
_OVERSENDS = {
    pauses.TOO_MANY_MESSAGES: "more messages than a link carries",
    pauses.TOO_MANY_WORDS: "more words than its kind of message has",
    pauses.WORD_TOO_WIDE: "a word that is negative or wider than the word size (here {bits} bits, "
    "so 0 to {most:,}; for more, call fabric.widen_words(bits) before the first stage)",
}
_OTHER_FAULTS = {
    pauses.NO_SUCH_PORT: "sent on a port that it does not have",
    pauses.NO_SUCH_KIND: "sent a kind of message that its program does not declare",
    pauses.PAST_THE_END: "was still busy when the stage had ended",
    pauses.BAD_ALARM: "asked for a round outside the rest of the stage",
    pauses.BAD_FINISH: "named an end of the stage that is past, or is not the other nodes'",
}


class Limits(NamedTuple):
    fuel: int
    last_round: int = NEVER
    round_budget: int = NEVER
    rounds_before: int = 0
    """Of earlier stages, so that an error can name the round."""


class Driver:
    """One set of node variables, and the means to run programs over them."""

    def __init__(
        self, wiring: Wiring, nodes: Variables, ports: Variables, interpreted: bool
    ) -> None:
        self.wiring = wiring
        self.nodes = nodes
        self.ports = ports
        self._interpreted = interpreted
        self._warned = False
        self.pools: dict[type[Record], Pool] = {}

    def drive(
        self,
        program: Program,
        machine: Any,
        limits: Limits,
        look: Callable[[Report], int],
    ) -> tuple[Any, Report]:
        """Run until the network is quiet. The machine is returned too, as it may have grown.

        `look` is called at each pause on the way, and returns the fuel to go on with.
        """
        node_layout, port_layout, cell_layout = program.layouts
        nodes, ports = self.nodes.pack(node_layout), self.ports.pack(port_layout)
        pool = None
        if cell_layout is not None:
            if cell_layout not in self.pools:
                self.pools[cell_layout] = Pool(cell_layout, len(nodes), len(ports))
            pool = self.pools[cell_layout]

        views: Any = events.mail_views if program.asynchronous else delivery.mail_views
        mail = views(machine, program.messages)
        kernel, (fuel, last_round, round_budget, rounds_before) = program.kernel, limits
        fresh, loop = True, kernel.interpret if self._interpreted else kernel.compiled or kernel
        while True:
            memory = (pool.leases, pool.cells) if pool else (NO_CELLS, NO_CELLS)
            if self._interpreted or not kernel.compiled:
                fuel = min(fuel, _INTERPRETED_FUEL)
            try:
                state = loop(
                    fresh, fuel, last_round, round_budget, machine, nodes, ports, *mail, *memory
                )
            except IndexError as error:
                if error.args != (OUT_OF_RANGE,):
                    raise
                node, number = self._place_of_fault(machine.control[0], rounds_before)
                raise OutOfRangeError(
                    f"node {node} used an index outside its own ports, inbox or cells, "
                    f"in round {number}"
                ) from error
            finally:
                if LAST_PORT_USED[0]:
                    self._warn_of_last_port(program)
            report = Report._make(state)
            if report.pause == pauses.QUIET:
                return machine, report
            if report.pause >= pauses.NO_SUCH_PORT:
                raise self._fault(machine.control[0], rounds_before)
            fresh, fuel = False, look(report)
            if report.pause == pauses.OUT_OF_CELLS and pool:
                pool.grow()
            elif report.pause == pauses.OUT_OF_MAIL:
                machine = events.enlarged(machine)
                mail = views(machine, program.messages)

    def _warn_of_last_port(self, program: Program) -> None:
        LAST_PORT_USED[0] = 0
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"a node program in {program.start.__module__} used ports[-1], the node's last "
                "port. NO_PORT is -1 too: test for it first, or write ports[len(ports) - 1]",
                stacklevel=1,
            )

    def _place_of_fault(self, control: Any, rounds_before: int) -> tuple[int, int]:
        return int(self.wiring.ids[control["node"]]), rounds_before + int(control["round"]) + 1

    def _fault(self, control: Any, rounds_before: int) -> RuleViolationError:
        wiring, fault, seat = self.wiring, int(control["pause"]), control["node"]
        node, number = self._place_of_fault(control, rounds_before)
        if fault in _OVERSENDS:
            far = wiring.wires["far_node"][wiring.first_ports[seat] + control["port"]]
            bits = int(control["word_bits"])
            cause = _OVERSENDS[fault].format(bits=bits, most=2**bits - 1)
            return BandwidthError(cause, node, int(wiring.ids[far]), number)
        return RuleViolationError(f"node {node} {_OTHER_FAULTS[fault]}, in round {number}")
