"""Graphs on their way in and out of the database, with the recently used ones kept ready."""

import threading
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

import cachetools

from treecast import formats
from treecast.groups.snapshot import Snapshot
from treecast.v1 import graph_pb2
from treecast.wire.graphs import complete_graph, encode_graph
from treecast_storage import graphs, topologies
from treecast_storage.database import Database

_CACHE_LINKS = 2_000_000
_LINKS_PER_ENTRY = 10_000  # What even a tiny graph is charged, which caps the number of entries.


class Network(NamedTuple):
    """What a run is computed on."""

    snapshot: Snapshot
    digest: str
    stored: topologies.TopologyRow | None = None
    """`None` for a graph that came with the request."""

    @property
    def name(self) -> str:
        row = self.stored
        return "" if row is None else f"topologies/{row.topology_id}@{row.revision}"

    def pack(self) -> graphs.PackedGraph:
        return graphs.pack(self.snapshot.graph.SerializeToString(), self.digest)


class Catalog:
    """Snapshots by content, so that the cache is never out of date on any replica."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._cache = cachetools.LRUCache[str, Snapshot](_CACHE_LINKS, _weight)

    def admit(self, graph: graph_pb2.Graph) -> Network:
        """Check a completed graph that need not be stored yet."""
        digest = graphs.digest_of(graph.SerializeToString(deterministic=True))
        return Network(self._snapshot(digest, lambda: graph), digest)

    def open(self, topology_id: str, revision: int | None = None) -> Network:
        with self._database.read() as connection:
            row = topologies.get(connection, topology_id, revision)
        return Network(self._snapshot(row.digest, lambda: self.read(row.digest)), row.digest, row)

    def read(self, digest: str) -> graph_pb2.Graph:
        with self._database.read() as connection:
            return graph_pb2.Graph.FromString(graphs.get(connection, digest))

    def _snapshot(self, digest: str, load: Callable[[], graph_pb2.Graph]) -> Snapshot:
        with self._lock:
            snapshot = self._cache.get(digest)
        if snapshot is None:
            snapshot = Snapshot(load())  # Outside the lock: a large one must not hold up others.
            with self._lock:
                self._cache[digest] = snapshot
        return snapshot


def graph_from(content: graph_pb2.Graph | graph_pb2.TopologyFile) -> tuple[graph_pb2.Graph, str]:
    """The completed graph that a request carries, and the name that its file gives it."""
    if isinstance(content, graph_pb2.Graph):
        graph = graph_pb2.Graph()
        graph.CopyFrom(content)  # A part of a message would keep all of it alive in the cache.
        complete_graph(graph)
        return graph, ""
    topology = formats.loads(
        content.content,
        name=PurePath(content.filename.removesuffix(".gz")).stem,
        format=content.format or None,
        weight=content.weight or None,
        default_cost=content.default_cost if content.HasField("default_cost") else None,
        encoding=content.encoding or None,
    )
    return encode_graph(topology), topology.name


def _weight(snapshot: Snapshot) -> int:
    size = max(len(snapshot.graph.nodes), len(snapshot.graph.links))
    return min(size + _LINKS_PER_ENTRY, _CACHE_LINKS * 3 // 4)  # Always leave room for small ones.
