"""Flows and groups as plain values, which compare equal if a switch would do the same."""

from typing import NamedTuple, TypeAlias

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.addresses import Address, address_of
from treecast.dataplane.rules import COOKIE
from treecast.v1 import group_pb2 as pb

COOKIE_MASK = 0xFFFFFFFF << 32
FIRST_LOCAL_COOKIE = COOKIE | 0xFFFFFF00
"""From here up are the flows that the controller makes by itself. The server's lie below."""

Field: TypeAlias = int | str | tuple[str, str]
"""A value in a match, or a value and its mask."""
Action: TypeAlias = tuple[str, int | str]
Actions: TypeAlias = tuple[Action, ...]


class FlowKey(NamedTuple):
    """What identifies a flow on a switch."""

    priority: int
    match: tuple[tuple[str, Field], ...]
    table: int = 0


class FlowEntry(NamedTuple):
    """What a flow does. With no actions it drops."""

    cookie: int
    actions: Actions = ()


class Bucket(NamedTuple):
    """One of a group's lists of actions."""

    actions: Actions
    watch_port: int = ofp.OFPP_ANY


class GroupEntry(NamedTuple):
    """An OpenFlow group."""

    kind: int
    buckets: tuple[Bucket, ...]
    vlan: int = 0
    """That of the packets which it is handed. No switch holds this: `fitting` uses it up."""


Key: TypeAlias = FlowKey | int
"""A group's key is its ID."""
Rule: TypeAlias = FlowEntry | GroupEntry
Rules: TypeAlias = dict[Key, Rule]


def flow_key(priority: int, **match: Field) -> FlowKey:
    """The key of a flow in table 0, with fields named as in os-ken."""
    return FlowKey(priority, tuple(sorted(match.items())))


def address_match(group: Address, source: Address | None) -> dict[str, Field]:
    """The fields that match a group's packets, from one sender or from any."""
    prefix, ethertype = ("ipv4", 0x0800) if group.version == 4 else ("ipv6", 0x86DD)
    match: dict[str, Field] = {"eth_type": ethertype, f"{prefix}_dst": str(group)}
    return match if source is None else match | {f"{prefix}_src": str(source)}


def vlan_field(vlan: int) -> int:
    """A VLAN as OpenFlow's `vlan_vid` has it. 0 is for untagged packets."""
    return vlan | ofp.OFPVID_PRESENT if vlan else 0


def tagging(vlan: int) -> Actions:
    """The actions that put a tag on a packet."""
    return ("push_vlan", 0x8100), ("set_vlan", vlan_field(vlan))


def groups_used(rule: Rule) -> list[int]:
    """The IDs of the groups that a rule hands packets to."""
    lists = [rule.actions] if isinstance(rule, FlowEntry) else [b.actions for b in rule.buckets]
    return [int(value) for actions in lists for name, value in actions if name == "group"]


def is_local(rule: Rule) -> bool:
    """Whether it is one of the controller's own flows, and not the server's."""
    return isinstance(rule, FlowEntry) and rule.cookie >= FIRST_LOCAL_COOKIE


def from_update(update: pb.RuleUpdate) -> tuple[Key, Rule | None]:
    """What a write leaves under its key."""
    pair: tuple[Key, Rule]
    match update.WhichOneof("rule"):
        case "flow":
            pair = _flow(update.flow)
        case "replication":
            pair = update.replication.switch_group_id, _replication(update.replication)
        case "failover":
            pair = update.failover.switch_group_id, _failover(update.failover)
        case _:
            raise ValueError("the server sent a kind of rule that this controller does not know")
    return (pair[0], None) if update.operation == pb.RULE_OPERATION_DELETE else pair


def _flow(rule: pb.FlowRule) -> tuple[FlowKey, FlowEntry]:
    source = address_of(rule.source_address) if rule.source_address else None
    match = address_match(address_of(rule.address), source)
    if rule.HasField("vlan"):
        match["vlan_vid"] = vlan_field(rule.vlan)
    if rule.eth_dst:
        mac, _, mask = rule.eth_dst.partition("/")
        match["eth_dst"] = (mac, mask) if mask else mac
    actions: list[Action] = [("pop_vlan", 0)] if rule.pop_vlan else []
    if rule.set_eth_dst:
        actions.append(("set_eth_dst", rule.set_eth_dst))
    if rule.drop:
        actions = []
    elif rule.HasField("output_port"):
        actions.append(_output(rule.output_port, rule.in_port))
    else:
        actions.append(("group", rule.switch_group_id))
    key = flow_key(rule.priority, in_port=rule.in_port, **match)
    return key, FlowEntry(rule.cookie, tuple(actions))


def _replication(rule: pb.ReplicationRule) -> GroupEntry:
    ingress = rule.ingress_port if rule.HasField("ingress_port") else None
    actions = [_output(port, ingress) for port in rule.ports]
    actions += [("group", group_id) for group_id in rule.failover_group_ids]
    buckets = sorted(Bucket((action,)) for action in actions)
    return GroupEntry(ofp.OFPGT_ALL, tuple(buckets), rule.vlan)


def _failover(rule: pb.FailoverRule) -> GroupEntry:
    ingress = rule.ingress_port if rule.HasField("ingress_port") else None
    mac = rule.detour_eth_dst
    marking = (("set_eth_dst", mac),) if mac else tagging(rule.detour_vlan)
    direct = Bucket((_output(rule.port, ingress),), rule.port)
    detour = Bucket((*marking, _output(rule.detour_port, ingress)), rule.detour_port)
    return GroupEntry(ofp.OFPGT_FF, (direct, detour), rule.vlan)


def _output(port: int, ingress: int | None) -> Action:
    """A switch drops what is sent by number to the port that it came from."""
    return "output", ofp.OFPP_IN_PORT if port == ingress else port
