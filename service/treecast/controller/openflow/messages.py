"""Rules to os-ken's OpenFlow 1.3 messages, and back."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from treecast.controller.openflow.matches import EncodedMatch, read_match
from treecast.controller.rules.entries import (
    COOKIE_MASK,
    Action,
    Actions,
    Bucket,
    Field,
    FlowEntry,
    FlowKey,
    GroupEntry,
    Key,
    Rule,
)
from treecast.dataplane.rules import COOKIE

Message: TypeAlias = Any
PROTOCOL = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
"""All that os-ken's messages need of a datapath."""

_UNKNOWN = ("unknown", 0)  # No wanted rule has this, so a rule that does is written again.
_PACKET_IN = struct.Struct("!16xQ")
_FLOW_STATS = struct.Struct("!HBxIIHHH6xQQ8x")


class PacketIn(NamedTuple):
    """A packet that a switch has passed to its controllers, with the cookie of the flow."""

    port: int
    cookie: int
    frame: bytes


class FlowStats(NamedTuple):
    """A flow that a switch holds. It is decoded only if asked, since most may be others'."""

    table: int
    priority: int
    cookie: int
    packets: int
    seconds: float
    expires: bool
    rest: bytes

    @property
    def is_ours(self) -> bool:
        """Whether it has one of Treecast's cookies."""
        return self.cookie & COOKIE_MASK == COOKIE

    def key(self) -> FlowKey:
        """What identifies it."""
        return FlowKey(self.priority, read_match(self.rest, 0)[0], self.table)

    def entry(self) -> FlowEntry:
        """What it does."""
        actions: list[Action] = [_UNKNOWN] if self.expires else []
        offset = (int.from_bytes(self.rest[2:4]) + 7) // 8 * 8
        while offset < len(self.rest):
            step = parser.OFPInstruction.parser(self.rest, offset)
            applied = step.type == ofp.OFPIT_APPLY_ACTIONS
            actions += map(_decode_action, step.actions) if applied else [_UNKNOWN]
            offset += max(step.len, 8)
        return FlowEntry(self.cookie, tuple(actions))


def write(key: Key, held: Rule | None, wanted: Rule | None) -> Message:
    """The message that takes a switch from one rule, or none, to another."""
    if isinstance(key, FlowKey):
        return _flow_mod(key, wanted if isinstance(wanted, FlowEntry) else None)
    if not isinstance(wanted, GroupEntry):
        return parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_DELETE, group_id=key)
    buckets = [
        parser.OFPBucket(watch_port=bucket.watch_port, actions=_encode_actions(bucket.actions))
        for bucket in wanted.buckets
    ]
    command = ofp.OFPGC_ADD if held is None else ofp.OFPGC_MODIFY
    return parser.OFPGroupMod(PROTOCOL, command, wanted.kind, key, buckets)


def _flow_mod(key: FlowKey, flow: FlowEntry | None) -> Message:
    common = {"table_id": key.table, "priority": key.priority}
    match = EncodedMatch(key.match)
    if flow is None:
        return parser.OFPFlowMod(
            PROTOCOL,
            cookie=COOKIE,
            cookie_mask=COOKIE_MASK,
            command=ofp.OFPFC_DELETE_STRICT,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            match=match,
            **common,
        )
    actions = _encode_actions(flow.actions)
    steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    return parser.OFPFlowMod(PROTOCOL, flow.cookie, match=match, instructions=steps, **common)


def bundled(writes: Iterable[Message], bundle_id: int, commit: bool = True) -> list[Message]:
    """The writes as one atomic bundle, by the ONF's extension 230 to OpenFlow 1.3."""
    flags = ofp.ONF_BF_ATOMIC | ofp.ONF_BF_ORDERED
    end = ofp.ONF_BCT_COMMIT_REQUEST if commit else ofp.ONF_BCT_DISCARD_REQUEST
    return [
        parser.ONFBundleCtrlMsg(PROTOCOL, bundle_id, ofp.ONF_BCT_OPEN_REQUEST, flags, []),
        *(parser.ONFBundleAddMsg(PROTOCOL, bundle_id, flags, one, []) for one in writes),
        parser.ONFBundleCtrlMsg(PROTOCOL, bundle_id, end, flags, []),
    ]


def barrier() -> Message:
    """A request that is answered once all before it is done."""
    return parser.OFPBarrierRequest(PROTOCOL)


