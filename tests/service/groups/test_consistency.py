"""Random events against a real server, with networkx as the model of what must hold."""

import itertools

import networkx as nx
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.servers import pairs, places
from tests.switches import Switches
from treecast.v1.graph_pb2 import Graph
from treecast.v1.group_pb2 import REVISION_KIND_COMPUTED, GroupRevision

ADDRESS = "239.1.1.1"
NODES = "sabcde"
nodes, costs = st.sampled_from(NODES), st.sampled_from([0, 0.5, 1, 1, 4])
members = st.tuples(nodes, st.sampled_from([2, 3]))
serial = itertools.count()


class LiveGroup(RuleBasedStateMachine):
    def __init__(self, client):
        super().__init__()
        self.client, self.name = client, f"n{next(serial)}"
        self.graph, self.members = nx.MultiGraph(), set()
        self.switches, self.seen = Switches(), GroupRevision()

    @initialize(threshold=st.sampled_from([0, 0.2, 1]))
    def create(self, threshold):
        self.threshold = threshold
        ends = [*nx.utils.pairwise(NODES, cyclic=True), ("s", "c")]
        links = [self.new_link(tail, head, 1) for tail, head in ends]
        self.client.create_topology(Graph(links=links), self.name)
        self.client.create_group(
            self.name, ADDRESS, "s", group_id=self.name, reroute_threshold=threshold
        )

    def new_link(self, tail, head, cost):
        key = str(next(serial))
        self.graph.add_edge(tail, head, key, cost=cost, down=False)
        return {"tail": tail, "head": head, "key": key, "cost": cost}

    def update(self, **change):
        self.client.update_topology(self.name, [change])

    @rule(joining=st.lists(members, min_size=1, max_size=3))
    def join(self, joining):
        joining = [member for member in joining if member[0] in self.graph]
        self.members.update(joining)
        self.client.join_group(self.name, joining)

    @precondition(lambda self: self.members)
    @rule(pick=st.integers(0, 99))
    def leave(self, pick):
        member = sorted(self.members)[pick % len(self.members)]
        self.members.remove(member)
        self.client.leave_group(self.name, [member])

    @rule(tail=nodes, head=nodes, cost=costs)
    def add_link(self, tail, head, cost):
        for node in {tail, head} - set(self.graph):
            self.graph.add_node(node)
            self.update(add_node={"id": node})
        self.update(add_link=self.new_link(tail, head, cost))

    @precondition(lambda self: self.graph.size())
    @rule(pick=st.integers(0, 99), event=st.sampled_from(["flip", "flip", "remove"]) | costs)
    def change_link(self, pick, event):
        tail, head, key, data = list(self.graph.edges(keys=True, data=True))[
            pick % self.graph.size()
        ]
        link = {"tail": tail, "head": head, "key": key}
        if event == "remove":
            self.graph.remove_edge(tail, head, key)
            self.update(remove_link=link)
        elif event == "flip":
            data["down"] = not data["down"]
            self.update(**{"link_down" if data["down"] else "link_up": link})
        else:
            data["cost"] = event
            self.update(set_cost={"link": link, "cost": event})

    @rule(node=nodes, remove=st.booleans())
    def change_node(self, node, remove):
        if node not in self.graph:
            return
        if remove and node != "s":
            self.graph.remove_node(node)
            self.update(remove_node=node)
        else:
            down = self.graph.nodes[node]["down"] = not self.graph.nodes[node].get("down")
            self.update(**{"node_down" if down else "node_up": node})

    @invariant()
    def tree_members_topology_and_switches_agree(self):
        group = self.client.get_group(self.name, wait=True)
        assert places(group.receivers) == self.members
        working = nx.subgraph_view(
            self.graph,
            filter_node=lambda node: not self.graph.nodes[node].get("down"),
            filter_edge=lambda *edge: not self.graph.edges[edge]["down"],
        )
        for number in range(self.seen.revision + 1, group.revision + 1):
            self.follow(self.client.get_group_revision(f"{self.name}@{number}"), working)

        reached = nx.node_connected_component(working, "s") if "s" in working else set()
        served = {member for member in self.members if member[0] in reached}
        assert places(self.seen.receivers) == served
        assert places(self.seen.unreachable) == places(group.unreachable) == self.members - served

        tree = nx.DiGraph(pairs(self.seen.links))
        tree.add_node("s")
        assert nx.is_arborescence(tree)
        assert {node for node in tree if not tree[node]} <= {"s", *dict(served)}
        used = [working.edges[link.parent, link.child, link.key] for link in self.seen.links]
        assert group.cost == sum(data["cost"] for data in used)

        self.switches.wire(self.client.read_graph(self.name))
        assert self.switches.deliveries("s", 1, ADDRESS) == dict.fromkeys(served, 1)

    def follow(self, new, working):
        def keyed(links):
            return {(link.parent, link.child, link.key) for link in links}

        old, self.seen = self.seen, new
        assert keyed(new.links) == keyed(old.links) - keyed(new.removed_links) | keyed(
            new.added_links
        )
        for update in self.client.list_rule_updates(new.name, old.revision):
            self.switches.apply(update)
        if new.kind == REVISION_KIND_COMPUTED:
            assert pairs(new.links) == pairs(self.client.get_run(new.run).tree.links)
            assert self.threshold < 1 or new.revision == 1
            return
        assert not new.run or new.cost - new.run_cost <= self.threshold * new.cost
        way = {"s": set()}  # A receiver whose way from the source still works has not been moved.
        for link in old.links:
            way[link.child] = way[link.parent] | keyed([link])
        for node, _ in places(old.receivers) & places(new.receivers):
            if all(working.has_edge(*edge) for edge in way[node]):
                assert way[node] <= keyed(new.links)


def test_any_sequence_of_events_keeps_a_group_consistent(client):
    config = settings(max_examples=15, stateful_step_count=25, deadline=None, derandomize=True)
    run_state_machine_as_test(lambda: LiveGroup(client), settings=config)
