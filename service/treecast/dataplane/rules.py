"""The writes that take the switches from one revision of a group to another.

First all that the new tree lacks is withdrawn, from the source outward. Then all that it adds is
installed, from the leaves inward. So at every step the switches hold part of the old tree or part
of the new one, and nothing loops or arrives twice, even where ingress ports are not checked.
"""

from collections.abc import Iterator
from typing import NamedTuple

from treecast.dataplane import openflow, p4runtime
from treecast.v1 import group_pb2 as pb
from treecast.v1.group_pb2 import RULE_OPERATION_ADD as ADD
from treecast.v1.group_pb2 import RULE_OPERATION_DELETE as DELETE
from treecast.v1.group_pb2 import RULE_OPERATION_MODIFY as MODIFY

ANY_SOURCE_PRIORITY = 1000
SOURCE_SPECIFIC_PRIORITY = 1001


class Step(NamedTuple):
    node: str
    operation: pb.RuleOperation.ValueType
    rule: pb.FlowRule | pb.ReplicationRule


class _Switch(NamedTuple):
    flow: pb.FlowRule
    ports: set[int]

    def replication(self, ports: set[int] | None = None) -> pb.ReplicationRule:
        ports = self.ports if ports is None else ports
        return pb.ReplicationRule(switch_group_id=self.flow.switch_group_id, ports=sorted(ports))


def steps(old: pb.GroupRevision, new: pb.GroupRevision) -> Iterator[Step]:
    """An empty `old` stands for switches that hold nothing."""
    before, after = _switches(old), _switches(new)
    staying = before.keys() & after.keys() if old.switch_group_id == new.switch_group_id else set()

    for node, was in before.items():
        if node not in staying or was.flow != after[node].flow:
            yield Step(node, DELETE, was.flow)
        if node not in staying:
            yield Step(node, DELETE, was.replication())
        elif was.ports - after[node].ports:
            yield Step(node, MODIFY, was.replication(was.ports & after[node].ports))

    for node, now in reversed(after.items()):
        if node not in staying:
            yield Step(node, ADD, now.replication())
        elif now.ports - before[node].ports:
            yield Step(node, MODIFY, now.replication())
        if node not in staying or now.flow != before[node].flow:
            yield Step(node, ADD, now.flow)


def render(step: Step) -> pb.RuleUpdate:
    update = pb.RuleUpdate(node=step.node, operation=step.operation)
    if isinstance(step.rule, pb.FlowRule):
        update.flow.CopyFrom(step.rule)
        update.ovs_command, update.ovs_argument = openflow.flow_command(step.operation, step.rule)
    else:
        update.replication.CopyFrom(step.rule)
        update.ovs_command, update.ovs_argument = openflow.group_command(step.operation, step.rule)
        update.p4runtime_update = p4runtime.update_text(step.operation, step.rule)
    return update


def _switches(revision: pb.GroupRevision) -> dict[str, _Switch]:
    """What each switch holds, parents first."""
    if not revision.receivers:
        return {}

    def entered_at(port: int) -> _Switch:
        flow = pb.FlowRule(
            in_port=port,
            address=revision.address,
            source_address=revision.source_address,
            priority=SOURCE_SPECIFIC_PRIORITY if revision.source_address else ANY_SOURCE_PRIORITY,
            switch_group_id=revision.switch_group_id,
        )
        return _Switch(flow, set())

    switches = {revision.source.node: entered_at(revision.source.port)}
    for link in revision.links:
        switches[link.parent].ports.add(link.parent_port)
        switches[link.child] = entered_at(link.child_port)
    for receiver in revision.receivers:
        switches[receiver.node].ports.add(receiver.port)
    return switches
