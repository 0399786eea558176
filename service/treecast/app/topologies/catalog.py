"""Graphs on their way in and out of the database, with the recently used ones kept ready."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import cachetools
from sqlalchemy import Connection

from treecast import formats
from treecast.app.capacity.limits import RequestLimits
from treecast.app.locks import KeyedLocks
from treecast.live.snapshot import Snapshot
from treecast.v1 import graph_pb2
from treecast.v1.stored_pb2 import GraphPatch
from treecast.v1.topology_service_pb2 import Topology
from treecast.wire import snapshots
from treecast.wire.graphs import complete_graph, encode_graph
from treecast_storage import graphs, topologies
from treecast_storage.database import Database

_LEAST_CACHE_LINKS = 500_000
_LINKS_PER_ENTRY = 10_000  # What even a tiny graph is charged, which caps the number of entries.
_MOST_PATCHES_IN_MEMORY = 32
"""Each copies some columns. Past this, decoding the graph afresh is no slower."""


class RunGraph(NamedTuple):
    """What a run is computed on."""

    snapshot: Snapshot
    digest: str
    stored: topologies.TopologyRow | None = None
    """`None` for a graph that came with the request."""
    serialized: bytes | None = None

    @property
    def name(self) -> str:
        """`topologies/ID@REVISION`, or empty for a graph that came with the request."""
        row = self.stored
        return "" if row is None else f"topologies/{row.topology_id}@{row.revision}"

    @property
    def revision(self) -> int:
        """The number of the stored revision."""
        assert self.stored is not None
        return self.stored.revision

    def pack(self) -> graphs.PackedGraph:
        """The whole graph, ready to store."""
        whole = self.serialized or snapshots.encode_snapshot(self.snapshot).SerializeToString()
        return graphs.pack(whole, self.digest)


class Catalog:
    """Reads and checks graphs, and keeps the recently used ones as snapshots.

    They are kept by content, so that the cache is never out of date on any replica.
    """

    def __init__(self, database: Database, limits: RequestLimits) -> None:
        self._database = database
        self._limits = limits
        self._lock = threading.Lock()
        self._locks = KeyedLocks()
        self.room = max(limits.links, _LEAST_CACHE_LINKS)
        self._cache = cachetools.LRUCache[str, Snapshot](self.room, self.weight)

    def weight(self, snapshot: Snapshot) -> int:
        """What a snapshot takes of the cache. Some of that is always left for small ones."""
        size = max(len(snapshot.topology.nodes), len(snapshot.topology.tails))
        return min(size + _LINKS_PER_ENTRY, self.room * 3 // 4)

    def graph_from(
        self, content: graph_pb2.Graph | graph_pb2.TopologyFile
    ) -> tuple[graph_pb2.Graph, str]:
        """The completed graph that a request carries, and the name that its file gives it."""
        limits = self._limits
        if isinstance(content, graph_pb2.Graph):
            limits.check_graph(content)
            with limits.holding_graph(len(content.nodes) + len(content.links)):
                graph = graph_pb2.Graph()
                graph.CopyFrom(content)  # The request stays as it came, for its fingerprint.
                complete_graph(graph)
            limits.check_graph(graph)
            return graph, ""
        with limits.holding_file(len(content.content)) as on_decompressed:
            topology = formats.loads(
                content.content,
                name=formats.name_of(content.filename),
                format=content.format or None,
                weight=content.weight or None,
                default_cost=content.default_cost if content.HasField("default_cost") else None,
                encoding=content.encoding or None,
                hosts=content.hosts,
                switches=content.switches,
                max_bytes=limits.upload_bytes,
                max_nodes=limits.nodes,
                max_links=limits.links,
                on_decompressed=on_decompressed,
            )
            # A few bytes can declare many nodes.
            with limits.holding_graph(len(topology.nodes) + len(topology.tails)):
                return encode_graph(topology), topology.name

    def admit(self, graph: graph_pb2.Graph) -> RunGraph:
        """Check a completed graph that need not be stored yet."""
        self._limits.check_graph(graph)
        with self._limits.holding_graph(len(graph.nodes) + len(graph.links)):
            serialized = graph.SerializeToString(deterministic=True)
            digest = graphs.digest_of(serialized)
            snapshot = self._snapshot(digest, lambda: snapshots.decode_snapshot(graph))
            return RunGraph(snapshot, digest, None, serialized)

    def admit_patch(self, old: RunGraph, patch: GraphPatch) -> tuple[RunGraph, graphs.PackedGraph]:
        """Check a change to a stored graph, and make it ready to store."""
        snapshot = snapshots.patch_snapshot(old.snapshot, patch)
        self._limits.check_size(len(snapshot.topology.nodes), len(snapshot.topology.tails))
        with self._database.read() as connection:
            content = patch.SerializeToString(deterministic=True)
            packed = graphs.pack_patch(connection, old.digest, content)
        if packed is None:
            snapshots.patch_graph(graph := self.graph(old.digest), patch)
            content = graph.SerializeToString(deterministic=True)
            packed = graphs.pack(content, graphs.digest_of(content))
        with self._lock:
            self._cache[packed.digest] = snapshot
        return RunGraph(snapshot, packed.digest), packed

    def open(
        self, topology_id: str, revision: int | None = None, connection: Connection | None = None
    ) -> RunGraph:
        """A stored revision, by default the latest.

        Whoever holds a connection must pass it, or the pool could run dry.
        """
        with self.reading(connection) as reader:
            row = topologies.get(reader, topology_id, revision)
        return RunGraph(self.snapshot(row.digest, connection), row.digest, row)

    def open_for_call(self, topology_id: str, revision: int | None = None) -> RunGraph:
        """As `open`, but a large graph is loaded only if the memory budget allows."""
        with self._database.read() as connection:
            row = topologies.get(connection, topology_id, revision)
        if (snapshot := self._cached(row.digest)) is None:
            with self._limits.holding_graph(_size_of(row)):
                snapshot = self.snapshot(row.digest)
        return RunGraph(snapshot, row.digest, row)

    def holding(self, topology_id: str) -> AbstractContextManager[None]:
        """Hold the memory for a call's work on a stored topology, before any of it is loaded."""
        with self._database.read() as connection:
            return self._limits.holding_graph(_size_of(topologies.get(connection, topology_id)))

    def snapshot(self, digest: str, connection: Connection | None = None) -> Snapshot:
        """The stored graph with this digest, in columns."""
        if connection is not None:  # Whoever is loading it may be waiting for this connection.
            return self._cached(digest) or self._keep(digest, self._load(digest, connection))
        return self._snapshot(digest, lambda: self._load(digest, None))

    def graph(self, digest: str, connection: Connection | None = None) -> graph_pb2.Graph:
        """The stored graph with this digest, as a message: its last whole copy, patched."""
        with self.reading(connection) as reader:
            patches = graphs.patches(reader, digest)
            whole = graphs.get(reader, patches[-1].base_digest if patches else digest)
        graph = graph_pb2.Graph.FromString(whole)
        for patch in reversed(patches):
            snapshots.patch_graph(graph, GraphPatch.FromString(patch.content))
        return graph

    def _load(self, digest: str, connection: Connection | None) -> Snapshot:
        with self.reading(connection) as reader:
            patches = graphs.patches(reader, digest, _MOST_PATCHES_IN_MEMORY)
        for count, (base_digest, _) in enumerate(patches, 1):
            if (snapshot := self._cached(base_digest)) is not None:
                for patch in reversed(patches[:count]):
                    snapshot = snapshots.patch_snapshot(
                        snapshot, GraphPatch.FromString(patch.content)
                    )
                return snapshot
        return snapshots.decode_snapshot(self.graph(digest, connection))

    def _snapshot(self, digest: str, load: Callable[[], Snapshot]) -> Snapshot:
        if (snapshot := self._cached(digest)) is not None:
            return snapshot
        # Those who want the same graph wait for one copy, and hold up nobody else.
        with self._locks.hold(digest):
            return self._cached(digest) or self._keep(digest, load())

    def reading(self, connection: Connection | None) -> AbstractContextManager[Connection]:
        """The given connection, or else one from the pool."""
        return self._database.read() if connection is None else nullcontext(connection)

    def _keep(self, digest: str, snapshot: Snapshot) -> Snapshot:
        with self._lock:
            self._cache[digest] = snapshot
        return snapshot

    def _cached(self, digest: str) -> Snapshot | None:
        with self._lock:
            return self._cache.get(digest)


def _size_of(row: topologies.TopologyRow) -> int:
    topology = Topology.FromString(row.payload)
    return topology.node_count + topology.link_count
