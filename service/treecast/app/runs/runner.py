"""Computing a tree or a timeline for the server: within limits, timed, counted and logged."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from prometheus_client import Counter

from treecast import errors
from treecast.app.capacity.limits import RequestLimits
from treecast.app.runs.records import end_run
from treecast.app.settings import ServerSettings
from treecast.app.telemetry.metrics import Metrics
from treecast.app.telemetry.timeline_metrics import timeline_metrics
from treecast.live.loads import Floats
from treecast.live.snapshot import Snapshot
from treecast.options import Control, Options
from treecast.solving.compute import compute_tree
from treecast.timelines.playing import compute_timeline
from treecast.timelines.result import Timeline
from treecast.timelines.strategies import is_known
from treecast.tree import Tree
from treecast.v1 import timeline_pb2
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.timelines import (
    decode_timeline_options,
    encode_timeline,
)
from treecast.wire.trees import encode_tree
from treecast_emulator.registry import PROTOCOLS

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_OUTCOMES = (
    (errors.InvalidInputError, "invalid"),
    ((errors.LimitError, MemoryError), "over_limit"),
    (errors.CancelledError, "cancelled"),
    (Exception, "error"),
)


class Runner:
    """Computes every run of a process: in its call, on the server's own threads, or in a worker.

    A run waits here for memory, unless its call has taken that already.
    """

    def __init__(self, settings: ServerSettings, metrics: Metrics, limits: RequestLimits) -> None:
        self._limits = limits
        self._max_messages = settings.max_run_messages
        self._max_seconds = settings.max_run_seconds
        self._metrics = metrics
        self._timelines = timeline_metrics(metrics.registry)

    def compute(
        self,
        run: pb.Run,
        snapshot: Snapshot,
        source: str | None,
        receivers: Sequence[str] | None,
        options: Options,
        control: Control,
        surcharges: Floats | None = None,
    ) -> None:
        """Give `run` its tree and end it, or raise."""

        def compute(max_messages: int, control: Control) -> Tree:
            capped = replace(options, max_messages=max_messages)
            return compute_tree(snapshot.topology, source, receivers, capped, control, surcharges)

        algorithm = options.algorithm if options.algorithm in PROTOCOLS else "unknown"
        with self._limits.awaiting_room(snapshot.size, control.cancelled or _never):
            tree, seconds = self._timed(
                run, self._metrics.runs, algorithm, compute, options.max_messages, control
            )
            run.tree.CopyFrom(encode_tree(tree))
        run.receiver_count, run.link_count = len(run.tree.receivers), len(run.tree.links)
        self._metrics.count_tree(run.tree, seconds)
        _succeed(run, run.tree.algorithm, seconds, cost=run.tree.cost)

    def emulate(
        self,
        run: pb.Run,
        snapshot: Snapshot,
        source: str | None,
        receivers: Sequence[str] | None,
        events: Sequence[timeline_pb2.Event],
        control: Control,
    ) -> None:
        """Give `run` its timeline and end it, or raise."""
        options = decode_timeline_options(run.timeline_options)

        def compute(max_messages: int, control: Control) -> Timeline:
            capped = replace(options, max_messages=max_messages)
            return compute_timeline(snapshot.topology, source, receivers, events, capped, control)

        strategy = options.strategy if is_known(options.strategy) else "unknown"
        size = self._limits.timeline_size(snapshot.size)
        with self._limits.awaiting_room(size, control.cancelled or _never):
            timeline, seconds = self._timed(
                run, self._timelines.ended, strategy, compute, options.max_messages, control
            )
            run.timeline.CopyFrom(encode_timeline(timeline))
        run.receiver_count, run.link_count = len(timeline.receivers), len(timeline.initial.links)
        self._timelines.count(timeline)
        _succeed(run, strategy, seconds, events=len(timeline.steps))

    def _timed(
        self,
        run: pb.Run,
        outcomes: Counter,
        algorithm: str,
        compute: Callable[[int, Control], _Result],
        max_messages: int | None,
        control: Control,
    ) -> tuple[_Result, float]:
        """The result and its seconds. A failure is counted and logged."""
        start = time.perf_counter()
        self._metrics.runs_in_flight.inc()
        try:
            return self._within_limits(compute, max_messages, control), time.perf_counter() - start
        except Exception as error:
            outcome = next(name for kind, name in _OUTCOMES if isinstance(error, kind))
            outcomes.labels(algorithm, outcome).inc()
            cause = {"outcome": outcome, "cause": f"{error!s:.300}"}
            logger.info("run stopped", extra=_log_fields(run, algorithm) | cause)
            error.add_note(f"in {run.name}")
            raise
        finally:
            self._metrics.runs_in_flight.dec()

    def _within_limits(
        self, compute: Callable[[int, Control], _Result], max_messages: int | None, control: Control
    ) -> _Result:
        latest = time.monotonic() + self._max_seconds
        control = replace(control, deadline=min(latest, control.deadline or math.inf))
        budget = (
            self._max_messages if max_messages is None else min(max_messages, self._max_messages)
        )
        capped = budget != max_messages
        try:
            return compute(budget, control)
        except errors.BudgetExceededError as error:
            if capped:
                error.args = (f"{error} (this server allows {self._max_messages:,} messages)",)
            raise
        except errors.CancelledError:
            if time.monotonic() < latest:
                raise
            raise errors.BudgetExceededError(
                f"the run took more than {self._max_seconds:g} s, which is the limit "
                "(--max-run-seconds)"
            ) from None


def _never() -> bool:
    return False


def _succeed(run: pb.Run, algorithm: str, seconds: float, **figures: float) -> None:
    run.duration.FromNanoseconds(int(seconds * 1e9))
    run.attempts = run.attempts or 1
    end_run(run, pb.RUN_STATE_SUCCEEDED)
    fields = _log_fields(run, algorithm) | figures | {"seconds": round(seconds, 6)}
    logger.info("run computed", extra=fields)


def _log_fields(run: pb.Run, algorithm: str) -> dict[str, object]:
    fields: dict[str, object] = {"run": run.name, "algorithm": algorithm, "topology": run.topology}
    return fields | ({"group": run.group} if run.group else {})
