"""The 50-switch germany50 backbone on real Open vSwitch, programmed with our rules alone."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import treecast
from tests.servers import pairs
from tests.service.dataplane.openvswitch import BRIDGE, open_vswitch
from treecast.v1.graph_pb2 import Graph, Node

pytestmark = pytest.mark.ovs

CONTROLLER = Path(__file__).parents[3] / "examples" / "ovs_controller.py"
TV, SENDER = "239.1.1.1", "192.0.2.1"


@pytest.fixture
def ovs(client):
    client.create_topology(treecast.load("topohub:sndlib/germany50"), "net")
    with open_vswitch() as ovs:
        ovs.build(client.read_graph("net"))
        yield ovs


@contextmanager
def controller(server, client, ovs, name, argument=None):
    """Runs the example controller. Yields a function that waits until it has caught up."""
    command = [
        sys.executable,
        CONTROLLER,
        argument or name,
        "--server",
        server.address,
        "--bridge",
        BRIDGE,
    ]
    with subprocess.Popen(command, env=ovs.env, stdout=subprocess.PIPE, text=True) as process:

        def catch_up(revision=None):
            revision = revision or client.get_group(name, wait=True).revision
            assert f"installed groups/{name}@{revision}\n" in process.stdout

        try:
            catch_up()
            yield catch_up
        finally:
            process.kill()


def once_each(*members):
    return {(str(node), port): 1 for node, port in members}


def test_a_packet_reaches_each_receiver_once_through_joins_leaves_and_failures(server, client, ovs):
    members = [(3, 1), (21, 1), (21, 2), (34, 1), (45, 2), (16, 2)]
    client.create_group("net", TV, (16, 1), members, group_id="tv")
    assert ovs.send("16", 1, SENDER, TV) == {}
    with controller(server, client, ovs, "tv") as catch_up:
        assert ovs.send("16", 1, SENDER, TV) == once_each(*members)
        assert ovs.send("16", 1, SENDER, "239.1.1.2") == {}
        assert ovs.send("21", 1, SENDER, TV) == {}

        client.join_group("tv", [(0, 1), (27, 2)])
        members += [(0, 1), (27, 2)]
        catch_up()
        assert ovs.send("16", 1, SENDER, TV) == once_each(*members)

        client.leave_group("tv", [members.pop(0), members.pop(0)])
        catch_up()
        assert ovs.send("16", 1, SENDER, TV) == once_each(*members)

        used = client.get_group_revision("tv").links[0]
        ovs.cut(client.read_graph("net").links[used.index])
        assert len(ovs.send("16", 1, SENDER, TV)) < len(members)
        client.update_topology("net", [{"link_down": {"tail": used.parent, "head": used.child}}])
        catch_up()
        assert ovs.send("16", 1, SENDER, TV) == once_each(*members)

    # A new controller finds the old one's rules in place. Then the tree is turned round.
    with controller(server, client, ovs, "tv") as catch_up:
        last = client.update_group("tv", source=(34, 2))
        catch_up()
        assert ovs.send("34", 2, SENDER, TV) == once_each(*members)
        assert ovs.send("16", 1, SENDER, TV) == {}
        client.delete_group("tv")
        catch_up(last.revision + 1)
        assert ovs.rules() == []


def test_the_example_outlives_a_dead_switch_and_clears_what_was_deleted_meanwhile(
    server, client, ovs
):
    client.create_group("net", TV, 16, [3], group_id="gone")
    ovs.apply(client.read_switch_state("net").updates)
    client.delete_group("gone")
    client.create_group("net", "239.1.1.2", 16, [34], group_id="tv", protection="fast-failover")
    with controller(server, client, ovs, "tv", "topologies/net") as catch_up:
        assert ovs.send("16", 1, SENDER, TV) == {}
        dead = client.get_group_revision("tv").links[0].child
        ovs.run("ovs-vsctl", "del-br", BRIDGE.format(dead))
        ovs.nodes.remove(dead)
        client.update_topology("net", [{"node_down": dead}])
        catch_up()
        assert ovs.send("16", 1, SENDER, "239.1.1.2") == once_each((34, 1))


def test_groups_that_share_switches_keep_apart(server, client, ovs):
    def install(name, since=0):
        arguments = ["groups", "rules", name, "--format", "ovs", "--from", str(since)]
        arguments += ["--bridge", BRIDGE, "--server", server.address]
        ovs.run("sh", "-ec", ovs.run(sys.executable, "-m", "treecast", *arguments))

    groups = {
        "any": (TV, "", [(3, 1), (34, 1), (21, 1)]),
        "specific": (TV, SENDER, [(3, 2), (34, 1), (45, 1)]),
        "six": ("ff3e::8000:1", "2001:db8::1", [(3, 1), (0, 2), (27, 1)]),
    }
    for name, (address, sender, members) in groups.items():
        client.create_group("net", address, 16, members, group_id=name, source_address=sender)

        install(name)
    assert set.intersection(*(pairs(client.get_group_revision(name).links) for name in groups))

    def check():
        for address, sender, own in groups.values():
            members = own + groups["any"][2] * (address == TV)
            assert ovs.send("16", 1, sender or "192.0.2.99", address) == once_each(*members)

    check()
    assert ovs.send("16", 1, "2001:db8::2", "ff3e::8000:1") == {}
    client.delete_group("any")  # Its flows' matches cover those of "specific", which must stay.
    install("any", since=1), install("specific", since=1)
    groups["any"] = (TV, "", [])
    check()


def test_rules_by_name_fit_switches_that_number_their_ports_otherwise(client):
    def triangle(**ports):
        links = [
            {"tail": a, "head": b, "tail_interface": f"p{a}-7", "head_interface": f"p{b}-8"}
            for a, b in ("ab", "bc", "ca")
        ]
        return Graph(links=[link | ports for link in links])

    client.create_topology(triangle(), "net")  # Its ports become 101 and 102.
    client.create_group("net", TV, "a", ["b", "c"], group_id="tv", protection="fast-failover")
    with open_vswitch() as ovs:
        wiring = triangle(tail_port=7, head_port=8)
        wiring.nodes.extend(Node(id=node) for node in "abc")
        ovs.build(wiring)
        ovs.apply(client.read_switch_state("net", format="ovs-names").updates)
        assert ovs.send("a", 1, SENDER, TV) == once_each(("b", 1), ("c", 1))
        client.delete_group("tv")
        ovs.apply(client.list_rule_updates("tv", 1, format="ovs-names"))
        assert not ovs.rules()
