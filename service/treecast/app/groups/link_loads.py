"""What a topology's groups put on its links, now and after a failure that has not happened."""

from collections.abc import Iterator, Sequence

import numpy as np

from treecast.app.groups.planner import Planner
from treecast.app.topologies.editing import patch_for
from treecast.live.plan import Plan
from treecast.live.port_names import interface_of_arc
from treecast.live.what_if import simulate
from treecast.v1.load_service_pb2 import FailureImpact, LinkUse
from treecast.v1.topology_service_pb2 import LinkSelector, TopologyChange
from treecast.wire.groups import encode_reasons, encode_use
from treecast.wire.members import encode_member
from treecast.wire.snapshots import patch_snapshot


def list_loads(
    planner: Planner, topology_id: str, after: int, most: int
) -> list[tuple[int, LinkUse]]:
    """The lanes in use, each with its place in the graph's order, from the one past `after`."""
    with planner.read(topology_id) as state:
        loads, arcs = state.plan.loads, state.plan.snapshot.cabling.arc_of_side
        lanes = np.append(arcs, np.arange(len(arcs), len(loads.trees))).astype(np.intp)
        places = np.flatnonzero(loads.trees[lanes])
        wanted = places[places > after][:most].tolist()
        return [(place, encode_use(loads, lanes.item(place))) for place in wanted]


def simulate_failures(
    planner: Planner, topology_id: str, changes: Sequence[TopologyChange]
) -> Iterator[FailureImpact]:
    """What the changes would do, or with none, what each single failure under a group would."""
    with planner.read_repaired(topology_id) as state:
        plan = state.plan.copy()
    snapshot, policy = plan.snapshot, plan.loads.policy
    for failure in [changes] if changes else ([one] for one in _single_failures(plan)):
        patch, headroom = patch_for(snapshot, policy.headroom, failure, lambda _node: ())
        impact = simulate(plan, patch_snapshot(snapshot, patch), policy._replace(headroom=headroom))
        message = FailureImpact(changes=failure)
        access = plan.loads.access  # Members are given where they are now.
        for group_id, interrupted, lost, notes in impact.groups:
            message.groups.add(
                group=f"groups/{group_id}",
                interrupted=[encode_member(one, access) for one in interrupted],
                lost=encode_reasons(lost, access),
                notes=notes,
            )
        message.filling_links.extend(encode_use(impact.loads, lane) for lane in impact.filling)
        yield message


def _single_failures(plan: Plan) -> list[TopologyChange]:
    cabling = plan.snapshot.cabling
    failures = []
    in_use = plan.loads.trees[: len(cabling.arcs.sides)] > 0
    for link in np.unique(cabling.arcs.sides[in_use] >> 1).tolist():
        arc = cabling.arc_of_side[2 * link]
        tail, head = cabling.nodes[cabling.arcs.tails[arc]], cabling.nodes[cabling.arcs.heads[arc]]
        selector = LinkSelector(tail=tail, head=head, tail_port=cabling.out_ports.item(arc))
        if interface := interface_of_arc(plan.snapshot, arc):
            selector.tail_interface = interface
        failures.append(TopologyChange(link_down=selector))
    used = (name for node, name in enumerate(cabling.nodes) if plan.groups_at(node))
    return failures + [TopologyChange(node_down=name) for name in used]
