"""Runs the protocol for a request, and connects it to the caller's hooks."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from treecast.errors import BudgetExceededError, CancelledError, VerificationError
from treecast.options import Control, Progress
from treecast.solving import steering
from treecast.solving.all_to_all import AllToAll
from treecast.solving.constraints import lacks_delays
from treecast.solving.directions import symmetrized
from treecast.solving.models import require_model
from treecast.solving.nearby import Part, PartTooSmallError
from treecast.solving.overlay import Clique
from treecast.solving.prepared import NS_PER_MS
from treecast.solving.request import Request
from treecast.solving.tracing import csv_writer
from treecast.tree import LinkLoad, Overlay, Phase, Timing
from treecast_emulator.emulation import emulate
from treecast_emulator.errors import OverBudgetError, RuleViolationError
from treecast_emulator.fabric import Settings


@dataclass
class ProtocolRun:
    parent_links: NDArray[np.int32]
    """Each node's link toward the source in the request's network, or -1."""
    phases: tuple[Phase, ...]
    busiest_link: LinkLoad | None
    timing: Timing | None
    overlay: Overlay | None = None
    notes: list[str] = field(default_factory=list)


def run_protocol(
    request: Request,
    control: Control,
    surcharges: NDArray[np.float64] | None = None,
    part: Part | None = None,
) -> ProtocolRun:
    """Emulate the request's protocol. `part` says that its topology is a part of a larger one."""
    require_model(request)
    options, protocol, topology = request.options, request.protocol, request.topology
    notes: list[str] = []
    monitor = _monitor(control)
    substitute = symmetrized(request, notes)
    if surcharges is not None:
        substitute = steering.steered(request, substitute, surcharges)
        notes.append(steering.NOTE)
    physical = network = substitute or request.network
    source, receivers, positions = request.source, request.receivers, request.prepared.positions
    origins = request.network.origins[substitute.origins] if substitute else network.origins
    clique = Clique(request, physical, monitor) if protocol.clique else None
    if clique:
        network, source, receivers = clique.network, clique.source, clique.receivers
        positions = positions[clique.members]
        notes.append(
            f"{protocol.name} was given the distances between the members: its counts leave out "
            "finding them, and count a message over a whole tunnel as one"
        )
    if all_to_all := AllToAll(physical) if protocol.all_to_all else None:
        network = all_to_all.network

    delays = options.delays
    if delays is None and (protocol.asynchronous or options.loss):
        known = topology.delays_ms is not None and not lacks_delays(topology, origins)
        known = known and not all_to_all
        delays = "link" if known else "random"
        notes.append("messages took " + ("the links' delays" if known else "random delays"))
    settings = Settings(
        interpreted=control.interpreted,
        delays=delays,
        seed=options.seed,
        loss=options.loss,
        parts_per_message=min(options.links_per_message, network.node_count),
        least_word_bits=part.word_bits if part else 0,
        max_rounds=options.max_rounds,
        max_messages=options.max_messages,
        monitor=monitor,
        trace=None
        if control.trace is None
        else csv_writer(
            control.trace, topology, positions, None if clique or all_to_all else origins
        ),
    )
    try:
        outcome = emulate(options.algorithm, network, source, receivers, settings)
    except OverBudgetError as error:
        if part:
            raise PartTooSmallError from None
        raise BudgetExceededError(str(error)) from None
    except RuleViolationError as error:
        raise VerificationError(f"{protocol.name} broke a rule of the model: {error}") from error
    if part:
        rim, used = part.rim[positions], outcome.link_messages > 0
        if rim[network.tails[used]].any() or rim[network.heads[used]].any():
            raise PartTooSmallError
    notes.extend(f"the counts rest on a free barrier: {use}" for use in outcome.free_barriers)

    busiest, timing, overlay = None, None, None
    if len(outcome.link_messages):
        link = outcome.link_messages.argmax()
        tail, head = positions[network.tails[link]], positions[network.heads[link]]
        if count := outcome.link_messages.item(link):
            busiest = LinkLoad(topology.nodes[tail], topology.nodes[head], count)
    if outcome.timing:
        timing = Timing(outcome.timing[0] / NS_PER_MS, *outcome.timing[1:], *outcome.reliability)
    links = outcome.parent_links
    if all_to_all:
        links = all_to_all.lay_down(links)
    if clique:
        links, overlay = clique.lay_down(links)
    elif substitute:
        links = np.append(substitute.origins, -1)[links].astype(np.int32)
    if protocol.spanning and len(receivers) < np.count_nonzero(request.shortest_path_links >= 0):
        notes.append(
            f"{protocol.name} is exact for a broadcast; for a group no ratio is guaranteed"
        )
    phases = tuple(Phase(p.name, p.rounds, p.messages, p.bits) for p in outcome.phases)
    return ProtocolRun(links, phases, busiest, timing, overlay, notes)


def _monitor(control: Control) -> Callable[[str, int, int], None] | None:
    def monitor(phase: str, rounds: int, messages: int) -> None:
        if control.cancelled and control.cancelled():
            raise CancelledError(f"the run was cancelled in phase {phase}")
        if control.deadline is not None and time.monotonic() > control.deadline:
            raise CancelledError(f"the deadline passed in phase {phase}")
        if control.progress:
            control.progress(Progress(phase, rounds, messages))

    watched = control.cancelled or control.progress or control.deadline is not None
    return monitor if watched else None
