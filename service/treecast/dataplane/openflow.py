"""Writes as `ovs-ofctl` text for OpenFlow 1.3. See ovs-ofctl(8) and ovs-fields(7)."""

import re
from collections.abc import Callable

from treecast.dataplane.rules import (
    UNTAGGED,
    Failover,
    Flow,
    InterfaceOf,
    Operation,
    Replication,
    Write,
)
from treecast.errors import InvalidInputError

_VLAN_PRESENT = 0x1000
_SAFE_NAME = re.compile(r"[\w./@+-]+", re.ASCII)  # Its parser splits even inside quotes.

_Spelling = Callable[[int], str]
"""How a port of the switch is written."""


def render(write: Write, _interface_of: InterfaceOf) -> dict[str, str]:
    """A command with its argument, and a line for a bundle. Ports are numbers."""
    return _fields(write, str)


def render_by_name(write: Write, interface_of: InterfaceOf) -> dict[str, str]:
    """As `render`, with each port by its interface's name where it has one."""

    def spell(port: int) -> str:
        name = interface_of(write.node, port)
        if name and not _SAFE_NAME.fullmatch(name):
            message = f"ovs-ofctl cannot be given the interface {name!r} of {write.node!r} by name"
            raise InvalidInputError(message, "format")
        return f'"{name}"' if name else str(port)  # Bare, `7` or `local` would mean another port.

    return _fields(write, spell)


def _fields(write: Write, spell: _Spelling) -> dict[str, str]:
    rule, deleting = write.rule, write.operation is Operation.DELETE
    if isinstance(rule, Flow):
        cookie, match = f"cookie={rule.cookie:#x}", _match(rule, spell)
        if deleting:
            # The cookie picks out this very flow, where the match alone also covers narrower ones.
            command, in_bundle, argument = "del-flows", "flow delete", f"{cookie}/-1,{match}"
        else:
            command, in_bundle = "add-flow", "flow add"
            argument = f"{cookie},priority={rule.match.priority},{match}"
            argument += f",actions={_actions(rule, spell)}"
    elif deleting:
        command, in_bundle, argument = "del-groups", "group delete", f"group_id={rule.group_id}"
    else:
        command = "add-group" if write.operation is Operation.ADD else "mod-group"
        in_bundle, argument = "group add_or_mod", f"group_id={rule.group_id}{_buckets(rule, spell)}"
    return {
        "ovs_command": command,
        "ovs_argument": argument,
        "ovs_bundle_line": f"{in_bundle} {argument}",
    }


def _match(flow: Flow, spell: _Spelling) -> str:
    in_port, address, source_address, vlan, _, eth_dst = flow.match
    protocol, prefix = ("ipv6", "ipv6") if ":" in address else ("ip", "nw")
    match = f"in_port={spell(in_port)},{protocol},{prefix}_dst={address}"
    if source_address:
        match += f",{prefix}_src={source_address}"
    if vlan is not None:
        match += ",vlan_tci=0x0000/0x1fff" if vlan == UNTAGGED else f",dl_vlan={vlan}"
    if eth_dst:
        match += f",dl_dst={eth_dst}"
    return match


def _actions(flow: Flow, spell: _Spelling) -> str:
    if flow.drops:
        return "drop"
    if flow.output_port is not None:
        return f"output:{spell(flow.output_port)}"
    if flow.set_eth_dst:
        return f"set_field:{flow.set_eth_dst}->eth_dst,group:{flow.group_id}"
    return f"{'pop_vlan,' * flow.pop_vlan}group:{flow.group_id}"


def _buckets(rule: Replication | Failover, spell: _Spelling) -> str:
    def output(port: int) -> str:
        return "output:in_port" if port == rule.ingress_port else f"output:{spell(port)}"

    if isinstance(rule, Replication):
        actions = [*map(output, rule.ports), *(f"group:{one}" for one in rule.failover_ids)]
        return ",type=all" + "".join(f",bucket={action}" for action in actions)
    mark = f"push_vlan:0x8100,set_field:{_VLAN_PRESENT | rule.detour_vlan}->vlan_vid"
    if rule.detour_eth_dst:
        mark = f"set_field:{rule.detour_eth_dst}->eth_dst"
    return (
        f",type=ff,bucket=watch_port:{spell(rule.port)},actions={output(rule.port)}"
        f",bucket=watch_port:{spell(rule.detour_port)},actions={mark},{output(rule.detour_port)}"
    )
