"""The writes to a topology. Each is worked out first, and committed if no other came between."""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

from sqlalchemy import Connection

from treecast.app.capacity.limits import RequestLimits
from treecast.app.idempotency import AddReceipt
from treecast.app.locks import Cancelled, KeyedLocks
from treecast.app.topologies.catalog import Catalog, RunGraph
from treecast.app.topologies.editing import MemberPorts, checked_headroom, patch_for
from treecast.app.topologies.matching import patch_to_match
from treecast.dataplane.ports import FIRST_RESERVED_PORT, usable_ports
from treecast.errors import CancelledError, InvalidInputError, name_some
from treecast.live.snapshot import Snapshot
from treecast.topology import NO_PORT, Topology
from treecast.v1 import topology_service_pb2 as pb
from treecast.v1.graph_pb2 import Graph
from treecast.v1.group_pb2 import Group
from treecast.v1.stored_pb2 import GraphPatch
from treecast.wire.graphs import decode_graph
from treecast.wire.groups import decode_policy
from treecast.wire.ports import FIRST_ASSIGNED_PORT, access_port_numbers, assign_ports
from treecast_storage import graphs, groups, topologies
from treecast_storage.database import Database

_MAX_TEXT = 1000
_MAX_NOTES = 100

_Edit = Callable[[RunGraph, float, MemberPorts], tuple[GraphPatch, float]]
"""From a revision and its headroom to the patch and the new headroom."""


class TopologyWriter:
    """Creates, changes and deletes stored topologies."""

    def __init__(self, database: Database, catalog: Catalog, limits: RequestLimits) -> None:
        self._database = database
        self._catalog = catalog
        self._limits = limits
        self._locks = KeyedLocks()

    def get(self, topology_id: str, revision: int | None = None) -> pb.Topology:
        """Describe a revision, by default the latest."""
        with self._database.read() as connection:
            return pb.Topology.FromString(topologies.get(connection, topology_id, revision).payload)

    def create(self, topology_id: str, given: pb.Topology, add_receipt: AddReceipt) -> pb.Topology:
        """Store a graph or a file as revision 1, with a number for each port."""
        if len(given.display_name) > _MAX_TEXT:
            message = f"display_name is longer than {_MAX_TEXT} characters"
            raise InvalidInputError(message, "topology.display_name")
        topology = pb.Topology(
            name=f"topologies/{topology_id}",
            headroom=checked_headroom(given.headroom),
            wide_ports=given.wide_ports,
        )
        graph, own_name = self._content(given)
        topology.display_name = given.display_name or own_name[:_MAX_TEXT]
        with self._limits.holding_graph(len(graph.nodes) + len(graph.links)):
            assign_ports(graph.links, access_port_numbers(graph.nodes).__getitem__)
        new = self._catalog.admit(graph)
        row, packed = _advance(topology, new), new.pack()
        with self._database.write() as connection:
            add_receipt(connection, f"{topology.name}@1")
            graphs.put(connection, packed)
            topologies.create(connection, row)
        return topology

    def update(
        self,
        topology_id: str,
        changes: Sequence[pb.TopologyChange],
        etag: str,
        add_receipt: AddReceipt,
        cancelled: Cancelled,
    ) -> pb.Topology:
        """Apply changes, all or none, as one revision."""

        def edit(old: RunGraph, headroom: float, ports: MemberPorts) -> tuple[GraphPatch, float]:
            return patch_for(old.snapshot, headroom, changes, ports)

        # A failure is never refused for what others have in flight.
        with self._limits.holding_graph(len(changes)):
            return self._revise(topology_id, edit, etag, add_receipt, cancelled)

    def replace(
        self, topology_id: str, given: pb.Topology, add_receipt: AddReceipt, cancelled: Cancelled
    ) -> pb.Topology:
        """Make a topology match a fresh graph or file, as one revision of the differences."""
        graph, _ = self._content(given)

        def edit(old: RunGraph, headroom: float, ports: MemberPorts) -> tuple[GraphPatch, float]:
            fresh = Graph()
            fresh.CopyFrom(graph)  # Matching writes ports into it.
            return patch_to_match(self._catalog.graph(old.digest), fresh, ports), headroom

        with self._limits.holding_graph(2 * (len(graph.nodes) + len(graph.links))):
            decode_graph(graph)
            return self._revise(topology_id, edit, given.etag, add_receipt, cancelled)

    def delete(self, topology_id: str, etag: str, add_receipt: AddReceipt) -> None:
        """Delete a topology that has no groups."""
        with self._database.write() as connection:
            add_receipt(connection, f"topologies/{topology_id}")
            topologies.delete(connection, topology_id, etag)

    def _content(self, given: pb.Topology) -> tuple[Graph, str]:
        if (content := given.WhichOneof("content")) is None:
            raise InvalidInputError("the topology needs a graph or a file", "topology")
        return self._catalog.graph_from(getattr(given, content))

    def _revise(
        self,
        topology_id: str,
        edit: _Edit,
        etag: str,
        add_receipt: AddReceipt,
        cancelled: Cancelled,
    ) -> pb.Topology:
        with self._locks.hold(topology_id, cancelled):
            while (topology := self._try(topology_id, edit, etag, add_receipt)) is None:
                if cancelled():
                    raise CancelledError("the caller has gone")
        return topology

    def _try(
        self, topology_id: str, edit: _Edit, etag: str, add_receipt: AddReceipt
    ) -> pb.Topology | None:
        old = self._catalog.open(topology_id)
        assert old.stored is not None
        topologies.require_etag(old.stored, etag)
        topology = pb.Topology.FromString(old.stored.payload)
        seen: dict[str, set[int]] = {}

        @cache
        def all_member_ports() -> dict[str, set[int]]:
            with self._database.read() as connection:
                return _member_ports(connection, topology_id)

        def member_ports(node: str) -> set[int]:
            return seen.setdefault(node, all_member_ports().get(node, set()))

        patch, headroom = edit(old, topology.headroom, member_ports)
        new, packed = self._catalog.admit_patch(old, patch) if patch.ByteSize() else (old, None)
        row = None
        if packed is not None or headroom != topology.headroom:
            topology.headroom = headroom
            row = _advance(topology, new, _note_changed_roles(old.snapshot.topology, patch))
        with self._database.write() as connection:
            if topologies.lock(connection, topology_id).etag != old.stored.etag:
                return None
            now = _member_ports(connection, topology_id) if seen else {}
            if any(now.get(node, set()) - ports for node, ports in seen.items()):
                return None  # A host has joined on a node whose ports were being numbered.
            add_receipt(connection, f"{topology.name}@{topology.revision}")
            if packed is not None:
                graphs.put(connection, packed)
            if row is not None:
                topologies.add_revision(connection, row)
        return topology


