"""The client's calls on trees and runs."""

import hashlib
import os
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import grpc

from treecast.client.connection import ServiceError, full_name
from treecast.client.options import OptionArguments, options_message
from treecast.client.topologies import LocalGraph, TopologyCalls, as_topology
from treecast.errors import InvalidInputError
from treecast.tree import Tree
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire import parts
from treecast.wire.graphs import encode_graph
from treecast.wire.trees import decode_tree


class TreeCalls(TopologyCalls):
    def solve(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None = None,
        receivers: Iterable[Hashable] | None = None,
        *,
        weight: str | None = "weight",
        default_cost: float | None = None,
        request_id: str = "",
        **options: Unpack[OptionArguments],
    ) -> Tree:
        """`treecast.solve` on the server, which also stores the run.

        `graph` may also be the name of a stored topology, whose nodes then come back as text.
        """
        if not isinstance(graph, str):
            graph, weight, default_cost = as_topology(graph, weight, default_cost), "weight", None
        run = self.compute_tree(
            graph,
            source,
            receivers,
            weight=weight,
            default_cost=default_cost,
            request_id=request_id,
            **options,
        )
        if isinstance(graph, str):
            return decode_tree(run.tree)
        nodes, position = graph.nodes, {str(node): at for at, node in enumerate(graph.nodes)}
        keys = [graph.key_from(link.index, position[link.parent]) for link in run.tree.links]
        tree = decode_tree(run.tree, lambda node_id: nodes[position[node_id]])
        links = (replace(link, key=key) for link, key in zip(tree.links, keys, strict=True))
        return replace(tree, links=tuple(links))

    def compute_tree(
        self,
        graph: "LocalGraph | str",
        source: Hashable | None = None,
        receivers: Iterable[Hashable] | None = None,
        *,
        weight: str | None = "weight",
        default_cost: float | None = None,
        request_id: str = "",
        **options: Unpack[OptionArguments],
    ) -> pb.Run:
        """As `solve`, but returns the stored run."""
        if isinstance(receivers, str):
            raise InvalidInputError("receivers must be a list of nodes, not one name", "receivers")
        request = pb.ComputeTreeRequest(
            source="" if source is None else str(source),
            receivers=() if receivers is None else map(str, receivers),
            broadcast=receivers is None and source is not None,
            options=options_message(options),
            request_id=request_id,
        )
        if isinstance(graph, str):
            if weight != "weight" or default_cost is not None:
                raise InvalidInputError("a stored topology has its costs already", "weight")
            request.topology = full_name("topologies", graph)
            return self._compute(request)
        message = encode_graph(as_topology(graph, weight, default_cost))
        if parts.fits(message):
            request.graph.CopyFrom(message)
            return self._compute(request)

        # Too large for one message: it is stored for the length of the call. The run keeps it.
        # A retry must send the same request, so the name depends on the request ID and the graph.
        seed = request_id.encode() + message.SerializeToString() if request_id else os.urandom(16)
        request.topology = f"topologies/inline-{hashlib.sha256(seed).hexdigest()[:24]}"
        try:
            self.create_topology(message, request.topology.removeprefix("topologies/"))
        except ServiceError as error:
            if error.code is not grpc.StatusCode.ALREADY_EXISTS:
                raise
        try:
            return self._compute(request)
        finally:
            with suppress(ServiceError):  # The outcome of the run matters more.
                self.delete_topology(request.topology)

    def get_run(self, name: str) -> pb.Run:
        return self._merge(self._trees.ReadRun, pb.ReadRunRequest(name=full_name("runs", name)))

    def list_runs(self, *, topology: str = "", algorithm: str = "") -> Iterator[pb.Run]:
        """Newest first, and without their lists of receivers and links, which `get_run` has."""
        request = pb.ListRunsRequest(
            topology=full_name("topologies", topology), algorithm=algorithm
        )
        return self._list(self._trees.ListRuns, request, lambda page: page.runs)

    def delete_run(self, name: str, *, request_id: str = "") -> None:
        request = pb.DeleteRunRequest(name=full_name("runs", name), request_id=request_id)
        self._call(self._trees.DeleteRun, request)

    def list_algorithms(self) -> list[pb.Algorithm]:
        return list(self._call(self._trees.ListAlgorithms, pb.ListAlgorithmsRequest()).algorithms)

    def _compute(self, request: pb.ComputeTreeRequest) -> pb.Run:
        run = self._call(self._trees.ComputeTree, request)
        return self.get_run(run.name) if run.truncated else run
