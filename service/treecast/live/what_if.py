"""What a failure would do to a plan, which is left as it was."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from treecast.live.differences import Differences
from treecast.live.groups import Group
from treecast.live.loads import LinkPolicy, Loads
from treecast.live.members import Member, Port, Reason
from treecast.live.notes import dark_notes
from treecast.live.plan import Plan
from treecast.live.snapshot import Snapshot

FILLING = 0.9
"""A lane is filling once this share of what may be reserved on it is taken."""


class GroupImpact(NamedTuple):
    """What a failure does to the receivers that one group serves."""

    group_id: str
    interrupted: list[Member]
    """Without the stream until the repair is on the switches."""
    lost: dict[Member, Reason]
    """Without it after the repair too."""
    notes: list[str]


class Impact(NamedTuple):
    """What a failure does to all groups and links."""

    groups: list[GroupImpact]
    loads: Loads
    """After the repair."""
    filling: list[int]
    """The lanes that are then filling, and hold more than before."""


def simulate(plan: Plan, snapshot: Snapshot, policy: LinkPolicy) -> Impact:
    """Repair as the service would on moving to `snapshot`, and undo it."""
    before = dict(plan.groups)
    try:
        plan.move_to(snapshot, policy)
        reserved = plan.loads.reserved.copy()
        plan.undo()
        differences = plan.follow(snapshot, policy)
        loads, groups = plan.loads.copy(), []
        for group_id in sorted(plan.revised):
            group, were = plan.groups[group_id], before[group_id].route.served
            route, fed = group.route, _still_fed(before[group_id], differences)
            interrupted = [one for one in were if one in route.served and one not in fed]
            lost = {
                one: route.unreachable.get(one, Reason.SOURCE)
                for one in were
                if one not in route.served
            }
            notes = dark_notes(group, loads) if lost else []
            groups.append(GroupImpact(group_id, interrupted, lost, notes))
        filling = (loads.reserved > reserved) & (loads.reserved >= FILLING * loads.limits)
        return Impact(groups, loads, np.flatnonzero(filling).tolist())
    finally:
        plan.undo()


def _still_fed(group: Group, differences: Differences) -> set[Member]:
    """The receivers of a route on the older revision that get a stream with no change of rules."""
    spec, route = group
    cabling, attach = differences.old.snapshot.cabling, differences.new.access.attach
    around = {one.arc: one.arcs for one in route.detours}

    def work(arcs: Iterable[int]) -> bool:
        return all(map(differences.still_works, arcs))

    def stays(member: Member, stream: int, port: Port | None) -> bool:
        now = attach(member)[stream]
        return now.port == port and not now.obstacle

    fed = set()
    for stream, tree in enumerate((route.arcs, route.backup)):
        ingress = route.source[stream]
        if ingress is None or not stays(spec.source, stream, ingress):
            continue
        reached = {ingress.node}
        for arc in tree.tolist():
            tail, head = (cabling.nodes[ends[arc]] for ends in cabling.arcs[1:3])
            if tail in reached and (work([arc]) or work(around.get(arc, [arc]))):
                reached.add(head)
        for member, ports in route.served.items():
            if (port := ports[stream]) and port.node in reached and stays(member, stream, port):
                fed.add(member)
    return fed
