"""From a group's revisions to the messages that change the switches."""

from collections.abc import Callable, Iterable

from treecast.dataplane.formats import Renderer, render_default
from treecast.dataplane.moves import Move, move
from treecast.dataplane.ports import usable_ports
from treecast.dataplane.rules import UNTAGGED, Failover, Flow, InterfaceOf, Write, flow_priority
from treecast.dataplane.streams import Hop, Stream
from treecast.v1 import group_pb2 as pb
from treecast.v1.tree_pb2 import TreeLink


def writes_between(
    old: pb.GroupRevision,
    new: pb.GroupRevision,
    *,
    make_first: bool = False,
    is_down: Callable[[str], bool] | None = None,
) -> Move:
    """The writes between two revisions. An empty `old` stands for switches that hold nothing."""
    is_down = is_down or set(new.down_nodes).__contains__
    streams = [_without_reserved_ports(stream) for stream in streams_of(new)]
    return move(streams_of(old), streams, make_first=make_first, is_down=is_down)


def encode_write(
    write: Write,
    render: Renderer = render_default,
    interface_of: InterfaceOf = lambda _node, _port: "",
) -> pb.RuleUpdate:
    """A write's structured fields, and its text in one format."""
    node, operation, rule, atomic = write
    update = pb.RuleUpdate(
        node=node,
        operation=pb.RuleOperation.ValueType(operation.value),
        atomic_with_next=atomic,
        **render(write, interface_of),  # type: ignore[arg-type]
    )
    if isinstance(rule, Flow):
        flow = pb.FlowRule(
            **rule.match._asdict(),
            switch_group_id=rule.group_id,
            pop_vlan=rule.pop_vlan,
            set_eth_dst=rule.set_eth_dst,
            output_port=rule.output_port,
            drop=rule.drops,
            cookie=rule.cookie,
        )
        update.flow.CopyFrom(flow)
    elif isinstance(rule, Failover):
        fields = rule._asdict()
        update.failover.CopyFrom(pb.FailoverRule(switch_group_id=fields.pop("group_id"), **fields))
    else:
        replication = pb.ReplicationRule(
            switch_group_id=rule.group_id,
            ports=rule.ports,
            failover_group_ids=rule.failover_ids,
            ingress_port=rule.ingress_port,
            vlan=rule.vlan,
        )
        update.replication.CopyFrom(replication)
    return update


def streams_of(revision: pb.GroupRevision) -> list[Stream]:
    """A revision's stream, or its two if it is disjoint. It has none without a receiver."""
    if not revision.receivers:
        return []
    source, sender = revision.source, revision.source_address
    has_detours = revision.protection == pb.PROTECTION_FAST_FAILOVER
    vlan = revision.vlan if revision.HasField("vlan") else None
    tags_in_use = revision.backup_vlan or has_detours
    first = Stream(
        revision.switch_group_id,
        revision.address,
        sender,
        UNTAGGED if vlan is None and tags_in_use else vlan,
        revision.flow_priority or flow_priority(bool(sender)),
        (source.node, source.port),
        _hops(revision.links),
        [(one.node, one.port) for one in revision.receivers if one.only_stream != 2],
        {detour.link: (detour.vlan, _hops(detour.links)) for detour in revision.detours},
        marks_macs=has_detours and vlan is not None,
    )
    if revision.protection != pb.PROTECTION_DISJOINT:
        return [first]
    reached = {_backup_end(source)[0], *(link.child for link in revision.backup_links)}
    ends = [_backup_end(one) for one in revision.receivers if one.only_stream != 1]
    second = first._replace(
        tree_id=revision.backup_switch_group_id,
        address=revision.backup_address or revision.address,
        source_address=revision.backup_source_address or sender,
        vlan=revision.backup_vlan or vlan,
        source=_backup_end(source),
        hops=_hops(revision.backup_links),
        receivers=[end for end in ends if end[0] in reached],
    )
    return [first, second]


def _without_reserved_ports(stream: Stream) -> Stream:
    """A revision from before such ports were refused must still not flood a switch."""
    reached = {stream.source[0]} if usable_ports(stream.source[1], wide=True) else set()
    hops = []
    for hop in stream.hops:
        if hop.parent in reached and all(usable_ports(port, wide=True) for port in hop[1::2]):
            reached.add(hop.child)
            hops.append(hop)
    receivers = [
        end for end in stream.receivers if end[0] in reached and usable_ports(end[1], True)
    ]
    return stream._replace(hops=hops, receivers=receivers)


def _hops(links: Iterable[TreeLink]) -> list[Hop]:
    return [Hop(link.parent, link.parent_port, link.child, link.child_port) for link in links]


def _backup_end(member: pb.Endpoint) -> tuple[str, int]:
    port = member.backup_port if member.HasField("backup_port") else member.port
    return member.backup_node or member.node, port
