"""TreeService: computing trees, and the runs that are kept of them."""

from collections.abc import Iterator

import grpc
from google.protobuf.empty_pb2 import Empty

from treecast.errors import CancelledError, InvalidInputError
from treecast.server import resources
from treecast.server.catalog import Catalog, Network, graph_from
from treecast.server.metrics import Metrics
from treecast.server.paging import Page
from treecast.server.retries import Sign, write_once
from treecast.server.runner import compute_run, control_for, run_row, truncate_run
from treecast.server.slots import Slots
from treecast.v1 import tree_service_pb2 as pb
from treecast.v1 import tree_service_pb2_grpc
from treecast.wire import parts
from treecast.wire.algorithms import list_algorithms
from treecast.wire.options import decode_options
from treecast_emulator.registry import PROTOCOLS
from treecast_storage import graphs, runs
from treecast_storage.database import Database
from treecast_storage.errors import ConflictError


class TreeService(tree_service_pb2_grpc.TreeServiceServicer):
    def __init__(
        self, database: Database, catalog: Catalog, metrics: Metrics, max_runs: int
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._metrics = metrics
        self._slots = Slots(max_runs, "runs in flight")

    def ComputeTree(self, request: pb.ComputeTreeRequest, context: grpc.ServicerContext) -> pb.Run:
        def compute(sign: Sign) -> pb.Run:
            options = decode_options(request.options)
            with self._slots.hold():
                network = self._network(request)
                receivers = _receivers(request, network)
                control = control_for(context, options)
                source = request.source or None
                run = compute_run(network, source, receivers, options, control, self._metrics)
            if not context.is_active():
                raise CancelledError("the caller has gone")
            self._store(run, network, sign)
            return run

        return _fitted(write_once(self._database, request, compute, self._load))

    def GetRun(self, request: pb.GetRunRequest, context: grpc.ServicerContext) -> pb.Run:
        return _fitted(self._load(request.name))

    def ReadRun(
        self, request: pb.ReadRunRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Run]:
        return parts.split(self._load(request.name))

    def ListRuns(
        self, request: pb.ListRunsRequest, context: grpc.ServicerContext
    ) -> pb.ListRunsResponse:
        topology_id = resources.parse_filter(request.topology)
        if request.algorithm and request.algorithm not in PROTOCOLS:
            raise InvalidInputError(f"there is no algorithm {request.algorithm!r}", "algorithm")
        page = Page(request, f"runs {topology_id} {request.algorithm}")
        with self._database.read() as connection:
            rows = runs.page(connection, page.last_key, page.limit, topology_id, request.algorithm)
        found, token = page.fill((run_id, pb.Run.FromString(summary)) for run_id, summary in rows)
        return pb.ListRunsResponse(runs=found, next_page_token=token)

    def DeleteRun(self, request: pb.DeleteRunRequest, context: grpc.ServicerContext) -> Empty:
        run_id = resources.parse(request.name, "runs")

        def delete(sign: Sign) -> None:
            with self._database.write() as connection:
                sign(connection, request.name)
                runs.delete(connection, run_id)

        write_once(self._database, request, delete, lambda _name: None)
        return Empty()

    def ListAlgorithms(
        self, request: pb.ListAlgorithmsRequest, context: grpc.ServicerContext
    ) -> pb.ListAlgorithmsResponse:
        return list_algorithms()

    def _network(self, request: pb.ComputeTreeRequest) -> Network:
        match request.WhichOneof("network"):
            case "topology":
                name = resources.parse_revision(request.topology, "topologies", "topology")
                return self._catalog.open(*name)
            case None:
                raise InvalidInputError("set one of topology, graph and file", "topology")
            case field:
                return self._catalog.admit(graph_from(getattr(request, field))[0])

    def _store(self, run: pb.Run, network: Network, sign: Sign) -> None:
        row = run_row(run, network)

        def commit(graph: graphs.PackedGraph | None) -> None:
            with self._database.write() as connection:
                sign(connection, run.name)
                if graph is not None:
                    graphs.put(connection, graph)
                runs.add(connection, row)

        try:
            commit(None if network.stored else network.pack())
        except ConflictError:  # The graph was deleted meanwhile, and the run has to keep it.
            commit(network.pack())

    def _load(self, name: str) -> pb.Run:
        run_id = resources.parse(name, "runs")
        with self._database.read() as connection:
            return pb.Run.FromString(runs.get_payload(connection, run_id))


def _receivers(request: pb.ComputeTreeRequest, network: Network) -> list[str] | None:
    if request.broadcast:
        if request.receivers:
            raise InvalidInputError("set receivers or broadcast, not both", "receivers")
        return None
    if request.source or request.receivers:
        return list(request.receivers)
    return list(network.snapshot.graph.terminals)


def _fitted(run: pb.Run) -> pb.Run:
    return run if parts.fits(run) else truncate_run(run)
