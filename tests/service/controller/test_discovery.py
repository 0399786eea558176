"""Discovery and the changes that follow from it, over cables that a test can move."""

from types import SimpleNamespace

import pytest
from os_ken.lib.packet import lldp, packet

from treecast.controller.addresses import Place
from treecast.controller.discovery.topology_changes import (
    StoredTopology,
    growth,
    segment_growth,
    state_changes,
)
from treecast.controller.discovery.wiring import Wiring
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow.switches import ConnectedSwitches
from treecast.controller.policy import Policy
from treecast.v1.graph_pb2 import Graph, Link, Node

A1, A2, B1, B2, C1, C2 = (Place(node, port) for node in "abc" for port in (1, 2))
GRAPH = Graph(
    nodes=[Node(id=node) for node in "abc"],
    links=[Link(tail="a", tail_port=1, head="b", head_port=1, capacity_mbps=1000, cost=1)],
)
BROADCAST, TO_RETURN = b"\xff" * 6, bytes.fromhex("027472656501")


class Bench:
    """Three switches with two ports each, of which a1 and b1 are stored as a link.

    A cable carries all. A bridge passes broadcasts among its ports, and a hub everything.
    """

    def __init__(self):
        self.now, self.sent = 1000.0, []
        self.cables, self.bridge, self.hub, self.blocked = {}, set(), set(), set()
        self.without_rules = set()
        self.switches, self.metrics = ConnectedSwitches(3, Policy()), ControllerMetrics()
        self.wiring = Wiring(
            self.switches,
            self.metrics,
            5,
            is_blocked=self.blocked.__contains__,
            on_link=lambda _ends: None,
            on_segment=lambda *_: None,
        )
        self.links, self.segments = self.wiring.links, self.wiring.segments
        self.links.expect((A1, B1))

    def connect(self, node):
        def send(ports, frame):
            self.sent += [(Place(node, port), frame) for port in ports]

        port = {"state": 0, "config": 0, "curr_speed": 1_000_000}
        ports = {
            n: SimpleNamespace(port_no=n, hw_addr=f"02:00:00:00:0{node}:0{n}", **port)
            for n in (1, 2)
        }
        session = {"datapath_id": 1, "is_answering": True, "tells_liveness": False}
        self.switches.add(node, SimpleNamespace(ports=ports, send_frame=send, **session))
        for place in self.switches.live_places(node):
            self.wiring.port_up(place)

    def run(self, rounds=1):
        for _ in range(rounds):
            self.now += 2
            self.wiring.probe_all()
            self.deliver()

    def deliver(self):
        for _ in range(1000):
            if not self.sent:
                return
            origin, frame = self.sent.pop(0)
            reached = [self.cables[origin]] if origin in self.cables else []
            if origin in self.hub or (origin in self.bridge and frame[:6] == BROADCAST):
                reached = sorted((self.hub | self.bridge) - {origin})
            for place in reached:
                if frame[:6] == TO_RETURN and place.node not in self.without_rules:
                    self.wiring.receive(origin, 0, frame)
                elif self.switches.is_answering(place.node):
                    self.wiring.receive(place, 0, frame)
        raise AssertionError("probes answer each other without end")

    def changes(self):
        view = StoredTopology(GRAPH), self.switches, self.links.all()
        return [one.WhichOneof("change") for one in (*state_changes(*view), *growth(*view))]

    def shared(self):
        return [set(segment.uplinks) for segment in self.segments.by_node.values()]

    def false_probes(self):
        name = "treecast_controller_dropped_packets_total"
        return self.metrics.registry.get_sample_value(name, {"reason": "false_probe"})


@pytest.fixture
def bench(monkeypatch):
    bench = Bench()
    for module in ("discovery.links", "discovery.probes", "openflow.switches"):
        clock = SimpleNamespace(monotonic=lambda: bench.now)
        monkeypatch.setattr(f"treecast.controller.{module}.time", clock)
    return bench


