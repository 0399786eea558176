"""What callers do with runs: compute one in the call, submit one for later, read and delete."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from sqlalchemy import Connection

from treecast.app import resource_names
from treecast.app.application import Application
from treecast.app.idempotency import AddReceipt, write_once
from treecast.app.jobs import Jobs
from treecast.app.locks import Cancelled
from treecast.app.runs.records import new_run, run_row
from treecast.app.runs.submitted import TreeOrTimelineRequest
from treecast.app.topologies.catalog import RunGraph
from treecast.errors import CancelledError, InvalidInputError
from treecast.options import Control, Options
from treecast.solving.request import validate
from treecast.timelines.options import TimelineOptions
from treecast.timelines.playing import Player
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.options import decode_options
from treecast.wire.timelines import decode_timeline_options
from treecast_storage import graphs, open_runs, runs
from treecast_storage.batching import Batcher, Statements
from treecast_storage.errors import ConflictError

logger = logging.getLogger(__name__)

_AnyOptions = Options | TimelineOptions


class RunCalls:
    """The use cases behind TreeService. `on_submit` wakes whatever computes submitted runs."""

    def __init__(self, app: Application, jobs: Jobs, on_submit: Callable[[], None]) -> None:
        self._app, self._database, self._limits = app, app.database, app.limits
        self._batcher = Batcher(app.database)
        self._jobs = jobs
        self._on_submit = on_submit

    def compute(
        self, request: TreeOrTimelineRequest, seconds_left: float, cancelled: Cancelled
    ) -> pb.Run:
        """Compute a tree or a timeline on this thread, and store it."""
        runner, deadline = self._app.runner, time.monotonic() + seconds_left

        def compute(add_receipt: AddReceipt) -> pb.Run:
            network, receivers, options = self._read(request)
            run, control = (
                new_run(network, options, receivers),
                _control(options, deadline, cancelled),
            )
            group = network.snapshot, request.source or None, receivers

            with self._holding(network, options):
                if isinstance(request, pb.EmulateTimelineRequest):
                    runner.emulate(run, *group, request.events, control)
                elif isinstance(options, Options):
                    runner.compute(run, *group, options, control)
            if cancelled():
                raise CancelledError("the caller has gone")
            self._store(run, network, add_receipt)
            return run

        return write_once(self._database, request, compute, self.load)

    def submit(self, request: pb.SubmitRunRequest) -> pb.Run:
        """Check a run and queue it, for the server's own threads or a worker."""
        if request.HasField("timeline") and request.HasField("computation"):
            raise InvalidInputError("set computation or timeline, not both", "timeline")
        asked = request.timeline if request.HasField("timeline") else request.computation
        most = self._app.settings.max_queued_runs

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

        return write_once(self._database, request, submit, self.load, asked.request_id)

    def load(self, name: str) -> pb.Run:
        """A stored run, whole."""
        run_id = resource_names.parse(name, "runs")
        with self._database.read() as connection:
            return pb.Run.FromString(runs.get_payload(connection, run_id))

    def delete(self, request: pb.DeleteRunRequest) -> None:
        """Delete a run, which stops it if it has not ended."""
        run_id = resource_names.parse(request.name, "runs")

        def delete(add_receipt: AddReceipt) -> None:
            with self._database.write() as connection:
                add_receipt(connection, request.name)
                open_runs.lock(connection, run_id)  # In the order that an attempt locks.
                runs.delete(connection, run_id)
            self._app.notifier.notify(request.name)

        self._database.with_reserve(
            lambda: write_once(self._database, request, delete, lambda _name: None)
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
        catalog = self._app.catalog
        match request.WhichOneof("network"):
            case "topology":
                name = resource_names.parse_revision(request.topology, "topologies", "topology")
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
    ) -> None:
        def prepare(with_graph: bool) -> Statements:
            row, graph = run_row(run, network.digest), network.pack() if with_graph else None

            def statements(connection: Connection) -> None:
                add_receipt(connection, run.name)
                if graph is not None:
                    graphs.put(connection, graph)
                runs.add(connection, row)
                also(connection)

            return statements

        try:
            self._batcher.write(prepare(not network.stored))
        except ConflictError:  # The graph was deleted meanwhile, and the run has to keep it.
            self._batcher.write(prepare(with_graph=True))


def _control(options: _AnyOptions, deadline: float, cancelled: Cancelled) -> Control:
    """Hooks that stop a run when its caller gives up."""
    # Refinement works up to the deadline, so keep time to store and reply.
    if isinstance(options, Options) and options.refine:
        deadline -= min((deadline - time.monotonic()) / 4, 2.0)
    return Control(cancelled=cancelled, deadline=deadline)
