"""A model of switches that hold nothing but our rules."""

from collections import Counter

from treecast.groups.ports import ports_of
from treecast.v1 import group_pb2 as pb


class Switches:
    def __init__(self):
        self.flows, self.groups = {}, {}
        self.cables = {}

    def wire(self, graph):
        self.cables = {}
        for link in graph.links:
            one, other = zip((link.tail, link.head), ports_of(link), strict=True)
            self.cables |= {one: other, other: one}

    def apply(self, update):
        """Refuse what a strict switch would: a second add, or a rule that points nowhere."""
        if update.HasField("flow"):
            rule, table = update.flow, self.flows
            key, value = (update.node, rule.in_port, rule.address), rule.switch_group_id
        else:
            rule, table = update.replication, self.groups
            key, value = (update.node, rule.switch_group_id), list(rule.ports)
        assert (key in table) == (update.operation != pb.RULE_OPERATION_ADD)
        table[key] = value
        if update.operation == pb.RULE_OPERATION_DELETE:
            del table[key]
        assert all((node, group) in self.groups for (node, *_), group in self.flows.items())

    def deliveries(self, node, port, address, check_ingress=True):
        """How often each host port gets one packet. Fails if a switch sees it twice."""
        delivered, seen, arriving = Counter(), set(), [(node, port)]
        while arriving:
            node, port = arriving.pop()
            assert node not in seen, f"{node} sees the packet twice"
            seen.add(node)
            for (at, in_port, its_address), group in self.flows.items():
                if (at, its_address) == (node, address) and (in_port == port or not check_ingress):
                    for out in self.groups[node, group]:
                        if (node, out) in self.cables:
                            arriving.append(self.cables[node, out])
                        else:
                            delivered[node, out] += 1
        return delivered
