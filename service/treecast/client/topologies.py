"""The client's calls on topologies."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from treecast import formats
from treecast.client.connection import Connection, full_name
from treecast.costs import with_costs
from treecast.formats.graphs import from_networkx
from treecast.topology import Topology
from treecast.v1 import graph_pb2
from treecast.v1 import topology_service_pb2 as pb
from treecast.wire import parts
from treecast.wire.graphs import encode_graph

if TYPE_CHECKING:
    import networkx as nx

LocalGraph: TypeAlias = "nx.Graph[Any] | Topology"
Change: TypeAlias = pb.TopologyChange | Mapping[str, Any]


class TopologyCalls(Connection):
    def create_topology(
        self,
        graph: "LocalGraph | graph_pb2.Graph",
        topology_id: str = "",
        *,
        weight: str | None = "weight",
        default_cost: float | None = None,
        display_name: str = "",
        request_id: str = "",
        headroom: float = 0,
        wide_ports: bool = False,
    ) -> pb.Topology:
        """Store a networkx graph, what `treecast.load` returns, or a `Graph` message."""
        if not isinstance(graph, graph_pb2.Graph):
            local = as_topology(graph, weight, default_cost)
            graph, display_name = encode_graph(local), display_name or local.name
        topology = pb.Topology(
            display_name=display_name, graph=graph, headroom=headroom, wide_ports=wide_ports
        )
        return self._create(topology, topology_id, request_id)

    def upload_topology(
        self,
        file: str | os.PathLike[str] | bytes,
        topology_id: str = "",
        *,
        format: str | None = None,
        weight: str | None = None,
        default_cost: float | None = None,
        encoding: str | None = None,
        hosts: Iterable[str] = (),
        switches: Iterable[str] = (),
        display_name: str = "",
        request_id: str = "",
        headroom: float = 0,
        wide_ports: bool = False,
    ) -> pb.Topology:
        """Store a file, by its path or its bytes. The server reads it as `treecast.load` does."""
        message = graph_pb2.TopologyFile(
            content=file if isinstance(file, bytes) else formats.read_bytes(os.fspath(file)),
            filename="" if isinstance(file, bytes) else Path(file).name,
            format=format or "",
            weight=weight or "",
            default_cost=default_cost,
            encoding=encoding or "",
            hosts=hosts,
            switches=switches,
        )
        topology = pb.Topology(
            display_name=display_name, file=message, headroom=headroom, wide_ports=wide_ports
        )
        return self._create(topology, topology_id, request_id)

    def get_topology(self, name: str) -> pb.Topology:
        """Describe a topology; `core@3` names a revision."""
        request = pb.GetTopologyRequest(name=full_name("topologies", name))
        return self._call(self._topologies.GetTopology, request)

    def read_graph(self, name: str) -> graph_pb2.Graph:
        """The nodes and links of a topology, of one of its revisions, or of `runs/ID`."""
        request = pb.ReadGraphRequest(name=full_name("topologies", name))
        return self._merge(self._topologies.ReadGraph, request)

    def list_topologies(self) -> Iterator[pb.Topology]:
        request = pb.ListTopologiesRequest()
        return self._list(self._topologies.ListTopologies, request, lambda page: page.topologies)

    def update_topology(
        self,
        name: str,
        changes: Iterable[Change],
        *,
        etag: str = "",
        request_id: str = "",
    ) -> pb.Topology:
        """Apply changes such as `{"link_down": {"tail": "a", "head": "b"}}` as one revision."""
        request = pb.UpdateTopologyRequest(
            name=full_name("topologies", name),
            changes=change_messages(changes),
            etag=etag,
            request_id=request_id,
        )
        return self._call(self._topologies.UpdateTopology, request)

    def replace_topology(
        self,
        name: str,
        graph: "LocalGraph | graph_pb2.Graph | graph_pb2.TopologyFile",
        *,
        weight: str | None = "weight",
        default_cost: float | None = None,
        etag: str = "",
        request_id: str = "",
    ) -> pb.Topology:
        """Make a topology match a fresh graph, as one revision of the differences.

        Its groups stay, and so do the ports of the links that stay.
        """
        topology = pb.Topology(name=full_name("topologies", name), etag=etag)
        if isinstance(graph, graph_pb2.TopologyFile):
            topology.file.CopyFrom(graph)
        elif isinstance(graph, graph_pb2.Graph):
            topology.graph.CopyFrom(graph)
        else:
            topology.graph.CopyFrom(encode_graph(as_topology(graph, weight, default_cost)))
        request = pb.ReplaceTopologyRequest(topology=topology, request_id=request_id)
        stream = chain(parts.split(request), [pb.ReplaceTopologyRequest(last=True)])
        with self._translating():
            return self._topologies.ReplaceTopology(
                stream, timeout=self._timeout, metadata=self._metadata
            )

    def list_topology_revisions(self, name: str) -> Iterator[pb.Topology]:
        """Newest first."""
        request = pb.ListTopologyRevisionsRequest(name=full_name("topologies", name))
        method = self._topologies.ListTopologyRevisions
        return self._list(method, request, lambda page: page.topologies)

    def delete_topology(self, name: str, *, etag: str = "", request_id: str = "") -> None:
        request = pb.DeleteTopologyRequest(
            name=full_name("topologies", name), etag=etag, request_id=request_id
        )
        self._call(self._topologies.DeleteTopology, request)

    def _create(self, topology: pb.Topology, topology_id: str, request_id: str) -> pb.Topology:
        request = pb.CreateTopologyRequest(
            topology_id=topology_id, topology=topology, request_id=request_id
        )
        if parts.fits(request):
            return self._call(self._topologies.CreateTopology, request)
        stream = chain(
            (pb.UploadTopologyRequest(part=part) for part in parts.split(request)),
            [pb.UploadTopologyRequest(last=True)],
        )
        with self._translating():
            return self._topologies.UploadTopology(
                stream, timeout=self._timeout, metadata=self._metadata
            )


def change_messages(changes: Iterable[Change]) -> list[pb.TopologyChange]:
    return [pb.TopologyChange(**one) if isinstance(one, Mapping) else one for one in changes]


def as_topology(graph: LocalGraph, weight: str | None, default_cost: float | None) -> Topology:
    if not isinstance(graph, Topology):
        return from_networkx(graph, weight, default_cost)
    return graph if weight == "weight" else with_costs(graph, weight, default_cost)
