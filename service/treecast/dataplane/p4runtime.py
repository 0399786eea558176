"""Replication rules as `p4.v1.Update` messages, in text so that no P4 package is needed."""

from treecast.v1 import group_pb2 as pb

_TYPES = {
    pb.RULE_OPERATION_ADD: "INSERT",
    pb.RULE_OPERATION_MODIFY: "MODIFY",
    pb.RULE_OPERATION_DELETE: "DELETE",
}


def update_text(operation: pb.RuleOperation.ValueType, rule: pb.ReplicationRule) -> str:
    entry = f"multicast_group_id: {rule.switch_group_id}"
    if operation != pb.RULE_OPERATION_DELETE:
        # Every version of P4Runtime has `egress_port`; `port`, its successor, came with 1.4.
        entry += "".join(f" replicas {{ egress_port: {port} instance: 1 }}" for port in rule.ports)
    entity = f"packet_replication_engine_entry {{ multicast_group_entry {{ {entry} }} }}"
    return f"type: {_TYPES[operation]} entity {{ {entity} }}"
