"""TopologyService: stored networks and their revisions."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import grpc
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message

from treecast.app import resource_names
from treecast.app.capacity.limits import RequestLimits
from treecast.app.idempotency import AddReceipt, write_once
from treecast.app.locks import Cancelled
from treecast.app.topologies.catalog import Catalog
from treecast.app.topologies.writer import TopologyWriter
from treecast.errors import InvalidInputError
from treecast.server.paging import Page, RevisionPage
from treecast.v1 import graph_pb2, topology_service_pb2_grpc
from treecast.v1 import topology_service_pb2 as pb
from treecast.wire import parts
from treecast_storage import runs, topologies
from treecast_storage.database import Database

_Upload = TypeVar("_Upload", pb.CreateTopologyRequest, pb.ReplaceTopologyRequest)


class TopologyService(topology_service_pb2_grpc.TopologyServiceServicer):
    def __init__(
        self,
        database: Database,
        catalog: Catalog,
        limits: RequestLimits,
        on_update: Callable[[], None],
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._limits = limits
        self._on_update = on_update
        self._writer = TopologyWriter(database, catalog, limits)

    def CreateTopology(
        self, request: pb.CreateTopologyRequest, context: grpc.ServicerContext
    ) -> pb.Topology:
        topology_id = resource_names.chosen_id(request.topology_id, "topology_id")
        create = partial(self._writer.create, topology_id, request.topology)
        return write_once(self._database, request, create, self._load)

    def UploadTopology(
        self, request_iterator: Iterator[pb.UploadTopologyRequest], context: grpc.ServicerContext
    ) -> pb.Topology:
        pieces = ((message.part, message.last) for message in request_iterator)
        request = _join_upload(pieces, pb.CreateTopologyRequest(), self._limits)
        return self.CreateTopology(request, context)

    def GetTopology(
        self, request: pb.GetTopologyRequest, context: grpc.ServicerContext
    ) -> pb.Topology:
        return self._load(request.name)

    def ReadGraph(
        self, request: pb.ReadGraphRequest, context: grpc.ServicerContext
    ) -> Iterator[graph_pb2.Graph]:
        with self._database.read() as connection:
            if request.name.startswith("runs/"):
                digest = runs.get_digest(connection, resource_names.parse(request.name, "runs"))
            else:
                name = resource_names.parse_revision(request.name, "topologies")
                digest = topologies.get(connection, *name).digest
        graph = self._catalog.graph(digest)
        with self._limits.holding_bytes(graph.ByteSize()):
            yield from parts.split(graph)

    def ListTopologies(
        self, request: pb.ListTopologiesRequest, context: grpc.ServicerContext
    ) -> pb.ListTopologiesResponse:
        page = Page(request, "topologies")
        with self._database.read() as connection:
            rows = topologies.page(connection, page.last_key, page.limit)
        found, token = page.fill((row.topology_id, _message(row)) for row in rows)
        return pb.ListTopologiesResponse(topologies=found, next_page_token=token)

    def UpdateTopology(
        self, request: pb.UpdateTopologyRequest, context: grpc.ServicerContext
    ) -> pb.Topology:
        topology_id = resource_names.parse(request.name, "topologies")

        update = partial(self._writer.update, topology_id, request.changes, request.etag)
        return self._revise(request, update, context)

    def ReplaceTopology(
        self, request_iterator: Iterator[pb.ReplaceTopologyRequest], context: grpc.ServicerContext
    ) -> pb.Topology:
        pieces = ((message, message.last) for message in request_iterator)
        request = _join_upload(pieces, pb.ReplaceTopologyRequest(), self._limits)
        topology_id = resource_names.parse(request.topology.name, "topologies", "topology.name")
        replace = partial(self._writer.replace, topology_id, request.topology)
        return self._revise(request, replace, context)

    def ListTopologyRevisions(
        self, request: pb.ListTopologyRevisionsRequest, context: grpc.ServicerContext
    ) -> pb.ListTopologyRevisionsResponse:
        topology_id = resource_names.parse(request.name, "topologies")
        page = RevisionPage(request, request.name)
        with self._database.read() as connection:
            topologies.get(connection, topology_id)
            rows = topologies.page_revisions(connection, topology_id, page.before, page.limit)
        found, token = page.fill((row.revision, _message(row)) for row in rows)
        return pb.ListTopologyRevisionsResponse(topologies=found, next_page_token=token)

    def DeleteTopology(
        self, request: pb.DeleteTopologyRequest, context: grpc.ServicerContext
    ) -> Empty:
        topology_id = resource_names.parse(request.name, "topologies")

        delete = partial(self._writer.delete, topology_id, request.etag)
        self._database.with_reserve(
            lambda: write_once(self._database, request, delete, lambda _name: None)
        )
        return Empty()

    def _revise(
        self,
        request: Message,
        revise: Callable[[AddReceipt, Cancelled], pb.Topology],
        context: grpc.ServicerContext,
    ) -> pb.Topology:
        def write(add_receipt: AddReceipt) -> pb.Topology:
            topology = revise(add_receipt, lambda: not context.is_active())
            self._on_update()
            return topology

        return write_once(self._database, request, write, self._load)

    def _load(self, name: str) -> pb.Topology:
        return self._writer.get(*resource_names.parse_revision(name, "topologies"))


def _message(row: topologies.TopologyRow) -> pb.Topology:
    return pb.Topology.FromString(row.payload)


def _join_upload(
    pieces: Iterable[tuple[_Upload, bool]], whole: _Upload, limits: RequestLimits
) -> _Upload:
    """Each piece comes with whether it is the last."""
    content: list[bytes] = []
    kinds = set()
    size = 0
    for part, last in pieces:
        size += part.ByteSize() + 2
        kinds.add(part.topology.WhichOneof("content"))
        if kinds >= {"graph", "file"}:
            raise InvalidInputError("upload a graph or a file, not both", "part.topology")
        if piece := part.topology.file.content:
            content.append(piece)
            part.topology.file.content = b""
        whole.MergeFrom(part)
        limits.check_upload(size, whole.topology.graph)
        if last:
            if content:
                whole.topology.file.content = b"".join(content)
            return whole
    raise InvalidInputError("the upload ended before a part with `last` set", "last")