def packet_out(ports: Iterable[int], frame: bytes) -> Message:
    """The message that sends a frame out of some ports."""
    actions = [parser.OFPActionOutput(port) for port in ports]
    return parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)


def all_flows_request() -> Message:
    """Asks for every flow, whoever made it."""
    return parser.OFPFlowStatsRequest(PROTOCOL)


def own_flows_request(match: dict[str, Field]) -> Message:
    """Asks for Treecast's flows that have these fields, and maybe more."""
    fields = EncodedMatch(match.items())
    return parser.OFPFlowStatsRequest(
        PROTOCOL, cookie=COOKIE, cookie_mask=COOKIE_MASK, match=fields
    )


def groups_request() -> Message:
    """Asks for every group's buckets."""
    return parser.OFPGroupDescStatsRequest(PROTOCOL)


def group_stats_request(group_id: int = ofp.OFPG_ALL) -> Message:
    """Asks how old a group is, and how many rules use it."""
    return parser.OFPGroupStatsRequest(PROTOCOL, group_id=group_id)


def read_packet_in(content: bytes) -> PacketIn:
    """Decode a packet-in."""
    (cookie,) = _PACKET_IN.unpack_from(content)
    match, end = read_match(content, _PACKET_IN.size)
    port = dict(match).get("in_port", 0)
    assert isinstance(port, int)
    return PacketIn(port, cookie, content[end + 2 :])


def read_flows(body: bytes) -> Iterator[FlowStats]:
    """Split the body of a reply into its flows."""
    offset = 0
    while offset < len(body):
        length, table, seconds, nanoseconds, priority, idle, hard, cookie, packets = (
            _FLOW_STATS.unpack_from(body, offset)
        )
        if length <= _FLOW_STATS.size:
            raise ValueError("a flow has no match")
        rest, age = body[offset + _FLOW_STATS.size : offset + length], seconds + nanoseconds / 1e9
        yield FlowStats(table, priority, cookie, packets, age, bool(idle or hard), rest)
        offset += length


def read_group(entry: Message) -> GroupEntry:
    """A group as a switch describes it."""
    watches = entry.type == ofp.OFPGT_FF
    buckets = [
        Bucket(tuple(map(_decode_action, one.actions)), one.watch_port if watches else ofp.OFPP_ANY)
        for one in entry.buckets
    ]
    return GroupEntry(entry.type, tuple(buckets if watches else sorted(buckets)))


def error_name(error: Message) -> str:
    """The name that the specification has for an error."""
    if error.type == ofp.OFPET_EXPERIMENTER:
        return f"experimenter error {error.exp_type}"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


def is_group_taken(error: Message) -> bool:
    """Whether a group was not added because its ID is in use."""
    return bool(error.type == ofp.OFPET_GROUP_MOD_FAILED and error.code == ofp.OFPGMFC_GROUP_EXISTS)


def is_table_full(error: Message) -> bool:
    """Whether a write was refused for want of space."""
    return error.type != ofp.OFPET_EXPERIMENTER and (error.type, error.code) in (
        (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS),
        (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS),
    )


def _encode_actions(actions: Actions) -> list[Message]:
    return [_ENCODERS[name](value) for name, value in actions]


_ENCODERS = {
    "output": lambda port: parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER),
    "group": parser.OFPActionGroup,
    "push_vlan": parser.OFPActionPushVlan,
    "pop_vlan": lambda _: parser.OFPActionPopVlan(),
    "set_vlan": lambda vlan: parser.OFPActionSetField(vlan_vid=vlan),
    "set_eth_dst": lambda mac: parser.OFPActionSetField(eth_dst=mac),
    "set_reg15": lambda value: parser.OFPActionSetField(reg15=value),
}


def _decode_action(action: Message) -> Action:
    match action.type:
        case ofp.OFPAT_OUTPUT:
            return "output", action.port
        case ofp.OFPAT_GROUP:
            return "group", action.group_id
        case ofp.OFPAT_PUSH_VLAN:
            return "push_vlan", action.ethertype
        case ofp.OFPAT_POP_VLAN:
            return "pop_vlan", 0
        case ofp.OFPAT_SET_FIELD if action.key == "vlan_vid":
            return "set_vlan", action.value
        case ofp.OFPAT_SET_FIELD if action.key in ("eth_dst", "reg15"):
            return f"set_{action.key}", action.value
    return _UNKNOWN
