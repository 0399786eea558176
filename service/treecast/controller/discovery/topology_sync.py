"""Keeping the server's topology as the switches show it."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

import grpc

from treecast.client import Client
from treecast.client.connection import ServiceError
from treecast.controller.addresses import Place
from treecast.controller.discovery.links import Ends
from treecast.controller.discovery.segments import NODE_PREFIX
from treecast.controller.discovery.topology_changes import (
    StoredTopology,
    growth,
    segment_growth,
    segment_losses,
    state_changes,
)
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.errors import InvalidInputError, LimitError, TreecastError
from treecast.v1.graph_pb2 import Graph, Node
from treecast.v1.topology_service_pb2 import TopologyChange

logger = logging.getLogger(__name__)

DISCOVERED = "Discovered by treecast controller"
"""The display name of a topology that the controller made, and so may add to and take from."""
_POLL_SECONDS = 0.5


class TopologySync:
    """The server's topology as last read, and the task that writes the differences to it."""

    def __init__(
        self,
        client: Client,
        topology: str,
        switches: ConnectedSwitches,
        wiring: Wiring,
        metrics: ControllerMetrics,
        *,
        has_member: Callable[[Place], bool],
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` is called when the stored topology takes members elsewhere than before."""
        self._client, self._topology, self._metrics = client, topology, metrics
        self._switches, self._links, self._segments = switches, wiring.links, wiring.segments
        self._has_member, self._on_change = has_member, on_change
        self.stored = StoredTopology(Graph())
        self.discovers = True
        self.reaches_server = False
        self.exists = asyncio.Event()
        self.wake = asyncio.Event()
        self._etag = ""
        self._fault = ""
        self._refusals: set[str] = set()
        self._unexpected: set[Ends] = set()

    async def open(self) -> None:
        """Wait for the server, and learn whether the topology is stored or to be discovered."""
        while True:
            try:
                await self._read()
                break
            except TreecastError as error:
                self._fail(error)
                await asyncio.sleep(_POLL_SECONDS)
        for node, links in self.stored.segments.items():
            self._segments.expect(node, {place: not link.down for place, link in links.items()})
        doing = "discovering the" if self.discovers else "checking the wiring of the stored"
        logger.info("%s topology %s", doing, self._topology)

    def is_segment(self, node: str) -> bool:
        """Whether a node of the topology stands for a segment, and so takes no rules."""
        return self.discovers and node.startswith(NODE_PREFIX)

    async def run(self) -> None:
        """Keep the topology up to date, for ever."""
        while True:
            self.wake.clear()
            try:
                # Writing comes first, so that a failure is reported at once. The etag guards it.
                if not await self._write():
                    await self._read()
            except TreecastError as error:
                if not _has_code(error, grpc.StatusCode.ABORTED):
                    self._fail(error)
                    await asyncio.sleep(_POLL_SECONDS)
                with suppress(TreecastError):  # The next turn meets the fault again.
                    await self._read()
                continue
            if self._fault:
                logger.info("the topology is kept up to date again")
            self.reaches_server, self._fault = True, ""
            with suppress(TimeoutError):
                await asyncio.wait_for(self.wake.wait(), _POLL_SECONDS)

    async def _read(self) -> None:
        try:
            topology = await asyncio.to_thread(self._client.get_topology, self._topology)
        except ServiceError as error:
            if error.code is not grpc.StatusCode.NOT_FOUND or not self.discovers:
                raise
            self.exists.clear()
            self._keep(Graph(), "")
        else:
            if topology.etag != self._etag:
                name = f"{topology.name}@{topology.revision}"
                graph = await asyncio.to_thread(self._client.read_graph, name)
                self.discovers = topology.display_name == DISCOVERED
                self._keep(graph, topology.etag)
                self.exists.set()

    def _keep(self, graph: Graph, etag: str) -> None:
        old, new = self.stored, StoredTopology(graph, self.discovers)
        self.stored, self._etag = new, etag
        for ends in new.links.keys() - old.links.keys():
            if not any(map(self._segments.at, ends)):
                self._links.expect(ends)
        if new.outline != old.outline:
            self._on_change()

    async def _write(self) -> bool:
        for ends, link in self._links.all().items():
            if not link.up and ends not in self.stored.links:
                self._links.forget(ends)
        links = self._links.all()
        changes = list(state_changes(self.stored, self._switches, links))
        if self.discovers:
            segments = self._segments.by_node
            changes += segment_losses(self.stored, segments)
            changes += growth(self.stored, self._switches, links)
            changes += segment_growth(self.stored, self._switches, segments, self._has_member)
        else:
            self._note_unexpected(links.keys() - self.stored.links.keys())
        if not changes:
            self._refusals.clear()
            return False
        with self._metrics.call_seconds.labels("topology").time():
            await asyncio.to_thread(self._update if self.exists.is_set() else self._create, changes)
        await self._read()
        return True

    def _note_unexpected(self, links: set[Ends]) -> None:
        for ends in sorted(links - self._unexpected):
            extra = {"link": " - ".join(map(str, ends))}
            logger.warning("a cable is not in the stored topology, and is not used", extra=extra)
        self._unexpected = links

    def _create(self, changes: list[TopologyChange]) -> None:
        nodes: list[Node] = [change.add_node for change in changes if change.HasField("add_node")]
        links = [change.add_link for change in changes if change.HasField("add_link")]
        graph = Graph(nodes=nodes, links=links, cost_attribute="hops")
        self._client.create_topology(graph, self._topology, display_name=DISCOVERED)

    def _update(self, changes: list[TopologyChange]) -> None:
        try:
            self._client.update_topology(self._topology, changes, etag=self._etag)
        except (InvalidInputError, LimitError):
            # Such as a link on a port that a group uses. It must not hold up news of a failure.
            for change in changes:
                try:
                    self._client.update_topology(self._topology, [change])
                except (InvalidInputError, LimitError) as error:
                    if str(error) not in self._refusals:
                        self._refusals.add(str(error))
                        logger.error("the server refuses a change to the topology: %s", error)

    def _fail(self, error: TreecastError) -> None:
        # gRPC words an absence in several ways.
        fault = "away" if _has_code(error, grpc.StatusCode.UNAVAILABLE) else str(error)
        if fault != self._fault:
            logger.error("cannot keep the topology up to date: %s", error)
        self.reaches_server, self._fault = False, fault


def _has_code(error: TreecastError, code: grpc.StatusCode) -> bool:
    return isinstance(error, ServiceError) and error.code is code
