"""A group's `Spec` and `Route` to and from their messages."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from treecast.live.access import Access
from treecast.live.differences import with_arcs
from treecast.live.groups import Detour, Group, Origin, Protection, Route, Spec, kbps_of
from treecast.live.loads import LinkPolicy, Loads
from treecast.live.members import NO_PORTS, Member, Port, Reason
from treecast.live.port_names import interface_of_arc
from treecast.live.snapshot import NO_ARCS, Cabling, Ids, Snapshot
from treecast.v1 import group_pb2 as pb
from treecast.v1.load_service_pb2 import LinkUse
from treecast.v1.topology_service_pb2 import Topology
from treecast.v1.tree_pb2 import TreeLink
from treecast.wire.group_fields import REPEATED_IN_REVISIONS
from treecast.wire.members import decode_member, decode_ports, encode_member, mark_only_stream
from treecast.wire.options import decode_options

_KINDS = {  # By whether links were removed, and whether links were added.
    (False, False): pb.REVISION_KIND_SAME_LINKS,
    (False, True): pb.REVISION_KIND_GRAFT,
    (True, False): pb.REVISION_KIND_PRUNE,
    (True, True): pb.REVISION_KIND_PRUNE_AND_GRAFT,
    Origin.COMPUTED: pb.REVISION_KIND_COMPUTED,
    Origin.REDUNDANT: pb.REVISION_KIND_REDUNDANT,
}
_SPEC_FIELDS = [one.name for one in fields(Spec)]


def decode_policy(topology: Topology) -> LinkPolicy:
    """A stored topology's settings. One from before `wide_ports` counts as having it."""
    return LinkPolicy(topology.headroom, topology.wide_ports or not topology.HasField("wide_ports"))


def decode_spec(group: pb.Group) -> Spec:
    """What a stored group asks of the planner."""
    values = {name: getattr(group, name) for name in _SPEC_FIELDS}
    values.update(
        vlan=group.vlan if group.HasField("vlan") else None,
        source=decode_member(group.source),
        receivers=tuple(map(decode_member, group.receivers)),
        options=decode_options(group.options),
        protection=Protection(group.protection),
        create_time=group.create_time.seconds + group.create_time.nanos / 1e9,
    )
    return Spec(**values)


def decode_route(revision: pb.GroupRevision, access: Access) -> Route:
    """A revision's route, on any revision of its topology."""
    cabling, two_streams = access.snapshot.cabling, revision.protection == pb.PROTECTION_DISJOINT
    obstacle = Reason(revision.source.reason) if revision.source.reason else None
    source = NO_PORTS if obstacle else decode_ports(revision.source, two_streams)
    served = {decode_member(one): decode_ports(one, two_streams) for one in revision.receivers}
    unreachable = _decode_reasons(revision.unreachable)
    unreachable |= dict.fromkeys(
        map(decode_member, revision.waiting_for_bandwidth), Reason.BANDWIDTH
    )
    short = revision.short_of_bandwidth
    if not revision.HasField("short_of_bandwidth"):  # An older release stored less.
        short = bool(revision.bandwidth_mbps)
        reached = {revision.source.node, *(link.child for link in revision.backup_links)}
        for member, (first, second) in served.items():
            served[member] = first, second if second and second.node in reached else None
    route = Route(
        access=access.lanes(source, served),
        kbps=kbps_of(revision.bandwidth_mbps),
        cost=revision.cost,
        backup_cost=revision.backup_cost,
        source=source,
        source_obstacle=obstacle,
        served=served,
        inherited=frozenset(map(decode_member, revision.inherited_receivers)),
        unreachable=unreachable,
        unprotected=_decode_reasons(revision.unprotected),
        shared_nodes=frozenset(revision.shared_nodes),
        drained_ports=frozenset(Port(one.node, one.port) for one in revision.drained_ports),
    )
    arcs = _find_arcs(revision.links, cabling)
    detours = [
        Detour(arcs.item(one.link), one.vlan, tuple(_find_arcs(one.links, cabling).tolist()))
        for one in revision.detours
    ]
    if short and route.is_flawed:
        route = replace(route, short_of_bandwidth=True)
    return with_arcs(route, arcs, _find_arcs(revision.backup_links, cabling), detours)


