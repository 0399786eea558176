"""What a plan keeps track of between changes."""

import networkx as nx

from tests.service.live.networks import message_of, paths, plan_on, spec
from treecast.app.topologies.editing import patch_for
from treecast.live.groups import Group
from treecast.live.loads import LinkPolicy
from treecast.live.plan import Plan
from treecast.v1.topology_service_pb2 import TopologyChange
from treecast.wire.snapshots import decode_snapshot, patch_snapshot


def changed(snapshot, **change):
    patch, _ = patch_for(snapshot, 0.0, [TopologyChange(**change)], lambda _node: ())
    return patch_snapshot(snapshot, patch)


def test_a_plan_that_only_caught_up_with_a_drain_leaves_the_link_once_it_can():
    other_way = {"tail": "0", "head": "2"}
    snapshot = changed(decode_snapshot(message_of(nx.cycle_graph(3))), link_down=other_way)
    plan = Plan(snapshot, LinkPolicy())
    plan.write("tv", spec(0, [1]))
    # Another process planned this one, and found no way around.
    plan.move_to(changed(snapshot, drain_link={"tail": "0", "head": "1"}), LinkPolicy())
    plan.keep()
    plan.follow(changed(plan.snapshot, link_up=other_way), LinkPolicy())
    assert [node for _, node in paths(plan, plan.groups["tv"].route.arcs, 0)["1"]] == ["2", "1"]


def test_an_overbooked_arc_is_found_after_a_write_and_after_a_change_of_topology():
    plan = plan_on(nx.Graph([(0, 1, {"capacity_mbps": 10})]))
    plan.write("tv", spec(0, [1], bandwidth_mbps=6))
    plan.keep()
    route = plan.groups["tv"].route
    plan.put("radio", Group(spec(0, [1], "239.1.1.2", bandwidth_mbps=6), route))
    assert plan.overbooked() == route.arcs.tolist()
    plan.undo()
    assert plan.overbooked() == []
    plan.move_to(plan.snapshot, LinkPolicy(headroom=0.5))
    assert plan.overbooked() == route.arcs.tolist()
