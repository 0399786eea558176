"""TreeService: computing trees and timelines, now or later, and the runs that are kept of them."""

from collections.abc import Callable, Iterator

import grpc
from google.protobuf.empty_pb2 import Empty

from treecast.app import resource_names
from treecast.app.jobs import Jobs
from treecast.app.runs.calls import RunCalls
from treecast.app.runs.records import truncate_run
from treecast.app.runs.submitted import TreeOrTimelineRequest
from treecast.errors import InvalidInputError
from treecast.server.paging import Page
from treecast.server.process import Process
from treecast.server.watching import Watchers
from treecast.timelines.strategies import is_known
from treecast.v1 import tree_service_pb2 as pb
from treecast.v1 import tree_service_pb2_grpc
from treecast.wire import parts
from treecast.wire.algorithms import list_algorithms
from treecast.wire.states import state_name
from treecast_emulator.registry import PROTOCOLS
from treecast_storage import runs


class TreeService(tree_service_pb2_grpc.TreeServiceServicer):
    def __init__(
        self, process: Process, jobs: Jobs, watchers: Watchers, on_submit: Callable[[], None]
    ) -> None:
        self._process = process
        self._database = process.database
        self._calls = RunCalls(process, jobs, on_submit)
        self._watchers = watchers

    def ComputeTree(self, request: pb.ComputeTreeRequest, context: grpc.ServicerContext) -> pb.Run:
        return self._compute(request, context)

    def EmulateTimeline(
        self, request: pb.EmulateTimelineRequest, context: grpc.ServicerContext
    ) -> pb.Run:
        return self._compute(request, context)

    def SubmitRun(self, request: pb.SubmitRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._calls.submit(request))

    def WatchRun(
        self, request: pb.WatchRunRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Run]:
        return self._watchers.watch_run(resource_names.parse(request.name, "runs"), context)

    def CancelRun(self, request: pb.CancelRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._process.long_runs.cancel(resource_names.parse(request.name, "runs")))

    def GetRun(self, request: pb.GetRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._calls.load(request.name))

    def ReadRun(
        self, request: pb.ReadRunRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Run]:
        return parts.split(self._calls.load(request.name))

    def ListRuns(
        self, request: pb.ListRunsRequest, context: grpc.ServicerContext
    ) -> pb.ListRunsResponse:
        if request.algorithm and not (
            request.algorithm in PROTOCOLS or is_known(request.algorithm)
        ):
            raise InvalidInputError(f"there is no algorithm {request.algorithm!r}", "algorithm")
        columns = {
            "topology_id": resource_names.parse_filter(request.topology),
            "algorithm": request.algorithm,
            "state": state_name(request.state),
        }
        page = Page(request, " ".join(("runs", *columns.values())))
        with self._database.read() as connection:
            rows = runs.page(connection, page.last_key, page.limit, **columns)
        found, token = page.fill((run_id, pb.Run.FromString(summary)) for run_id, summary in rows)
        return pb.ListRunsResponse(runs=found, next_page_token=token)

    def DeleteRun(self, request: pb.DeleteRunRequest, context: grpc.ServicerContext) -> Empty:
        self._calls.delete(request)
        return Empty()

    def ListAlgorithms(
        self, request: pb.ListAlgorithmsRequest, context: grpc.ServicerContext
    ) -> pb.ListAlgorithmsResponse:
        return list_algorithms()

    def _compute(self, request: TreeOrTimelineRequest, context: grpc.ServicerContext) -> pb.Run:
        seconds_left = context.time_remaining()
        return _fitted(self._calls.compute(request, seconds_left, lambda: not context.is_active()))


def _fitted(run: pb.Run) -> pb.Run:
    return run if parts.fits(run) else truncate_run(run)
