"""Fitting a rule to one switch: its access ports, its bonds, and the group IDs that are free.

The server's rules take every port for a trunk, on which a VLAN's packets are tagged.
"""

from collections.abc import Container

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.openflow.ports import PortPlan
from treecast.controller.rules.entries import (
    Action,
    Actions,
    Bucket,
    FlowEntry,
    FlowKey,
    GroupEntry,
    Key,
    Rule,
    Rules,
    flow_key,
    tagging,
)

_SPARE_IDS = 0x80000000
"""Is added to a group's ID where another application has taken that."""


def fit(key: Key, rule: Rule, plan: PortPlan, taken: Container[Key]) -> Rules:
    """What a switch must hold for a rule. `taken` has the keys of other applications' rules."""
    if isinstance(rule, GroupEntry):
        assert isinstance(key, int)
        return {_free_id(key, taken): _group(rule, plan, taken)}
    assert isinstance(key, FlowKey)
    match = dict(key.match)
    if "reg15" in match and not plan.has_registers:
        return {}
    port, tag = match.get("in_port"), match.get("vlan_vid")
    if not isinstance(port, int):
        return {key: rule}
    vlan = tag & 0xFFF if isinstance(tag, int) else 0
    actions = _actions(rule.actions, vlan, plan, taken)
    if vlan and plan.access.get(port) == vlan:
        match["vlan_vid"] = 0
        actions = (*tagging(vlan), *actions) if actions else ()
    entry = FlowEntry(rule.cookie, actions)
    members = plan.members.get(port, (port,))
    return {flow_key(key.priority, **match | {"in_port": member}): entry for member in members}


def _group(group: GroupEntry, plan: PortPlan, taken: Container[Key]) -> GroupEntry:
    buckets = [
        Bucket(_actions(bucket.actions, group.vlan, plan, taken), plan.outlet(bucket.watch_port))
        for bucket in group.buckets
    ]
    return GroupEntry(group.kind, tuple(buckets if group.kind == ofp.OFPGT_FF else sorted(buckets)))


def _actions(actions: Actions, vlan: int, plan: PortPlan, taken: Container[Key]) -> Actions:
    fitted: list[Action] = []
    for name, value in actions:
        if name == "output":
            if vlan and plan.access.get(int(value)) == vlan:
                fitted.append(("pop_vlan", 0))
            fitted.append((name, plan.outlet(int(value))))
        elif name == "group":
            group_id = _free_id(int(value), taken)
            if group_id in taken:
                return ()
            fitted.append((name, group_id))
        else:
            fitted.append((name, value))
    return tuple(fitted)


def _free_id(group_id: int, taken: Container[Key]) -> int:
    return group_id + _SPARE_IDS if group_id in taken else group_id
