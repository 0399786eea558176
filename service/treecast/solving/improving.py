"""Central work on a protocol's tree: meeting a delay bound, and refinement."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from treecast.errors import CancelledError, InfeasibleError
from treecast.options import Control, Progress
from treecast.refine import DelayBoundError, meet_delay_bound, refine
from treecast.solving.prepared import NS_PER_MS
from treecast.solving.request import Request
from treecast.solving.running import ProtocolRun


@dataclass(frozen=True)
class Improved:
    parent_links: NDArray[np.int32]
    lower_bound: int | None = None
    proven_optimal: bool = False


def improve(
    request: Request, run: ProtocolRun, control: Control, max_delay_ns: int | None
) -> Improved:
    options = request.options
    rounds, messages = sum(p.rounds for p in run.phases), sum(p.messages for p in run.phases)

    def should_stop() -> bool:
        if control.progress:
            control.progress(Progress("refine", rounds, messages))
        late = control.deadline is not None and time.monotonic() > control.deadline
        return late or bool(control.cancelled and control.cancelled())

    problem = (request.network, request.source, request.receivers, run.parent_links)
    try:
        if not options.refine:
            assert max_delay_ns is not None
            return Improved(meet_delay_bound(*problem, max_delay_ns))
        refined = refine(
            *problem,
            effort=options.effort,
            seed=options.seed,
            max_delay_ns=max_delay_ns,
            should_stop=should_stop,
        )
    except DelayBoundError as error:
        raise InfeasibleError(
            f"no tree meets the delay bound of {options.max_delay_ms:g} ms: the fastest path to "
            f"{request.describe(error.receiver)} takes {error.best_delay_ns / NS_PER_MS:.12g} ms",
            "max_delay_ms",
        ) from None
    if control.cancelled and control.cancelled():
        raise CancelledError("the run was cancelled during refinement")
    return Improved(refined.parent_links, refined.lower_bound, refined.proven_optimal)