@pytest.fixture
def cabled(bench):
    bench.cables = {A1: B1, B1: A1}
    for node in "abc":
        bench.connect(node)
    bench.run(10)
    assert (bench.changes(), bench.shared(), bench.false_probes()) == ([], [], 0)
    return bench


def test_nothing_is_taken_for_down_until_the_switches_have_had_time_to_connect(bench):
    bench.run(100)
    assert bench.changes() == []
    bench.connect("a")
    bench.run(7)
    assert bench.changes() == []
    bench.run()
    assert bench.changes() == ["node_down"] * 2


def test_one_lost_switch_is_down_soon_but_all_of_them_are_not(cabled):
    cabled.switches.remove("c")
    cabled.run()
    assert cabled.changes() == []
    cabled.run()
    assert cabled.changes() == ["node_down"]
    for node in "ab":
        cabled.switches.remove(node)
    cabled.run(100)
    cabled.connect("a")
    cabled.run(7)
    assert cabled.changes() == []


@pytest.mark.parametrize(("without_rules", "rounds"), [("", 30), ("b", 2)])
def test_a_lost_switch_is_up_for_a_minute_if_it_still_forwards(cabled, without_rules, rounds):
    cabled.without_rules = without_rules
    cabled.switches.remove("b")
    for _ in range(rounds):
        assert cabled.changes() == []
        cabled.run()
    assert cabled.changes() == ["node_down"]


@pytest.mark.parametrize(("without_rules", "changes"), [("", []), ("b", ["link_down"])])
def test_a_silent_switch_keeps_its_links_if_it_still_forwards(cabled, without_rules, changes):
    cabled.without_rules = without_rules
    cabled.switches.connected["b"].session.is_answering = False
    cabled.run(10)
    assert cabled.changes() == changes


def test_a_link_that_works_one_way_only_is_down_and_is_never_added(cabled):
    cabled.cables = {A1: B1, A2: B2}
    cabled.run(4)
    assert cabled.changes() == []
    for _ in range(10):
        cabled.run()
        assert (cabled.changes(), cabled.shared()) == (["link_down"], [])


def test_a_probe_is_good_once(cabled):
    """Or one that was recorded would keep a dead link up."""
    cabled.wiring.probe_all()
    recorded = [(cabled.cables[place], f) for place, f in cabled.sent if place in cabled.cables]
    assert all(packet.Packet(frame).get_protocol(lldp.lldp) for _, frame in recorded)
    cabled.deliver()
    cabled.cables = {}
    for _ in range(5):
        for place, frame in recorded:
            cabled.wiring.receive(place, 0, frame)
        cabled.run()
    assert (cabled.changes(), cabled.false_probes()) == (["link_down"], 5 * 2)


def test_a_broadcast_is_good_once_on_each_port_and_only_while_it_is_fresh(cabled):
    def broadcast(origin):
        cabled.segments.probe(origin)
        return cabled.sent.pop()[1]

    frame = broadcast(A2)
    for place, refused in ((B2, 0), (C1, 0), (B2, 1), (A2, 2)):
        cabled.wiring.receive(place, 0, frame)
        assert cabled.false_probes() == refused
    late = broadcast(B2)
    cabled.now += 1.1
    cabled.wiring.receive(A2, 0, late)
    assert cabled.shared() == []
    cabled.wiring.receive(A2, 0, broadcast(B2))
    assert cabled.shared() == [{A2, B2}]


def test_a_cable_that_is_moved_replaces_its_link(cabled):
    cabled.cables = {A1: C1, C1: A1}
    cabled.run(6)
    assert cabled.changes() == ["link_down", "remove_link", "add_link"]
    assert (list(cabled.links.all()), cabled.shared()) == ([(A1, C1)], [])


def test_a_host_gets_the_port_of_a_link_only_once_that_has_been_down_for_a_while(cabled):
    cabled.links.release(A1)
    cabled.cables = {}
    cabled.wiring.port_down(A1)
    cabled.links.release(A1)
    assert cabled.links.at(A1)
    cabled.run(3)
    cabled.links.release(A1)
    assert cabled.changes() == ["link_down", "remove_link"]


