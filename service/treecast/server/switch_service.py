"""SwitchService: what the switches of a topology should hold."""

from collections.abc import Iterator
from functools import partial

import grpc

from treecast.app import resource_names
from treecast.app.capacity.limits import RequestLimits
from treecast.app.groups.route_stream import RouteStates
from treecast.app.groups.rule_stream import SwitchStates
from treecast.server.watching import Watchers
from treecast.v1 import switch_service_pb2 as pb
from treecast.v1 import switch_service_pb2_grpc
from treecast.v1.route_pb2 import RouteBatch
from treecast.wire import parts


class SwitchService(switch_service_pb2_grpc.SwitchServiceServicer):
    """Reads and streams the rules and routes of all of a topology's groups."""

    def __init__(
        self, switches: SwitchStates, routes: RouteStates, watchers: Watchers, limits: RequestLimits
    ) -> None:
        self._switches = switches
        self._routes = routes
        self._watchers = watchers
        self._limits = limits

    def ReadSwitchState(
        self, request: pb.ReadSwitchStateRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.RuleBatch]:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        with self._limits.group_calls.hold():
            return parts.split(self._switches.snapshot(topology_id, request.node, request.format))

    def WatchSwitches(
        self, request: pb.WatchSwitchesRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.RuleBatch]:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        next_batch = partial(
            self._switches.next_batch,
            topology_id,
            format=request.format,
            revisions_only=request.revisions_only,
        )
        batches = self._watchers.watch_switches(
            next_batch, topology_id, request.resume_token, context
        )
        for batch in batches:
            yield from parts.split_marking(batch)

    def ReadRoutes(
        self, request: pb.ReadRoutesRequest, context: grpc.ServicerContext
    ) -> Iterator[RouteBatch]:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        with self._limits.group_calls.hold():
            node_id = self._routes.node_id(topology_id, request.node)
            return parts.split(self._routes.snapshot(topology_id, node_id))

    def WatchRoutes(
        self, request: pb.WatchRoutesRequest, context: grpc.ServicerContext
    ) -> Iterator[RouteBatch]:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        node_id = self._routes.node_id(topology_id, request.node)
        for batch in self._watchers.watch_routes(self._routes, topology_id, node_id, context):
            yield from parts.split_marking(batch)