def reattach_members(group: pb.Group, access: Access) -> bool:
    """Say in a group where its hosts and named ports are now. Return whether it has any."""
    named = [one for one in (group.source, *group.receivers) if one.HasField("named_as")]
    for endpoint in named:
        endpoint.CopyFrom(encode_member(decode_member(endpoint), access))
    return bool(named)


def encode_status(group: Group, access: Access) -> pb.Group:
    """The fields of a `Group` that tell of its route's flaws."""
    spec, route = group
    if not route.is_flawed:
        return pb.Group()
    own = set(spec.receivers)
    unreachable, unprotected = (
        encode_reasons({one: why for one, why in members.items() if one in own}, access)
        for members in (route.unreachable, route.unprotected)
    )
    shared = sorted(route.shared_nodes)
    return pb.Group(unreachable=unreachable, unprotected=unprotected, shared_nodes=shared)


def encode_reasons(members: Mapping[Member, Reason], access: Access) -> list[pb.Endpoint]:
    """Members that lack something, each with the reason."""
    return [encode_member(member, access, reason) for member, reason in members.items()]


def encode_route(
    group: pb.Group, route: Route, access: Access, previous: pb.GroupRevision
) -> pb.GroupRevision:
    """The revision to follow `previous`, as yet without name, number, notes, run or IDs."""
    snapshot = access.snapshot
    settings = {
        one.name: value for one, value in group.ListFields() if one.name in REPEATED_IN_REVISIONS
    }
    revision = pb.GroupRevision(
        source=encode_member(decode_member(group.source), access, route.source_obstacle),
        cost=route.cost,
        backup_cost=route.backup_cost,
        short_of_bandwidth=route.short_of_bandwidth,
        **settings,
    )
    _add_members(revision, route, access)
    cables = _add_links(revision.links, route.arcs, snapshot)
    _add_links(revision.backup_links, route.backup, snapshot)
    positions = {arc: n for n, arc in enumerate(route.arcs.tolist())} if route.detours else {}
    for arc, vlan, way in route.detours:
        detour = revision.detours.add(link=positions[arc], vlan=vlan)
        _add_links(detour.links, np.array(way, np.int32), snapshot)

    before, after = list(map(_cable, previous.links)), set(cables)
    known = set(before)
    revision.added_links.extend(
        revision.links[n] for n, one in enumerate(cables) if one not in known
    )
    revision.removed_links.extend(
        previous.links[n] for n, one in enumerate(before) if one not in after
    )
    edit = bool(revision.removed_links), bool(revision.added_links)
    revision.kind = _KINDS.get(route.origin) or _KINDS[edit]

    others = (*previous.backup_links, *(link for one in previous.detours for link in one.links))
    nodes = [previous.source.node, previous.source.backup_node]
    nodes += [*(one[2] for one in before), *(link.child for link in others)]
    revision.down_nodes.extend(filter(snapshot.is_missing, dict.fromkeys(filter(None, nodes))))
    return revision


def arcs_of_run(links: Sequence[TreeLink], ran_on: Cabling, cabling: Cabling) -> Ids | None:
    """A run's tree in the arcs of a later revision. `None` if one of its links is gone."""
    first = ran_on.arc_of_side[[2 * link.index for link in links]]
    forward = ran_on.arcs.tails[first] == ran_on.find_nodes([link.parent for link in links])
    arcs: Ids = np.where(forward, first, ran_on.twins[first])
    if cabling is not ran_on:
        tails = cabling.find_nodes([link.parent for link in links])
        heads = cabling.find_nodes([link.child for link in links])
        arcs = cabling.find_arcs(tails, ran_on.out_ports[arcs], heads, ran_on.in_ports[arcs])
    return arcs if (arcs >= 0).all() else None