@pytest.mark.parametrize(
    ("mac", "changes", "shared"),
    [("02:00:00:00:0b:02", ["add_link"], []), ("host", [], [{A2, B2}])],
)
def test_what_has_hosts_on_it_is_a_segment_and_no_cable(cabled, mac, changes, shared):
    """The far switch's own reports are no host's."""
    cabled.links.host_heard(A2, mac)
    cabled.cables |= {A2: B2, B2: A2}
    cabled.run(12)
    assert (cabled.changes(), cabled.shared()) == (changes, shared)


@pytest.mark.parametrize("kind", ["bridge", "hub"])
def test_three_ports_on_one_switch_are_a_segment_until_one_is_cut_off(cabled, kind):
    ports = getattr(cabled, kind)
    ports |= {A2, B2, C1}
    cabled.run(12)
    assert (cabled.changes(), cabled.shared()) == ([], [{A2, B2, C1}])
    cabled.links.host_heard(A2, "host")
    ports.remove(C1)
    cabled.run(6)
    assert cabled.shared() == [{A2, B2}]
    ports.remove(B2)
    cabled.run(6)
    assert cabled.shared() == []


def test_a_host_cannot_split_a_segment_by_having_its_probes_throttled(cabled):
    cabled.bridge = {A2, B2}
    cabled.run(6)
    cabled.blocked |= cabled.bridge
    cabled.bridge = set()
    cabled.run(20)
    assert cabled.shared() == [{A2, B2}]


def test_a_segments_link_costs_more_than_all_cables_and_waits_for_members_to_leave(cabled):
    cabled.bridge = {A2, B2}
    cabled.run(6)
    graph = Graph()
    graph.CopyFrom(GRAPH)
    graph.links[0].cost = 10**6
    view = StoredTopology(graph, discovered=True), cabled.switches, cabled.segments.by_node
    node, link = segment_growth(*view, A2.__eq__)
    assert (link.add_link.tail, link.add_link.head) == ("b", node.add_node.id)
    assert link.add_link.cost > 10**6


def test_a_stored_link_may_lead_through_a_bridge(bench):
    bench.bridge = {A1, B1}
    for node in "abc":
        bench.connect(node)
    bench.run(20)
    assert (bench.changes(), bench.shared(), bench.links.at(A1).up) == ([], [], True)


def test_a_flapping_link_is_avoided_ever_longer_unless_it_is_the_only_way(cabled):
    def rounds_avoided():
        cabled.wiring.port_down(A1)
        cabled.wiring.port_up(A1)
        cabled.deliver()
        rounds = 0
        while "link_down" in cabled.changes():
            cabled.run()
            rounds += 1
        return rounds

    assert [rounds_avoided() for _ in range(3)] == [0, 0, 0]
    cabled.cables |= {A2: B2, B2: A2}
    cabled.run(40)
    assert [rounds_avoided() for _ in range(6)] == [0, 3, 5, 10, 20, 20]


def test_a_new_port_speed_is_reported(cabled):
    cabled.switches.connected["b"].session.ports[1].curr_speed = 100_000
    (change,) = growth(StoredTopology(GRAPH), cabled.switches, cabled.links.all())
    assert change.set_capacity.capacity_mbps == 100


@pytest.mark.parametrize(
    "node", ["000000000000002A", "of:000000000000002a", "00:00:00:00:00:00:00:2a", "openflow:42"]
)
def test_a_switch_is_matched_by_its_datapath_id_before_its_name(node):
    others = [Node(id="s1"), Node(id="x", label="twin"), Node(id="y", label="twin"), Node(id="42")]
    stored = StoredTopology(Graph(nodes=[*others, Node(id=node), Node(id="h", host=True)]))
    assert stored.find(42, "s1") == node
    assert [stored.find(7, name) for name in ("s1", "twin", "h", "")] == ["s1", None, None, None]
