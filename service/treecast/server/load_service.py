"""LoadService: link loads, and what failures would do."""

from collections.abc import Iterator

import grpc

from treecast.app import resource_names
from treecast.app.capacity.limits import RequestLimits
from treecast.app.groups import link_loads
from treecast.app.groups.planner import Planner
from treecast.app.topologies.catalog import Catalog
from treecast.server.paging import MAX_PAGE_SIZE, Page
from treecast.v1 import load_service_pb2 as pb
from treecast.v1 import load_service_pb2_grpc
from treecast.wire import parts


class LoadService(load_service_pb2_grpc.LoadServiceServicer):
    def __init__(self, planner: Planner, catalog: Catalog, limits: RequestLimits) -> None:
        self._catalog = catalog
        self._planner = planner
        self._limits = limits

    def ListLinkLoads(
        self, request: pb.ListLinkLoadsRequest, context: grpc.ServicerContext
    ) -> pb.ListLinkLoadsResponse:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        page = Page(request, f"loads {topology_id}", "[0-9]{1,9}", MAX_PAGE_SIZE)
        rows = link_loads.list_loads(
            self._planner, topology_id, int(page.last_key or -1), page.limit
        )
        found, token = page.fill(rows)
        return pb.ListLinkLoadsResponse(links=found, next_page_token=token)

    def SimulateFailures(
        self, request: pb.SimulateFailuresRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.FailureImpact]:
        topology_id = resource_names.parse(request.topology, "topologies", "topology")
        with self._limits.group_calls.hold(), self._catalog.holding(topology_id):
            for impact in link_loads.simulate_failures(self._planner, topology_id, request.changes):
                yield from parts.split_marking(impact)
                self._planner.give_way()
