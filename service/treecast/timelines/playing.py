"""The one path from a request to a timeline: check all, set up, play each event, verify."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from treecast.errors import (
    BudgetExceededError,
    CancelledError,
    InvalidInputError,
    VerificationError,
)
from treecast.names import find_nodes
from treecast.options import Control, Options, Progress
from treecast.solving.prepared import NS_PER_MS
from treecast.solving.request import check_options, validate
from treecast.timelines.central import make_planner
from treecast.timelines.network import ChangingNetwork
from treecast.timelines.options import FRESH_ALGORITHM, TimelineOptions
from treecast.timelines.result import Step, Timeline, top_down
from treecast.timelines.script import ResolvedEvent, Script, write_script
from treecast.timelines.strategies import own_program
from treecast.timelines.tracing import csv_writer
from treecast.topology import Topology
from treecast.tree import Tree, TreeLink
from treecast_emulator.errors import OverBudgetError, RuleViolationError
from treecast_emulator.registry import PROTOCOLS, Protocol
from treecast_emulator.timelines.engine import Conditions, Engine, Scenario, SentMessage, everywhere
from treecast_emulator.timelines.rerun_engine import RerunEngine
from treecast_emulator.timelines.strategies.controller import with_controller_at
from treecast_emulator.timelines.strategies.dst_live import DstLive
from treecast_emulator.timelines.strategies.pim import Pim


def compute_timeline(
    topology: Topology,
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    events: Iterable[Any],
    options: TimelineOptions,
    control: Control,
) -> Timeline:
    return Player(topology, source, receivers, events, options, control).play_all()


def find_group(
    topology: Topology, source: Hashable | None, receivers: Iterable[Hashable] | None
) -> tuple[int, list[int]]:
    """The positions of the source and the receivers, by the rules of `solve`."""
    request = validate(topology, source, receivers, Options(algorithm="spt"))
    positions = request.prepared.positions
    if topology.down_nodes is not None and topology.down_nodes[positions[request.source]]:
        raise InvalidInputError("the source is down at the start", "source")
    return positions.item(request.source), positions[request.receivers].tolist()


class Player:
    """Making one checks the whole request, and runs nothing."""

    def __init__(
        self,
        topology: Topology,
        source: Hashable | None,
        receivers: Iterable[Hashable] | None,
        events: Iterable[Any],
        options: TimelineOptions,
        control: Control,
    ) -> None:
        options.check()
        self._fresh = Options(algorithm=FRESH_ALGORITHM, symmetrize=options.symmetrize)
        self._first = replace(self._fresh, algorithm=options.algorithm or FRESH_ALGORITHM)
        shared: dict[str, Any] = {n: getattr(options, n) for n in ("loss", "seed", "max_messages")}
        check_options(replace(self._first, **shared))
        if self._first.algorithm not in PROTOCOLS or not _can_rerun(
            PROTOCOLS[self._first.algorithm]
        ):
            usable = ", ".join(name for name, each in PROTOCOLS.items() if _can_rerun(each))
            raise InvalidInputError(f"rerun can run {usable}", "algorithm")
        root, self.receivers = find_group(topology, source, receivers)
        self.seat = root
        """Where the controller is, if there is one."""
        if options.controller is not None:
            (self.seat,) = find_nodes(topology, [options.controller], "controller")
        self.script: Script = write_script(
            topology, root, self.receivers, events, symmetric=options.symmetrize is None
        )
        self.network = ChangingNetwork(self.script, root, self.receivers, options)
        self.options = options
        built_in = Pim if options.strategy == "pim" else DstLive
        self._program = own_program(options.strategy) or built_in
        """What the nodes run, unless the strategy is `rerun` or `controller`."""
        self.steps: list[Step] = []
        """As they stood when the next event came, the first tree first. Counts may yet grow."""
        self.start_ns = 0
        self._control = control
        self._phase = "setting up"
        self._messages = 0
        self._open_event: dict[str, Any] = {}
        self._first_messages = self._late = 0

    def play_all(self) -> Timeline:
        self.set_up()
        for change in self.script.changes:
            self.play(change)
        return self.finish()

    def set_up(self, trace: Callable[[SentMessage], None] | None = None) -> None:
        """`trace` is given the messages of the events, and not those of setting up."""
        options, network = self.options, self.network
        tree = self._build(self._first, strict=True)
        assert tree
        links = None if self._program.builds_first_tree else network.parent_links(tree)
        self._first_messages = 0 if links is None else tree.messages
        conditions = Conditions(
            detection_ns=round(options.detection_ms * NS_PER_MS),
            loss=options.loss,
            seed=int(options.seed),
            max_messages=options.max_messages,
            monitor=self._monitor,
        )
        self.engine = self._make_engine(network.scenario, conditions, links)
        with _public_errors():
            self.engine.set_up(links)
        self.start_ns = self.engine.agenda.now
        if self._control.trace:
            trace = csv_writer(self._control.trace, network, self.start_ns)
        self.engine.conditions = replace(conditions, trace=trace)

    def wait(self, at_ms: float | None = None) -> Step:
        """Run until then, or until the network is quiet, and close the step that is open."""
        engine = self.engine
        if len(self.steps) < len(engine.causes):
            due = None if at_ms is None else self.start_ns + round(at_ms * NS_PER_MS)
            self._late += due is not None and due < engine.agenda.now
            with _public_errors():
                self.steps.append(self._observe(settled=engine.run(due)))
        return self.steps[-1]

    def play(self, change: ResolvedEvent) -> None:
        engine, network = self.engine, self.network
        self.wait(change.event.get("at_ms"))
        self._phase, self._open_event = f"event {len(self.steps)}", change.event
        timed = change.event.get("at_ms") is not None
        if change.what == "member" and change.target == network.source:
            engine.begin_event(timed)
            return
        network.apply(change)
        with _public_errors():
            engine.begin_event(timed)
            if change.what == "member":
                engine.set_member(network.ids[change.target], change.value)
            elif change.what == "node":
                for former in change.former_links:
                    if former in network.link_numbers:
                        engine.set_link(network.link_numbers[former], False)
                engine.set_node(network.ids[change.target], change.value)
            elif (link := network.link_numbers.get(change.target)) is None:
                pass  # A self-loop or a one-way link, which carries nothing here.
            elif change.what == "link":
                engine.set_link(link, change.value)
            else:
                engine.set_cost(link, network.scaled_costs([change.target])[0])

    def finish(self) -> Timeline:
        self.wait()
        packets = self.engine.packets
        packets.give_up(self.engine.causes[-1].at_ns)
        steps: list[Step] = []
        for step, cause in zip(self.steps, self.engine.causes, strict=True):
            outages = packets.outages.get(cause.number, {})
            counted = replace(
                step,
                at_ms=max(0, cause.at_ns - self.start_ns) / NS_PER_MS,
                settle_ms=(cause.last_ns - cause.at_ns) / NS_PER_MS if steps else 0.0,
                messages=cause.messages + (0 if steps else self._first_messages),
                overhead_messages=cause.overhead_messages,
                lost_messages=cause.lost_messages,
                outages={self._name(node): outages[node] / NS_PER_MS for node in sorted(outages)},
            )
            steps.append(counted)
        nodes = self.network.topology.nodes
        notes = [*self.network.notes, *self.script.notes]
        if self._late:
            notes.append(f"events that came after their at_ms, behind one without: {self._late:,}")
        joined = (one.target for one in self.script.changes if one.what == "member" and one.value)
        ever = sorted({*self.receivers, *joined} - {self.network.source})
        return Timeline(
            strategy=str(self.options.strategy),
            source=nodes[self.network.source],
            receivers=tuple(nodes[node] for node in self.receivers),
            initial=steps[0],
            steps=tuple(steps[1:]),
            notes=tuple(notes),
            dark_ms={nodes[n]: packets.dark_ns[self.network.ids[n]] / NS_PER_MS for n in ever},
        )

    def _observe(self, settled: bool) -> Step:
        network, stream = self.network, self.engine.stream
        links = [network.tree_link(parent, link) for parent, _, link in stream.tree()]
        before = {link.index for link in self.steps[-1].links} if self.steps else set()
        fresh = self._build(self._fresh)
        step = Step(
            event=self._open_event,
            settled=settled,
            unreached=tuple(map(self._name, stream.dark)),
            links=top_down(network.topology.nodes[network.source], links),
            links_changed=len(before ^ {link.index for link in links}),
            cost=network.total(links),
            missing_cost=network.total(_missing_links(links, fresh)) if fresh else 0,
            fresh_cost=fresh.cost if fresh else 0,
            fresh_messages=fresh.messages if fresh else 0,
            at_ms=math.nan,
            settle_ms=math.nan,
            messages=0,
            overhead_messages=0,
            lost_messages=0,
            outages={},
        )
        # A controller that is cut off mends nothing, and that is a result and no fault.
        if settled and fresh and self.engine.joins_source(self.network.ids[self.seat]):
            _verify(step, fresh)
        return step

    def _name(self, node_id: int) -> Hashable:
        return self.network.topology.nodes[self.network.positions[node_id]]

    def _build(self, options: Options, strict: bool = False) -> Tree | None:
        def report(progress: Progress) -> None:
            if progress.compiling and self._control.progress:
                self._control.progress(progress)

        own = replace(self._control, trace=None, progress=self._control.progress and report)
        return self.network.fresh_tree(options, own, strict)

    def _monitor(self, messages: int) -> None:
        control = self._control
        if control.cancelled and control.cancelled():
            raise CancelledError(f"the timeline was cancelled at {self._phase}")
        if control.deadline is not None and time.monotonic() > control.deadline:
            raise CancelledError(f"the deadline passed at {self._phase}")
        if control.progress:
            control.progress(Progress(self._phase, 0, messages))

    def _make_engine(
        self, scenario: Scenario, conditions: Conditions, tree: list[int] | None
    ) -> Engine:
        if self.options.strategy == "rerun":
            return RerunEngine(scenario, self._first.algorithm, conditions)
        if self.options.strategy == "controller" and tree:
            seat = self.network.ids[self.seat]
            silent = replace(self._control, trace=None, progress=None)
            planner = make_planner(scenario, self.options, silent)
            return Engine(scenario, with_controller_at(seat, scenario, planner, tree), conditions)
        return Engine(scenario, everywhere(self._program), conditions)


def _missing_links(links: list[TreeLink], fresh: Tree) -> Iterator[TreeLink]:
    """Those of the fresh tree that would connect the receivers which the links do not reach."""
    reached = {fresh.source, *(link.child for link in links)}
    uplinks = {link.child: link for link in fresh.links}
    for receiver in fresh.receivers:
        node = receiver
        while node not in reached:
            reached.add(node)
            yield uplinks[node]
            node = uplinks[node].parent


def _verify(step: Step, fresh: Tree) -> None:
    children = {link.child for link in step.links}
    leaves = children - {link.parent for link in step.links}
    for nodes, fault in (
        (set(fresh.receivers) - children, "it misses the receiver {!r}, which is in reach"),
        (leaves - set(fresh.receivers), "its branch to {!r} serves no receiver"),
    ):
        if nodes:
            raise VerificationError(
                f"after {dict(step.event) or 'setting up'} the nodes went quiet with a wrong tree: "
                + fault.format(min(nodes, key=str))
            )


@contextmanager
def _public_errors() -> Iterator[None]:
    try:
        yield
    except OverBudgetError as error:
        raise BudgetExceededError(str(error)) from None
    except RuleViolationError as error:
        raise VerificationError(f"the strategy broke a rule of the model: {error}") from error


def _can_rerun(protocol: Protocol) -> bool:
    """Whether it runs over the network's own links, whichever of them fail."""
    return not (protocol.clique or protocol.all_to_all or protocol.one_way)
