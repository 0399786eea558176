"""The client's calls on trees and runs."""

import hashlib
import os
from collections import deque
from collections.abc import Generator, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Unpack

import grpc

from treecast.client.connection import ServiceError, error_for, full_name, resuming
from treecast.client.options import OptionArguments, options_message
from treecast.client.topologies import LocalGraph, TopologyCalls, as_topology
from treecast.errors import CancelledError, InvalidInputError
from treecast.report.notebook import drawable_tree
from treecast.tree import Tree
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire import parts
from treecast.wire.graphs import encode_graph
from treecast.wire.states import state_number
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
            return drawable_tree(decode_tree(run.tree), None)
        nodes, position = graph.nodes, {str(node): at for at, node in enumerate(graph.nodes)}
        keys = [graph.key_from(link.index, position[link.parent]) for link in run.tree.links]
        tree = decode_tree(run.tree, lambda node_id: nodes[position[node_id]])
        links = (replace(link, key=key) for link, key in zip(tree.links, keys, strict=True))
        return drawable_tree(replace(tree, links=tuple(links)), graph)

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
        request = _request(source, receivers, options, request_id)
        with self._network(request, graph, weight, default_cost):
            return self._whole_run(self._call(self._trees.ComputeTree, request))

    def submit_run(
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
        """As `compute_tree`, but returns at once, and the run goes on without this client."""
        request = _request(source, receivers, options, request_id)
        with self._network(request, graph, weight, default_cost):
            submission = pb.SubmitRunRequest(computation=request)
            return self._whole_run(self._call(self._trees.SubmitRun, submission))

    def watch_run(self, name: str) -> Generator[pb.Run, None, None]:
        """Yield the run, without its lists, as its state and progress change and until it ends.

        If the server goes away, this waits for it.
        """
        name = full_name("runs", name)
        # Fails at once on a wrong address or name, where the stream would wait.
        self._call(self._trees.GetRun, pb.GetRunRequest(name=name))
        request = pb.WatchRunRequest(name=name)
        yield from resuming(lambda: self._follow(self._trees.WatchRun, request, None))

    def wait_for_run(self, name: str) -> pb.Run:
        """Return the run once it has succeeded. If it failed or was cancelled, raise its error."""
        run = self.get_run(name)
        if not run.HasField("end_time"):
            run = self._whole_run(deque(self.watch_run(name), maxlen=1)[0])
        if run.state == pb.RUN_STATE_CANCELLED:
            raise CancelledError(f"{run.name} was cancelled")
        if run.state == pb.RUN_STATE_FAILED:
            error = run.error
            code = next(one for one in grpc.StatusCode if one.value[0] == error.code)
            raise error_for(code, error.reason, error.message, error.field)
        return run

    def cancel_run(self, name: str) -> pb.Run:
        """A run that has ended already stays as it is."""
        request = pb.CancelRunRequest(name=full_name("runs", name))
        return self._whole_run(self._call(self._trees.CancelRun, request))

    def get_run(self, name: str) -> pb.Run:
        return self._merge(self._trees.ReadRun, pb.ReadRunRequest(name=full_name("runs", name)))

    def list_runs(
        self, *, topology: str = "", algorithm: str = "", state: str = ""
    ) -> Iterator[pb.Run]:
        """Newest first, and without their lists of receivers and links, which `get_run` has."""
        request = pb.ListRunsRequest(
            topology=full_name("topologies", topology),
            algorithm=algorithm,
            state=state_number(state),
        )
        return self._list(self._trees.ListRuns, request, lambda page: page.runs)

    def delete_run(self, name: str, *, request_id: str = "") -> None:
        request = pb.DeleteRunRequest(name=full_name("runs", name), request_id=request_id)
        self._call(self._trees.DeleteRun, request)

    def list_algorithms(self) -> list[pb.Algorithm]:
        return list(self._call(self._trees.ListAlgorithms, pb.ListAlgorithmsRequest()).algorithms)

    def _whole_run(self, run: pb.Run) -> pb.Run:
        return self.get_run(run.name) if run.truncated else run

    @contextmanager
    def _network(
        self,
        request: pb.ComputeTreeRequest | pb.EmulateTimelineRequest,
        graph: "LocalGraph | str",
        weight: str | None,
        default_cost: float | None,
    ) -> Iterator[None]:
        """Put the graph in the request, for the length of a call."""
        if isinstance(graph, str):
            if weight != "weight" or default_cost is not None:
                raise InvalidInputError("a stored topology has its costs already", "weight")
            request.topology = full_name("topologies", graph)
            yield
            return
        message = encode_graph(as_topology(graph, weight, default_cost))
        if parts.fits(message):
            request.graph.CopyFrom(message)
            yield
            return

        # Too large for one message, so it is stored meanwhile. The run keeps it afterwards.
        # A retry must send the same request, so the name depends on the request ID and the graph.
        request_id = request.request_id
        seed = request_id.encode() + message.SerializeToString() if request_id else os.urandom(16)
        request.topology = f"topologies/inline-{hashlib.sha256(seed).hexdigest()[:24]}"
        try:
            self.create_topology(message, request.topology.removeprefix("topologies/"))
        except ServiceError as error:
            if error.code is not grpc.StatusCode.ALREADY_EXISTS:
                raise
        try:
            yield
        finally:
            with suppress(ServiceError):  # The outcome of the run matters more.
                self.delete_topology(request.topology)


def _request(
    source: Hashable | None,
    receivers: Iterable[Hashable] | None,
    options: OptionArguments,
    request_id: str,
) -> pb.ComputeTreeRequest:
    group = group_fields(source, receivers)
    return pb.ComputeTreeRequest(options=options_message(options), request_id=request_id, **group)


def group_fields(source: Hashable | None, receivers: Iterable[Hashable] | None) -> dict[str, Any]:
    if isinstance(receivers, str):
        raise InvalidInputError("receivers must be a list of nodes, not one name", "receivers")
    return {
        "source": "" if source is None else str(source),
        "receivers": () if receivers is None else map(str, receivers),
        "broadcast": receivers is None and source is not None,
    }
