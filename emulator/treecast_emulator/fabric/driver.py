"""Runs one stage's loop to its end, seeing to whatever makes it pause."""

from collections.abc import Callable
from typing import Any

from treecast_emulator.compiling import on_compile
from treecast_emulator.errors import BandwidthError, RuleViolationError
from treecast_emulator.fabric import control as pauses
from treecast_emulator.fabric import events
from treecast_emulator.fabric.cells import NO_CELLS, Pool
from treecast_emulator.fabric.messages import WORD_COUNT_BITS
from treecast_emulator.fabric.program import Program
from treecast_emulator.fabric.records import Record, with_attributes
from treecast_emulator.fabric.variables import Variables
from treecast_emulator.fabric.wiring import Wiring

_OVERSENDS = {
    pauses.TOO_MANY_MESSAGES: "more messages than a link carries",
    pauses.TOO_MANY_WORDS: "more words than its kind of message has",
    pauses.WORD_TOO_WIDE: "a word that is negative or wider than the word size",
}
_OTHER_FAULTS = {
    pauses.NO_SUCH_PORT: "sent on a port that it does not have",
    pauses.NO_SUCH_KIND: "sent a kind of message that its program does not declare",
    pauses.PAST_THE_END: "was still busy when the stage had ended",
    pauses.BAD_ALARM: "asked for a round outside the rest of the stage",
    pauses.BAD_FINISH: "named an end of the stage that is past, or is not the other nodes'",
}


class Driver:
    """One set of node variables, and the means to run programs over them."""

    def __init__(
        self, wiring: Wiring, nodes: Variables, ports: Variables, interpreted: bool
    ) -> None:
        self.wiring = wiring
        self.nodes = nodes
        self.ports = ports
        self._interpreted = interpreted
        self._pools: dict[type[Record], Pool] = {}

    def drive(
        self,
        program: Program,
        machine: Any,
        rounds_before: int,
        look: Callable[[Any, bool], int],
    ) -> Any:
        """Run until the network is quiet, and return the machine, which may have grown.

        `look(machine, compiling)` is called at each pause, and returns the fuel to go on with.
        """
        node_layout, port_layout, cell_layout = program.layouts
        nodes, ports = self.nodes.pack(node_layout), self.ports.pack(port_layout)
        control = machine.control[0]
        control["kind_limit"] = len(program.messages.kinds) << WORD_COUNT_BITS
        pool = None
        if cell_layout is not None:
            if cell_layout not in self._pools:
                self._pools[cell_layout] = Pool(cell_layout, len(nodes))
            pool = self._pools[cell_layout]
            control["cells_used"] = pool.used

        fresh = True
        while True:
            memory = (pool.leases, pool.cells) if pool else (NO_CELLS, NO_CELLS)
            arrays = (nodes, ports, machine.mail.view(program.messages.dtype), *memory)
            if self._interpreted:
                plain = type(machine)(*map(with_attributes, machine))
                program.interpreted(fresh, plain, *map(with_attributes, arrays))
            else:
                if not program.compiled.overloads:  # type: ignore[attr-defined]
                    on_compile(program.compiled, lambda: look(None, True))
                program.compiled(fresh, machine, *arrays)
            fresh = False
            pause = int(control["pause"])
            if pool:
                pool.used = int(control["cells_used"])
            if pause >= pauses.NO_SUCH_PORT:
                raise self._fault(control, rounds_before)
            control["fuel"] = look(machine, False)
            if pause == pauses.QUIET:
                return machine
            if pause == pauses.OUT_OF_CELLS and pool:
                pool.grow()
            elif pause == pauses.OUT_OF_MAIL:
                machine = events.enlarged(machine)
                control = machine.control[0]

    def _fault(self, control: Any, rounds_before: int) -> RuleViolationError:
        wiring, fault, seat = self.wiring, int(control["pause"]), control["node"]
        node, number = int(wiring.ids[seat]), rounds_before + int(control["round"]) + 1
        if fault in _OVERSENDS:
            far = wiring.wires["far_node"][wiring.first_ports[seat] + control["port"]]
            return BandwidthError(_OVERSENDS[fault], node, int(wiring.ids[far]), number)
        return RuleViolationError(f"node {node} {_OTHER_FAULTS[fault]}, in round {number}")
