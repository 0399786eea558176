"""TreeService: computing trees and timelines, now or later, and the runs that are kept of them."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial

import grpc
from google.protobuf.empty_pb2 import Empty
from sqlalchemy import Connection

from treecast.app import resources
from treecast.app.catalog import RunGraph
from treecast.app.jobs import Jobs
from treecast.app.long_runs import TreeOrTimelineRequest
from treecast.app.retries import AddReceipt, write_once
from treecast.app.run_records import new_run, run_row, truncate_run
from treecast.app.small_runs import Awaited
from treecast.errors import CancelledError, InvalidInputError
from treecast.options import Control, Options
from treecast.planning.request import validate
from treecast.server.paging import Page
from treecast.server.process import Process
from treecast.server.watching import Watchers
from treecast.timelines.options import STRATEGIES, TimelineOptions
from treecast.timelines.playing import Player
from treecast.v1 import tree_service_pb2 as pb
from treecast.v1 import tree_service_pb2_grpc
from treecast.wire import parts
from treecast.wire.algorithms import list_algorithms
from treecast.wire.options import decode_options
from treecast.wire.states import state_name
from treecast.wire.timelines import decode_timeline_options
from treecast_emulator.registry import PROTOCOLS
from treecast_storage import graphs, open_runs, runs
from treecast_storage.batching import Batcher, Statements
from treecast_storage.errors import ConflictError

logger = logging.getLogger(__name__)

_AnyOptions = Options | TimelineOptions


class TreeService(tree_service_pb2_grpc.TreeServiceServicer):
    def __init__(
        self, process: Process, jobs: Jobs, watchers: Watchers, on_submit: Callable[[], None]
    ) -> None:
        self._process = process
        self._database = process.database
        self._batcher = Batcher(process.database)
        self._limits = process.limits
        self._jobs = jobs
        self._watchers = watchers
        self._on_submit = on_submit

    def ComputeTree(self, request: pb.ComputeTreeRequest, context: grpc.ServicerContext) -> pb.Run:
        return self._compute(request, context)

    def EmulateTimeline(
        self, request: pb.EmulateTimelineRequest, context: grpc.ServicerContext
    ) -> pb.Run:
        return self._compute(request, context)

    def SubmitRun(self, request: pb.SubmitRunRequest, context: grpc.ServicerContext) -> pb.Run:
        if request.HasField("timeline") and request.HasField("computation"):
            raise InvalidInputError("set computation or timeline, not both", "timeline")
        asked = request.timeline if request.HasField("timeline") else request.computation
        most = self._process.settings.max_queued_runs

        def submit(add_receipt: AddReceipt) -> pb.Run:
            with self._database.read() as connection:
                open_runs.require_room(connection, most)  # Before the graph, which may be large.
            network, receivers, options = self._read(asked)
            group = network.snapshot.topology, asked.source or None, receivers
            members: TreeOrTimelineRequest
            with self._holding(network, options):
                if isinstance(options, Options):
                    count = len(validate(*group, options).receivers)
                    members = pb.ComputeTreeRequest(source=asked.source, receivers=receivers)
                else:
                    events = request.timeline.events
                    count = len(Player(*group, events, options, Control()).receivers)
                    members = pb.EmulateTimelineRequest(
                        source=asked.source, receivers=receivers, events=events
                    )
            run = new_run(network, options, receivers)
            run.receiver_count = count

            def enqueue(connection: Connection) -> None:
                row = open_runs.OpenRun(run.name.removeprefix("runs/"), time.time())
                open_runs.add(connection, row, members.SerializeToString(), most)
                self._jobs.add_run(connection, row.run_id)

            self._store(run, network, add_receipt, enqueue)
            logger.info("run submitted", extra={"run": run.name, "topology": run.topology})
            self._on_submit()
            return run

        return _fitted(write_once(self._database, request, submit, self._load, asked.request_id))

    def WatchRun(
        self, request: pb.WatchRunRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Run]:
        return self._watchers.watch_run(resources.parse(request.name, "runs"), context)

    def CancelRun(self, request: pb.CancelRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._process.long_runs.cancel(resources.parse(request.name, "runs")))

    def GetRun(self, request: pb.GetRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._load(request.name))

    def ReadRun(
        self, request: pb.ReadRunRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Run]:
        return parts.split(self._load(request.name))

    def ListRuns(
        self, request: pb.ListRunsRequest, context: grpc.ServicerContext
    ) -> pb.ListRunsResponse:
        if request.algorithm and not (
            request.algorithm in PROTOCOLS or request.algorithm in STRATEGIES
        ):
            raise InvalidInputError(f"there is no algorithm {request.algorithm!r}", "algorithm")
        columns = {
            "topology_id": resources.parse_filter(request.topology),
            "algorithm": request.algorithm,
            "state": state_name(request.state),
        }
        page = Page(request, " ".join(("runs", *columns.values())))
        with self._database.read() as connection:
            rows = runs.page(connection, page.last_key, page.limit, **columns)
        found, token = page.fill((run_id, pb.Run.FromString(summary)) for run_id, summary in rows)
        return pb.ListRunsResponse(runs=found, next_page_token=token)

    def DeleteRun(self, request: pb.DeleteRunRequest, context: grpc.ServicerContext) -> Empty:
        run_id = resources.parse(request.name, "runs")

        def delete(add_receipt: AddReceipt) -> None:
            with self._database.write() as connection:
                add_receipt(connection, request.name)
                open_runs.lock(connection, run_id)  # In the order that an attempt locks.
                runs.delete(connection, run_id)
            self._process.notifier.notify(request.name)

        self._database.with_reserve(
            lambda: write_once(self._database, request, delete, lambda _name: None)
        )
        return Empty()

    def ListAlgorithms(
        self, request: pb.ListAlgorithmsRequest, context: grpc.ServicerContext
    ) -> pb.ListAlgorithmsResponse:
        return list_algorithms()

    def _compute(self, request: TreeOrTimelineRequest, context: grpc.ServicerContext) -> pb.Run:
        runner = self._process.runner

        def compute(add_receipt: AddReceipt) -> pb.Run:
            network, receivers, options = self._read(request)
            run, control = new_run(network, options, receivers), _control(context, options)
            group = network.snapshot, request.source or None, receivers

            def work(awaited: Awaited = lambda: None) -> None:
                with self._holding(network, options):
                    if answer := awaited():
                        runner.accept(run, answer)
                    elif isinstance(request, pb.EmulateTimelineRequest):
                        runner.emulate(run, *group, request.events, control)
                    elif isinstance(options, Options):
                        runner.compute(run, *group, options, control)
                if not context.is_active():
                    raise CancelledError("the caller has gone")

            if isinstance(options, Options) and self._is_small(network, options):
                with runner.send_small(network, *group[1:], options) as awaited:
                    self._store(run, network, add_receipt, small_run=partial(work, awaited))
            else:
                work()
                self._store(run, network, add_receipt)
            return run

        return _fitted(write_once(self._database, request, compute, self._load))

    def _is_small(self, network: RunGraph, options: Options) -> bool:
        """Whether the run is sure to take milliseconds, and to wait for no memory or compiler."""
        return (
            self._limits.is_tiny(network.snapshot.size)
            and options.algorithm in self._process.runner.small_algorithms
            and self._process.warm
            and not (options.refine or options.delays or options.loss)
            and options.max_delay_ms is None
        )

    def _holding(self, network: RunGraph, options: _AnyOptions) -> AbstractContextManager[None]:
        size = network.snapshot.size
        if isinstance(options, TimelineOptions):
            size = self._limits.timeline_size(size)
        return self._limits.holding_run(size)

    def _read(
        self, request: TreeOrTimelineRequest
    ) -> tuple[RunGraph, list[str] | None, _AnyOptions]:
        self._limits.check_members(len(request.receivers))
        options: _AnyOptions
        if isinstance(request, pb.EmulateTimelineRequest):
            options = decode_timeline_options(request.options)
        else:
            options = decode_options(request.options)
        catalog = self._process.catalog
        match request.WhichOneof("network"):
            case "topology":
                name = resources.parse_revision(request.topology, "topologies", "topology")
                network = catalog.open_for_call(*name)
            case None:
                raise InvalidInputError("set one of topology, graph and file", "topology")
            case field:
                network = catalog.admit(catalog.graph_from(getattr(request, field))[0])
        if request.broadcast:
            if request.receivers:
                raise InvalidInputError("set receivers or broadcast, not both", "receivers")
            return network, None, options
        named = request.source or request.receivers
        receivers = (
            request.receivers if named else list(map(str, network.snapshot.topology.terminals[1:]))
        )
        self._limits.check_members(len(receivers))
        return network, list(receivers), options

    def _store(
        self,
        run: pb.Run,
        network: RunGraph,
        add_receipt: AddReceipt,
        also: Statements = lambda _connection: None,
        small_run: Callable[[], None] | None = None,
    ) -> None:
        """`small_run` completes the run, on the thread that commits it."""

        def prepare(with_graph: bool) -> Statements:
            row, graph = run_row(run, network.digest), network.pack() if with_graph else None

            def statements(connection: Connection) -> None:
                add_receipt(connection, run.name)
                if graph is not None:
                    graphs.put(connection, graph)
                runs.add(connection, row)
                also(connection)

            return statements

        def complete(work: Callable[[], None]) -> Statements:
            work()
            return prepare(not network.stored)

        try:
            if small_run:
                self._batcher.prepare_and_write(partial(complete, small_run))
            else:
                self._batcher.write(prepare(not network.stored))
        except ConflictError:  # The graph was deleted meanwhile, and the run has to keep it.
            self._batcher.write(prepare(with_graph=True))

    def _load(self, name: str) -> pb.Run:
        run_id = resources.parse(name, "runs")
        with self._database.read() as connection:
            return pb.Run.FromString(runs.get_payload(connection, run_id))


def _control(context: grpc.ServicerContext, options: _AnyOptions) -> Control:
    """Hooks that stop a run when its caller gives up."""
    remaining = context.time_remaining()
    # Refinement works up to the deadline, so keep time to store and reply.
    if isinstance(options, Options) and options.refine:
        remaining -= min(remaining / 4, 2.0)
    return Control(cancelled=lambda: not context.is_active(), deadline=time.monotonic() + remaining)


def _fitted(run: pb.Run) -> pb.Run:
    return run if parts.fits(run) else truncate_run(run)
