"""Where a sweep's runs are computed: here, on all cores, or by a server's workers.

Each yields every batch's outcomes in the order given, and leaves nothing running when it is closed.
"""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from itertools import groupby
from multiprocessing import get_context
from multiprocessing.connection import Connection
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from treecast.errors import CancelledError, TreecastError
from treecast.experiments.sweep import Batch, Row, Solve
from treecast.options import Control, Options, Progress
from treecast.solving.compute import compute_tree
from treecast.timelines.options import TimelineOptions
from treecast.timelines.playing import compute_timeline
from treecast.timelines.result import Timeline
from treecast.topology import Topology
from treecast.tree import Tree

if TYPE_CHECKING:
    from treecast.client import Client

Outcomes = Generator[list[Row | str], None, None]

_AHEAD = 8
"""Tasks handed out for each worker, so that a slow one does not leave the others idle."""
_TASKS_FOR_BALANCE = 4
_FULL_QUEUE_SECONDS = 1.0


def in_this_process(
    batches: Iterable[Batch], progress: Callable[[int, Progress], None]
) -> Outcomes:
    """`progress` is also given the batch's number, from 0."""
    for number, batch in enumerate(batches):
        yield batch.run(partial(_solve, Control(progress=partial(progress, number))))


def in_processes(batches: Iterable[Batch], count: int) -> Outcomes:
    # Making a topology takes about as long as a run on it, so share few between processes.
    tasks = [list(same) for _, same in groupby(batches, attrgetter("family", "size", "seed"))]
    if len(tasks) < _TASKS_FOR_BALANCE * count:
        tasks = [[batch] for task in tasks for batch in task]
    context = get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    # Closing the pipe ends the workers, and it closes also if this process is killed.
    with watched, ProcessPoolExecutor(count, context, _exit_when_closed, (watched,)) as pool:
        try:
            yield from _in_order(pool, partial(_solve, Control()), tasks, count)
        except BaseException as error:
            held.close()
            if isinstance(error, BrokenProcessPool):
                raise TreecastError(
                    "a process of the sweep died, perhaps for lack of memory; try fewer --jobs"
                ) from error
            raise
    held.close()


def on_server(batches: Iterable[Batch], client: "Client", count: int) -> Outcomes:
    """Keeps `count` runs submitted. If the sweep stops early, those are cancelled."""
    remote = _RemoteSolver(client)
    pool = ThreadPoolExecutor(count, "treecast-sweep")
    try:
        yield from _in_order(pool, remote.solve, ([batch] for batch in batches), count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        remote.stop()
        pool.shutdown()


def _in_order(pool: Executor, solve: Solve, tasks: Iterable[list[Batch]], count: int) -> Outcomes:
    pending: deque[Future[list[list[Row | str]]]] = deque()
    for task in tasks:
        pending.append(pool.submit(_run_all, task, solve))
        while pending and (pending[0].done() or len(pending) >= _AHEAD * count):
            yield from pending.popleft().result()
    while pending:
        yield from pending.popleft().result()


def _run_all(batches: list[Batch], solve: Solve) -> list[list[Row | str]]:
    return [batch.run(solve) for batch in batches]


def _solve(
    control: Control,
    topology: Topology,
    source: Hashable,
    receivers: Iterable[Hashable],
    **options: Any,
) -> Tree | Timeline:
    if (events := options.pop("events", None)) is not None:
        chosen = TimelineOptions(**options)
        return compute_timeline(topology, source, receivers, events, chosen, control)
    return compute_tree(topology, source, receivers, Options(**options), control)


def _exit_when_closed(pipe: Connection) -> None:
    def watch() -> None:
        pipe.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _RemoteSolver:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._open_runs: set[str] = set()
        self._stopped = threading.Event()

    def solve(self, *problem: Any, **options: Any) -> Tree | Timeline:
        from treecast.wire.timelines import decode_timeline
        from treecast.wire.trees import decode_tree

        name = self._submit(*problem, **options)
        self._open_runs.add(name)
        try:
            if self._stopped.is_set():
                self._client.cancel_run(name)
            run = self._client.wait_for_run(name)
            return decode_timeline(run.timeline) if "events" in options else decode_tree(run.tree)
        finally:
            self._open_runs.discard(name)

    def stop(self) -> None:
        self._stopped.set()
        with suppress(TreecastError):  # The server is gone, which the caller has been told.
            for name in self._open_runs.copy():
                self._client.cancel_run(name)
        self._client.close()  # That ends the watches, which would wait for a server forever.

    def _submit(self, *problem: Any, **options: Any) -> str:
        from treecast.client.connection import ServiceError

        while not self._stopped.is_set():
            try:
                if "events" in options:
                    return self._client.submit_timeline(*problem, **options).name
                return self._client.submit_run(*problem, **options).name
            except ServiceError as error:
                if error.code.name != "RESOURCE_EXHAUSTED":
                    raise
            self._stopped.wait(_FULL_QUEUE_SECONDS)
        raise CancelledError("the sweep was stopped")
