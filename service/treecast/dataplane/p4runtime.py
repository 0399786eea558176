"""Replication rules as `p4.v1.Update` messages, in text so that no P4 package is needed."""

from treecast.dataplane.rules import InterfaceOf, Operation, Replication, Write

_TYPES = {Operation.ADD: "INSERT", Operation.MODIFY: "MODIFY", Operation.DELETE: "DELETE"}


def render(write: Write, _interface_of: InterfaceOf) -> dict[str, str]:
    """The update of a multicast group entry. P4Runtime has no entry for flows or detours."""
    rule = write.rule
    if not isinstance(rule, Replication) or rule.group_id > 0xFFFF:
        return {}
    entry = f"multicast_group_id: {rule.group_id}"
    if write.operation is not Operation.DELETE:
        # Every version of P4Runtime has `egress_port`; `port`, its successor, came with 1.4.
        for port in sorted((*rule.ports, *rule.failover_ports)):
            entry += f" replicas {{ egress_port: {port} instance: 1 }}"
    entity = f"packet_replication_engine_entry {{ multicast_group_entry {{ {entry} }} }}"
    return {"p4runtime_update": f"type: {_TYPES[write.operation]} entity {{ {entity} }}"}
