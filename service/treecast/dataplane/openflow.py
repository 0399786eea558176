"""Rules as `ovs-ofctl` commands for OpenFlow 1.3. See ovs-ofctl(8) and ovs-fields(7)."""

from treecast.v1 import group_pb2 as pb


def flow_command(operation: pb.RuleOperation.ValueType, flow: pb.FlowRule) -> tuple[str, str]:
    protocol, prefix = ("ipv6", "ipv6") if ":" in flow.address else ("ip", "nw")
    match = f"in_port={flow.in_port},{protocol},{prefix}_dst={flow.address}"
    if flow.source_address:
        match += f",{prefix}_src={flow.source_address}"
    # The cookie picks out this very flow, where the match alone would also cover narrower ones.
    cookie = f"cookie={_cookie(flow):#x}"
    if operation == pb.RULE_OPERATION_DELETE:
        return "del-flows", f"{cookie}/-1,{match}"
    actions = f"actions=group:{flow.switch_group_id}"
    return "add-flow", f"{cookie},priority={flow.priority},{match},{actions}"


def group_command(
    operation: pb.RuleOperation.ValueType, rule: pb.ReplicationRule
) -> tuple[str, str]:
    group = f"group_id={rule.switch_group_id}"
    if operation == pb.RULE_OPERATION_DELETE:
        return "del-groups", group
    buckets = "".join(f",bucket=output:{port}" for port in rule.ports)
    command = "add-group" if operation == pb.RULE_OPERATION_ADD else "mod-group"
    return command, f"{group},type=all{buckets}"


def _cookie(flow: pb.FlowRule) -> int:
    return int.from_bytes(b"tree") << 32 | flow.switch_group_id
