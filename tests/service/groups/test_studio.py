"""Random events in a studio that is short of bandwidth: hosts on two spines with doubled links.

The model knows the cabling and what was asked for. It sends packets, adds up bandwidth and looks
for better routes itself, with networkx.
"""

import itertools
import random
from collections import Counter
from contextlib import suppress
from copy import deepcopy

import networkx as nx
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

import treecast
from tests.switches import SENDER, Switches
from treecast.v1.graph_pb2 import Graph

SPINES, LEAVES = ("s0", "s1"), ("l0", "l1", "l2")
HOSTS = ("h0", "h1", "h2", "h3")
TWINS = (("t0", 1, 2), ("t1", 1, 2))
CAPACITY = 10
serial = itertools.count(10)
randoms = st.integers(0, 2**32).map(random.Random)


def host_of(member):
    return member if isinstance(member, str) else member[0]


class Studio(RuleBasedStateMachine):
    def __init__(self, client):
        super().__init__()
        self.client, self.name = client, f"n{next(serial)}"
        self.groups, self.served, self.may_displace = {}, {}, True

    @initialize(rng=randoms)
    def start(self, rng):
        links = [self.link(*ends) for ends in itertools.product(SPINES, LEAVES) for _ in "12"]
        links += [self.link(host, rng.choice(LEAVES), 1) for host in HOSTS]
        for host, *ports in TWINS:
            links += map(self.link, [host] * 2, rng.sample(LEAVES, 2), ports)
        nodes = [{"id": node} for node in SPINES + LEAVES]
        nodes += [{"id": host_of(member), "host": True} for member in HOSTS + TWINS]
        self.client.create_topology(Graph(nodes=nodes, links=links), self.name)
        for _ in range(12):
            self.write([self.creation(rng)])

    def link(self, tail, head, port=None):
        ports = {"tail_port": port or next(serial), "head_port": next(serial)}
        capacity = CAPACITY * (1 if port is None else 3)
        return {"tail": tail, "head": head, "cost": 1, "capacity_mbps": capacity} | ports

    # What users do.

    def creation(self, rng):
        protection = rng.choice(["none", "none", "disjoint", "fast-failover"])
        source = rng.choice(HOSTS[:2] + TWINS[:1])
        fields = {
            "address": f"239.1.1.{rng.randint(1, 9)}",
            "source_address": rng.choice(["", "192.0.2.1"]),
            "bandwidth_mbps": rng.choice([0, 0, 6, 9, 9, 4 * CAPACITY]),
            "priority": rng.randrange(3),
        }
        for other in self.groups.values():  # So that one inherits the other's receivers.
            source = other["source"] if other["address"] == fields["address"] else source
        members = {"source": source, "receivers": self.receivers(rng, source)}
        return {
            "create": fields | members | {"protection": protection, "group_id": f"g{next(serial)}"}
        }

    def receivers(self, rng, source):
        return rng.sample([one for one in HOSTS + TWINS if one != source], rng.randint(1, 2))

    def change(self, rng):
        if not self.groups or rng.random() < 0.25:
            return self.creation(rng)
        name = rng.choice(sorted(self.groups))
        some = {"name": name, "receivers": self.receivers(rng, self.groups[name]["source"])}
        return rng.choice(
            [
                *[{"join": some}] * 3,
                {"leave": some},
                {"delete": {"name": name}},
                *[{"update": {"name": name, "priority": rng.randrange(4)}}] * 2,
                {"update": {"name": name, "bandwidth_mbps": rng.choice([0, 4, 9, 4 * CAPACITY])}},
            ]
        )

    @rule(rng=randoms)
    def change_one_group(self, rng):
        self.write([self.change(rng)])

    @rule(rng=randoms)
    def change_many_groups(self, rng):
        self.write([self.change(rng) for _ in range(rng.randint(2, 4))])

    @rule(rng=randoms)
    def press_on_a_shortage(self, rng):
        """Promote a group that waits, or have one that reserves inherit every host."""
        groups = sorted(self.groups.items())
        waiting = [name for name, _ in groups if self.revisions[name].waiting_for_bandwidth]
        if waiting:
            self.write([{"update": {"name": rng.choice(waiting), "priority": 3 + next(serial)}}])
        elif named := [
            group for _, group in groups if group["source_address"] and group["bandwidth_mbps"]
        ]:
            heir = max(named, key=lambda group: group["priority"])
            receivers = [host for host in HOSTS if host != heir["source"]]
            wider = {"source_address": "", "bandwidth_mbps": 0, "receivers": receivers}
            self.write([{"create": heir | wider | {"group_id": f"g{next(serial)}"}}])

    def write(self, changes):
        """A write that is refused must change nothing."""
        token = self.settled().resume_token
        try:
            if len(changes) > 1:
                self.client.change_groups(self.name, changes)
            else:
                ((kind, arguments),) = changes[0].items()
                topology = [self.name] if kind == "create" else []
                getattr(self.client, f"{kind}_group")(*topology, **arguments)
        except (treecast.InfeasibleError, treecast.ServiceError) as error:
            refusals = "these links are full: '", "already has the address", "does not exist"
            if not any(text in str(error) for text in refusals):
                raise
            assert self.settled().resume_token == token
            return
        for change in changes:
            ((kind, arguments),) = deepcopy(change).items()
            name = arguments.pop("name", None) or arguments.pop("group_id")
            self.may_displace |= kind == "update"
            group = self.groups.setdefault(name, {"receivers": set()})
            if kind == "delete":
                del self.groups[name]
            elif kind == "leave":
                group["receivers"] -= set(arguments["receivers"])
            else:
                group["receivers"] |= set(arguments.pop("receivers", ()))
                group.update(arguments)
            self.may_displace |= kind in ("delete", "leave")  # Those who wait may go first.

    # What happens to the network.

    @rule(rng=randoms)
    def change_topology(self, rng):
        graph = self.client.read_graph(self.name)
        link, node = rng.choice(graph.links), rng.choice(graph.nodes)
        link = rng.choice([link, *(one for one in graph.links if one.down or one.drained)])
        node = rng.choice([node, graph.nodes[0], *(one for one in graph.nodes if one.down)])
        selector, host = {"tail": link.tail, "tail_port": link.tail_port}, rng.choice(HOSTS)
        spine = [
            {"drain_link": {"tail": one.tail, "tail_port": one.tail_port}}
            for one in graph.links
            if one.head == LEAVES[0] and one.tail in SPINES
        ]
        changes = rng.choice(
            [
                *[[{"link_up" if link.down else "link_down": selector}]] * 2,
                *[[{"node_up" if node.down else "node_down": node.id}]] * 3,
                [{"undrain_link" if link.drained else "drain_link": selector}],
                spine[:3],
                [{"set_capacity": {"link": selector, "capacity_mbps": rng.choice([5, 20])}}],
                [
                    {"remove_link": {"tail": host, "tail_port": 1}},
                    {"add_link": self.link(host, rng.choice(LEAVES), 1)},
                ],
            ]
        )
        self.may_displace = True
        self.client.update_topology(self.name, changes)

    @rule(rng=randoms)
    def ask_what_if(self, rng):
        """A cable that is taken away does to streams what one that fails does."""
        guarded = [
            one.index for each in self.revisions.values() if each.detours for one in each.links
        ]
        link = self.graph.links[rng.choice([*guarded, rng.randrange(len(self.graph.links))])]
        selector = {"tail": link.tail, "tail_port": link.tail_port}
        down, removed = (
            {
                one.group: (len(one.interrupted), len(one.lost))
                for one in next(self.client.simulate_failures(self.name, [{kind: selector}])).groups
                if (one.interrupted or one.lost)
                and not self.groups[one.group[7:]]["bandwidth_mbps"]
            }
            for kind in ("link_down", "remove_link")
        )
        assert down == removed

    # What must hold.

    def settled(self):
        while True:  # One group's run can free bandwidth for another.
            state = self.client.read_switch_state(self.name)
            for name in self.groups:
                self.client.get_group(name, wait=True)
            if self.client.read_switch_state(self.name).resume_token == state.resume_token:
                return state

    @invariant()
    def everything_holds(self):
        state, self.graph = self.settled(), self.client.read_graph(self.name)
        self.switches = Switches(self.graph)
        self.switches.follow(state)
        self.revisions = {name: self.client.get_group_revision(name) for name in self.groups}
        down = {node.id for node in self.graph.nodes if node.down}
        self.arcs, self.cables = nx.MultiDiGraph(), {}
        self.arcs.add_nodes_from(node.id for node in self.graph.nodes)
        for link in self.graph.links:
            ends = (link.tail, link.tail_port), (link.head, link.head_port)
            for one, other in (ends, ends[::-1]):
                self.cables[one] = other
                if not link.down and not down & {link.tail, link.head}:
                    self.arcs.add_edge(one[0], other[0], one[1], link=link)
        self.got = {name: self.deliveries(name) for name in self.groups}
        self.held = {name: self.reservation(name) for name in self.groups}
        for check in self.checks():
            for name in self.groups:
                check(name)
        self.check_loads()
        self.served = {name: set().union(*got) for name, got in self.got.items()}
        self.may_displace = False

    def checks(self):
        return (
            self.check_members,
            self.check_nobody_is_displaced,
            self.check_priorities,
            self.check_shared_nodes,
            self.check_drains,
            self.check_admission,
        )

    def streams(self, name):
        return range(2 if self.groups[name]["protection"] == "disjoint" else 1)

    def end(self, member, stream):
        """A host's own port for a stream."""
        return (member, 1) if isinstance(member, str) else (member[0], member[1 + stream])

    def members(self, name):
        group = self.groups[name]
        wider = [
            other["receivers"]
            for other in self.groups.values()
            if other["address"] == group["address"] and not other["source_address"]
            if other["source"] == group["source"]
        ]
        return group["receivers"].union(*wider)

    def deliveries(self, name):
        """The members that get each of a group's streams, by the rules on the switches."""
        group, got = self.groups[name], []
        for stream in self.streams(name):
            switch, port = self.cables[self.end(group["source"], stream)]
            own = self.revisions[name].switch_group_id, self.revisions[name].backup_switch_group_id
            switches = Switches(self.graph)
            switches.groups = self.switches.groups
            switches.flows = {
                key: flow
                for key, flow in self.switches.flows.items()
                if flow.cookie & 0xFFFF in own
            }
            sender = group["source_address"] or SENDER
            copies = switches.deliveries(switch, port, group["address"], sender, vlan=2022 * stream)
            at = {self.cables[self.end(one, stream)]: one for one in self.members(name)}
            assert set(copies.values()) <= {1}
            assert copies.keys() <= at.keys(), "a stream goes to a port that has no receiver"
            got.append({at[port] for port in copies})
        return got

    def reservation(self, name):
        """How many times a group's bandwidth each arc carries, by its node and port."""
        revision, arcs = self.revisions[name], Counter()
        arcs.update(
            (one.parent, one.parent_port) for one in (*revision.links, *revision.backup_links)
        )
        arcs.update(
            {(one.parent, one.parent_port) for way in revision.detours for one in way.links}
        )
        for stream, members in enumerate(self.got[name]):
            arcs.update(self.cables[self.end(one, stream)] for one in members)
            arcs.update([self.end(self.groups[name]["source"], stream)] if members else [])
        return arcs

    def has_way(self, name, member, stream, usable=lambda _arc, _link: True):
        """Whether working, usable arcs lead from the source's port to a member's."""
        first, last = self.end(self.groups[name]["source"], stream), self.end(member, stream)

        def allowed(tail, head, port):
            at_edge = (tail, port) in (first, self.cables[last])
            between_switches = {tail, head} <= {*SPINES, *LEAVES}
            link = self.arcs.edges[tail, head, port]["link"]
            return (at_edge or between_switches) and usable((tail, port), link)

        return nx.has_path(nx.subgraph_view(self.arcs, filter_edge=allowed), first[0], last[0])

    def check_loads(self):
        reserved = Counter()
        for name, arcs in self.held.items():
            for arc, times in arcs.items():
                reserved[arc] += times * self.groups[name]["bandwidth_mbps"]
        for (node, port), mbps in reserved.items():
            link = self.arcs.edges[node, self.cables[node, port][0], port]["link"]
            assert mbps <= link.capacity_mbps, "a link is overbooked"
        listed = self.client.list_link_loads(self.name)
        assert {(use.tail, use.tail_port): use.reserved_mbps for use in listed} == dict(reserved)

    def check_members(self, name):
        """Exactly those who have a way are served, or else wait for bandwidth."""
        revision, served = self.revisions[name], set().union(*self.got[name])
        reachable = {
            one
            for one in self.members(name)
            if any(self.has_way(name, one, stream) for stream in self.streams(name))
        }
        assert served <= reachable
        assert len(revision.receivers) == len(served)
        assert len(revision.waiting_for_bandwidth) == len(reachable - served)
        assert served == reachable or self.groups[name]["bandwidth_mbps"]

    def check_nobody_is_displaced(self, name):
        if not self.may_displace:
            assert set().union(*self.got[name]) >= self.served.get(name, set())

    def check_priorities(self, name):
        """Nobody waits for what is free, or held by a lower priority."""
        group, taken = self.groups[name], Counter()
        for other, arcs in self.held.items():
            if other != name and self.groups[other]["priority"] >= group["priority"]:
                for arc, times in arcs.items():
                    taken[arc] += times * self.groups[other]["bandwidth_mbps"]

        def fits(arc, link):
            return link.capacity_mbps - taken[arc] >= group["bandwidth_mbps"]

        for member in self.members(name) - set().union(*self.got[name]):
            assert not any(self.has_way(name, member, one, fits) for one in self.streams(name))

    def check_shared_nodes(self, name):
        """Two streams cross one spine only if they have to, and the revision then says so."""
        revision, group = self.revisions[name], self.groups[name]
        if group["protection"] != "disjoint" or group["source"] not in HOSTS:
            return
        parents = [
            {one.child: one.parent for one in tree}
            for tree in (revision.links, revision.backup_links)
        ]
        undrained = nx.subgraph_view(
            self.arcs.subgraph(SPINES + LEAVES),
            filter_edge=lambda *arc: not self.arcs.edges[arc]["link"].drained,
        )
        for member in set.intersection(*self.got[name], set(HOSTS)):
            root, leaf = (self.cables[one, 1][0] for one in (group["source"], member))
            paths = [[leaf], [leaf]]
            for path, parent in zip(paths, parents, strict=True):
                while path[-1] != root:
                    path.append(parent[path[-1]])
            if shared := (set(paths[0]) & set(paths[1])) - {root, leaf}:
                if not group["bandwidth_mbps"] and not set(TWINS) & self.members(name):
                    assert nx.node_connectivity(nx.DiGraph(undrained), root, leaf) < 2
                assert shared <= set(revision.shared_nodes)

    def check_drains(self, name):
        """A drained link is used only for a receiver that has no other way, and with a note."""
        drained = {
            (tail, port)
            for tail, head, port, link in self.arcs.edges(keys=True, data="link")
            if link.drained and {tail, head} <= {*SPINES, *LEAVES}
        }
        if drained & self.held[name].keys():
            assert self.groups[name]["bandwidth_mbps"] or not all(
                any(
                    self.has_way(name, one, n, lambda arc, _: arc not in drained)
                    for n in self.streams(name)
                )
                for one in set().union(*self.got[name])
            )
            assert any("drained link" in note for note in self.revisions[name].notes)

    def check_admission(self, name):
        """What no access link could ever carry is refused, whatever is down."""
        assert self.groups[name]["bandwidth_mbps"] <= 3 * CAPACITY or not self.members(name)

    def teardown(self):
        for name in self.groups:
            with suppress(treecast.ServiceError):
                self.client.delete_group(name)


def run_studio(machine, examples=6):
    config = settings(
        max_examples=examples,
        stateful_step_count=30,
        deadline=None,
        derandomize=True,
        suppress_health_check=list(HealthCheck),
        phases=["generate"],
    )
    run_state_machine_as_test(machine, settings=config)


def test_any_sequence_of_events_keeps_the_guarantees_from_host_to_host(client):
    run_studio(lambda: Studio(client))