def _member_ports(connection: Connection, topology_id: str) -> dict[str, set[int]]:
    ports: dict[str, set[int]] = defaultdict(set)
    for row in groups.written_since(connection, topology_id, -1):
        group = Group.FromString(row.payload)
        for one in (group.source, *group.receivers):
            ports[one.node].add(one.port)
            if one.HasField("backup_port"):
                ports[one.backup_node or one.node].add(one.backup_port)
    return ports


def _note_assigned_ports(snapshot: Snapshot) -> Iterator[str]:
    columns = snapshot.topology
    given = (columns.tail_ports, columns.head_ports)
    links = len(columns.tails)
    assigned = sum(links if ports is None else int((ports == NO_PORT).sum()) for ports in given)
    if assigned:
        named = columns.tail_interfaces or columns.head_interfaces
        yield (
            f"{assigned:,} link ends came with no port number, so the server made one up for each, "
            f"from {FIRST_ASSIGNED_PORT} upward"
            + ("; use the interfaces' names, which the devices know" if named else "")
        )


def _note_changed_roles(old: Topology, patch: GraphPatch) -> Iterator[str]:
    changed: dict[bool, list[str]] = {False: [], True: []}
    for position, node in sorted(patch.replaced_nodes.items()):
        if node.host != (old.hosts is not None and old.hosts[position]):
            changed[node.host].append(old.describe_node(position))
    for is_host, change, flag in (
        (False, "were hosts, and may now forward streams", "--hosts"),
        (True, "were switches, and now forward no streams", "--switches"),
    ):
        if names := changed[is_host]:
            yield f"these nodes {change}: {name_some(names):.500}; undo that with {flag}"


def _advance(
    topology: pb.Topology, graph: RunGraph, notes: Iterable[str] = ()
) -> topologies.TopologyRow:
    """Turn `topology` into its next revision, which has this graph."""
    columns, now = graph.snapshot.topology, time.time_ns()
    topology.revision += 1
    topology.etag = secrets.token_hex(8)
    topology.node_count, topology.link_count = len(columns.nodes), len(columns.tails)
    topology.cost_attribute = columns.cost_attribute[:_MAX_TEXT]
    topology.notes[:] = [note[:_MAX_TEXT] for note in columns.notes[:_MAX_NOTES]]
    usable = usable_ports(graph.snapshot.cabling.ports, decode_policy(topology).wide_ports)
    if not usable.all():
        unusable = (~usable.all(axis=1)).nonzero()[0]
        topology.notes.append(
            f"groups cannot use {len(unusable):,} of the links, such as "
            f"{columns.describe_link(unusable[0]):.200}: OpenFlow reserves the ports from "
            f"{FIRST_RESERVED_PORT} to 65535, and higher ones need wide_ports"
        )
    topology.notes.extend(_note_assigned_ports(graph.snapshot))
    topology.notes.extend(notes)
    topology.update_time.FromNanoseconds(now)
    if topology.revision == 1:
        topology.create_time.FromNanoseconds(now)
    return topologies.TopologyRow(
        topology.name.removeprefix("topologies/"),
        topology.revision,
        graph.digest,
        topology.etag,
        now / 1e9,
        topology.SerializeToString(),
    )
