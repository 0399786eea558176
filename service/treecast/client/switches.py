"""The client's calls on all the groups of a topology together: switches, loads and failures."""

from collections.abc import Generator, Hashable, Iterable, Iterator
from contextlib import closing

from treecast.client.connection import Connection, full_name, resuming
from treecast.client.topologies import Change, change_messages
from treecast.v1 import load_service_pb2 as loads
from treecast.v1 import switch_service_pb2 as pb
from treecast.v1.route_pb2 import RouteBatch
from treecast.v1.topology_service_pb2 import GetTopologyRequest
from treecast.wire import parts


class SwitchCalls(Connection):
    def read_switch_state(
        self, topology: str, node: Hashable = "", *, format: str = ""
    ) -> pb.RuleBatch:
        """All that one switch should hold, or by default every switch, as a snapshot.

        `format` picks the text that comes with each rule, as `ReadSwitchStateRequest` lists them.
        """
        request = pb.ReadSwitchStateRequest(
            topology=full_name("topologies", topology), node=str(node), format=format
        )
        return self._merge(self._switches.ReadSwitchState, request)

    def watch_switches(
        self,
        topology: str,
        resume_token: str = "",
        *,
        format: str = "",
        revisions_only: bool = False,
    ) -> Generator[pb.RuleBatch, None, None]:
        """Yield the rule changes of all groups in order, by default from a snapshot.

        If the server goes away, this waits for it and resumes with no gap. Any batch may be a
        snapshot. With `revisions_only`, batches name the groups' revisions and hold no writes.
        """
        name = full_name("topologies", topology)
        if not resume_token:  # Fails at once on a wrong address, where the stream would wait.
            self._call(self._topologies.GetTopology, GetTopologyRequest(name=name))

        def start() -> Generator[pb.RuleBatch, None, None]:
            request = pb.WatchSwitchesRequest(
                topology=name,
                resume_token=resume_token,
                format=format,
                revisions_only=revisions_only,
            )
            with closing(self._follow(self._switches.WatchSwitches, request, None)) as stream:
                yield from parts.merge_marked(stream)

        with closing(resuming(start)) as batches:
            for batch in batches:
                resume_token = batch.resume_token
                yield batch

    def read_routes(self, topology: str, node: Hashable = "") -> RouteBatch:
        """The static multicast routes that one router should hold, or by default every router."""
        request = pb.ReadRoutesRequest(topology=full_name("topologies", topology), node=str(node))
        return self._merge(self._switches.ReadRoutes, request)

    def watch_routes(
        self, topology: str, node: Hashable = "", *, resume: bool = True
    ) -> Generator[RouteBatch, None, None]:
        """Yield a snapshot of one router's routes, or of all, and then each step that changes them.

        If the server goes away, this waits for it and goes on with a snapshot. Without `resume`
        it raises instead.
        """
        request = pb.WatchRoutesRequest(topology=full_name("topologies", topology), node=str(node))

        def start() -> Generator[RouteBatch, None, None]:
            with closing(self._follow(self._switches.WatchRoutes, request, None)) as stream:
                yield from parts.merge_marked(stream)

        if resume:  # Fails at once on a wrong address, where the stream would wait.
            self._call(self._topologies.GetTopology, GetTopologyRequest(name=request.topology))
        yield from resuming(start) if resume else start()

    def list_link_loads(self, topology: str) -> Iterator[loads.LinkUse]:
        """Each direction of a link that some group uses."""
        request = loads.ListLinkLoadsRequest(topology=full_name("topologies", topology))
        return self._list(self._loads.ListLinkLoads, request, lambda page: page.links)

    def simulate_failures(
        self, topology: str, changes: Iterable[Change] = ()
    ) -> Generator[loads.FailureImpact, None, None]:
        """What these changes would do together, or with none, each failure of one link or node."""
        request = loads.SimulateFailuresRequest(
            topology=full_name("topologies", topology), changes=change_messages(changes)
        )
        call = self._loads.SimulateFailures(request, timeout=self._timeout, metadata=self._metadata)
        try:
            with self._translating():
                yield from parts.merge_marked(call)
        finally:
            call.cancel()