def encode_use(loads: Loads, lane: int) -> LinkUse:
    """What groups put on one lane."""
    snapshot, cabling, limit = loads.snapshot, loads.snapshot.cabling, loads.limits.item(lane)
    use = LinkUse(
        trees=int(loads.trees[lane]),
        reserved_mbps=loads.reserved.item(lane) / 1000,
        reservable_mbps=None if limit == np.inf else limit / 1000,
    )
    if lane < len(loads.costs):
        use.tail, use.head = (cabling.nodes[ends[lane]] for ends in cabling.arcs[1:3])
        use.tail_port, use.head_port = cabling.out_ports.item(lane), cabling.in_ports.item(lane)
        use.tail_interface = interface_of_arc(snapshot, lane)
        use.head_interface = interface_of_arc(snapshot, cabling.twins.item(lane))
        use.drained = loads.drained.item(lane)
    elif at := loads.access.port_of(lane):
        port, inward = at
        if inward:
            (use.head, use.head_port), use.head_interface = port, loads.access.interface(port)
        else:
            (use.tail, use.tail_port), use.tail_interface = port, loads.access.interface(port)
    return use


def _decode_reasons(endpoints: Sequence[pb.Endpoint]) -> dict[Member, Reason]:
    return {decode_member(one): Reason(one.reason) for one in endpoints}


def _add_members(revision: pb.GroupRevision, route: Route, access: Access) -> None:
    two_streams = revision.protection == pb.PROTECTION_DISJOINT
    if two_streams:
        mark_only_stream(revision.source, route.source)
    for member, ports in route.served.items():
        endpoint = encode_member(member, access)
        if two_streams:
            mark_only_stream(endpoint, ports)
        revision.receivers.append(endpoint)
        if member in route.inherited:
            revision.inherited_receivers.append(endpoint)
    if route.is_flawed:
        revision.unreachable.extend(encode_reasons(route.unreachable, access))
        waiting = (one for one in revision.unreachable if one.reason == pb.REASON_BANDWIDTH)
        revision.waiting_for_bandwidth.extend(waiting)
        revision.unprotected.extend(encode_reasons(route.unprotected, access))
        revision.shared_nodes.extend(sorted(route.shared_nodes))
        drained = sorted(route.drained_ports)
        revision.drained_ports.extend(encode_member(Member(*port), access) for port in drained)


def _cable(link: TreeLink) -> tuple[str, int, str, int]:
    return link.parent, link.parent_port, link.child, link.child_port


def _find_arcs(links: Sequence[TreeLink], cabling: Cabling) -> Ids:
    if not links:
        return NO_ARCS
    parents, parent_ports, children, child_ports = zip(*map(_cable, links), strict=True)
    tails, heads = cabling.find_nodes(parents), cabling.find_nodes(children)
    return cabling.find_arcs(tails, np.array(parent_ports), heads, np.array(child_ports))


def _add_links(links: Any, arcs: Ids, snapshot: Snapshot) -> list[tuple[str, int, str, int]]:
    if not len(arcs):
        return []
    topology, cabling, name = (
        snapshot.topology,
        snapshot.cabling,
        snapshot.cabling.nodes.__getitem__,
    )
    parents, children = (map(name, ends[arcs].tolist()) for ends in cabling.arcs[1:3])
    out_ports, in_ports = cabling.out_ports[arcs].tolist(), cabling.in_ports[arcs].tolist()
    cables = list(zip(parents, out_ports, children, in_ports, strict=True))
    columns = (
        one[arcs].tolist() for one in (cabling.arcs.sides, snapshot.costs, snapshot.delays_ms)
    )
    keys, reverse_keys = topology.keys, topology.reverse_keys
    for (parent, parent_port, child, child_port), side, cost, delay in zip(
        cables, *columns, strict=True
    ):
        link = links.add(
            parent=parent,
            child=child,
            cost=cost,
            index=side >> 1,
            parent_port=parent_port,
            child_port=child_port,
        )
        if delay >= 0:
            link.delay_ms = delay
        key = reverse_keys[side >> 1] if reverse_keys and side & 1 else None
        if (key := key or (keys[side >> 1] if keys else None)) is not None:
            link.key = key
    if topology.tail_interfaces or topology.head_interfaces:
        for link, arc in zip(links, arcs.tolist(), strict=True):
            if leaving := interface_of_arc(snapshot, arc):
                link.parent_interface = leaving
            if entering := interface_of_arc(snapshot, cabling.twins.item(arc)):
                link.child_interface = entering
    return cables
