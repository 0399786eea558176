"""A node program, and its place in an engine's loop."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args, get_type_hints

from treecast_emulator.compiling import Kernel, cached_kernel, inline
from treecast_emulator.errors import RuleViolationError
from treecast_emulator.fabric import events, lockstep
from treecast_emulator.fabric.control import Handlers
from treecast_emulator.fabric.intrinsics import (
    checked_ports,
    checked_window,
    two_ended_window,
    window,
)
from treecast_emulator.fabric.messages import WORD_COUNT_BITS, Messages
from treecast_emulator.fabric.records import Record
from treecast_emulator.fabric.send_checks import warn_of_missing_words, with_declared_kinds

Handler = Callable[..., None]


def _ignore(*_: Any) -> None:
    """The step of a program that sends nothing."""


@dataclass(frozen=True, eq=False)
class Program:
    """What every node runs in one stage.

    `start(me, ports, out)` is each node's first step. `step(me, ports, inbox, out)` follows
    whenever it has mail or its alarm rings. The annotations of `start` give the layouts.
    A program with no messages only computes, and takes no round.
    """

    start: Handler
    step: Handler = _ignore
    messages: Messages = Messages()  # noqa: RUF009
    cells: Callable[..., int] | None = None
    """`cells(me, ports, inbox)` says how many cells of private memory the next step needs.
    Both handlers then take them as a last argument, `cells`."""
    asynchronous: bool = False
    """It needs no rounds: it steps once for each message, whenever that arrives."""
    check_indexes: bool | None = None
    """Compiled code raises on an index outside the node's own ports, inbox or cells. By default
    it does in every program but Treecast's own, and interpreted code always does. A negative
    index counts from the end; the checks warn of `ports[-1]`, which may be `ports[NO_PORT]`."""

    @cached_property
    def layouts(self) -> tuple[type[Record], type[Record], type[Record] | None]:
        """Of the node, a port and a cell."""
        hints = get_type_hints(self.start)

        def layout(name: str, annotation: str) -> type[Record]:
            found = hints.get(name) if name == "me" else [*get_args(hints.get(name)), None][0]
            if not (isinstance(found, type) and issubclass(found, Record)):
                raise RuleViolationError(
                    f"the handler {self.start.__name__} needs the parameter `{name}: {annotation}`"
                    ", with a subclass of Record of your own: that annotation gives the layout"
                )
            return found

        node, port = layout("me", "YourNode"), layout("ports", "Rows[YourPort]")
        return node, port, layout("cells", "Rows[YourCell]") if self.cells else None

    @cached_property
    def kernel(self) -> Kernel:
        """Internal: the loop over the nodes' steps."""
        for handler in (self.start, self.step, self.cells):
            if handler is not None:
                inline(handler)
        module = self.start.__module__
        ours = module.partition(".")[0] in ("treecast", "treecast_emulator")
        checked = not ours if self.check_indexes is None else self.check_indexes
        # Our own programs use no negative index, and so are spared the test for one.
        unchecked = window if ours else two_ended_window
        name = f"{module.rpartition('.')[2]}_{self.start.__name__}"
        name += "_async" * self.asynchronous + "_checked" * checked
        start, step = self.start, self.step
        if not ours:
            warn_of_missing_words((start, step), self.messages)
        if checked and self.messages.kinds:
            start = with_declared_kinds(start, 2, self.messages)
            step = with_declared_kinds(step, 3, self.messages)
        handlers = Handlers(
            start,
            step,
            self.cells or _ignore,
            self.cells is not None,
            checked_ports if checked else unchecked,
            checked_window if checked else unchecked,
            len(self.messages.kinds) << WORD_COUNT_BITS,
        )
        loop = (events if self.asynchronous else lockstep).loop_for(handlers)
        return cached_kernel(loop, name, [__name__, module], pauses=True, _nrt=False)
