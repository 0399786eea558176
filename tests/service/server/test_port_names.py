"""Interface names, labels and access ports on a stored topology."""

import math

import pytest
from click.testing import CliRunner

import treecast
from tests.servers import running
from treecast.cli import main
from treecast.cli.endpoints import split_port
from treecast.live.port_names import interfaces_of, port_named
from treecast.topology import AccessPort
from treecast.v1.graph_pb2 import Graph, TopologyFile
from treecast.wire.graphs import decode_graph
from treecast.wire.snapshots import encode_snapshot

LAB = b"""
name: lab
topology:
  nodes: {leaf1: {kind: cvx}, leaf2: {kind: cvx}, spine: {kind: nokia_srlinux}}
  links:
    - endpoints: ["leaf1:swp49", "spine:e1-1"]
    - endpoints: ["leaf1:swp50", "spine:e1-2"]
    - endpoints: ["spine:e1-3", "leaf2:swp49"]
"""


def command(server, *words):
    return CliRunner().invoke(main, ["topologies", *words, "--server", server.address])


def access_ports(client, node=0):
    return decode_graph(client.read_graph("lab")).access_ports_of(node)


def set_port(client, **change):
    return client.update_topology("lab", [{"set_access_port": {"node": "leaf1"} | change}])


def test_links_are_picked_and_shown_by_their_interfaces(server, client):
    assert "6 link ends came with no port number" in client.upload_topology(LAB, "lab").notes[-1]
    assert command(server, "update", "lab", "--link-down", "leaf1:swp49").exit_code == 0
    assert [link.down for link in client.read_graph("lab").links] == [True, False, False]
    assert command(server, "what-if", "lab", "--link-down", "spine:e1-3,leaf2:swp49").exit_code == 0
    assert "swp50 [102]" in command(server, "links", "lab").output

    tree = client.compute_tree("lab", "leaf1", ["leaf2"], algorithm="spt").tree
    ends = [(link.parent_interface, link.child_interface) for link in tree.links]
    assert ends == [("swp50", "e1-2"), ("e1-3", "swp49")]
    back = treecast.solve(decode_graph(client.read_graph("lab")), "leaf2", ["leaf1"], "spt")
    assert [link.parent_interface for link in back.links] == ["swp49", "e1-2"]

    refused = command(server, "update", "lab", "--link-up", "leaf1:swp1")
    assert "links are on swp49, swp50" in refused.output
    refused = command(server, "update", "lab", "--link-up", "leaf1,spine")
    assert "port at 'leaf1': swp49, swp50" in refused.output
    added = ("update", "lab", "--add-link", "leaf1:swp1,leaf2:swp1", "1")
    assert command(server, *added).exit_code == 0
    assert "port 'swp1' of 'leaf1' already leads to 'leaf2'" in command(server, *added).output


def test_rules_come_in_the_format_that_is_asked_for(server, client):
    client.upload_topology(LAB, "lab")
    set_port(client, port=5, interface="swp5")
    client.create_group("lab", "239.1.1.1", ("leaf2", 1), [("leaf1", 5)], group_id="tv")

    def texts(format):
        updates = client.read_switch_state("lab", "leaf1", format=format).updates
        assert list(updates) == [
            one for one in client.list_rule_updates("tv", format=format) if one.node == "leaf1"
        ]
        assert updates[0] in next(client.watch_switches("lab", format=format)).updates
        copy = updates[0]
        return copy.ovs_argument.partition("all,")[2], copy.p4runtime_update, copy.text

    assert texts("ovs") == ("bucket=output:5", "", "")
    assert texts("") == ("bucket=output:5", texts("p4runtime")[1], "")
    assert "egress_port: 5" in texts("p4runtime")[1]
    assert texts("ovs-names") == ('bucket=output:"swp5"', "", "")
    assert texts("table") == ("", "", "group 1 to ports swp5")
    assert texts("none") == ("", "", "")
    assert "from port swp49 to group 1" in command(server, "rules", "lab").output
    with pytest.raises(treecast.InvalidInputError, match="choose from table, ovs"):
        texts("cisco")
    set_port(client, port=5, interface='x",flood')
    with pytest.raises(treecast.InvalidInputError, match="cannot be given the interface"):
        texts("ovs-names")


def test_a_watcher_may_ask_for_the_names_of_revisions_alone(client):
    client.upload_topology(LAB, "lab")
    client.create_group("lab", "239.1.1.1", "leaf2", ["leaf1"], group_id="tv")
    batches = client.watch_switches("lab", revisions_only=True)
    first = next(batches)
    client.join_group("tv", ["spine"])
    seen = [(one.snapshot, one.revisions[0], len(one.updates)) for one in (first, next(batches))]
    assert seen == [(True, "groups/tv@1", 0), (False, "groups/tv@2", 0)]


def test_errors_and_tables_show_labels(server, client):
    nodes = [{"id": "21", "label": "Hamburg"}, {"id": "47", "label": "Ulm"}, {"id": "3"}]
    links = [{"tail": "21", "head": "3", "tail_port": 1, "head_port": 1}]
    assert not client.create_topology(Graph(nodes=nodes, links=links), "net").notes
    with pytest.raises(
        treecast.InvalidInputError, match=r"'Hamburg' \(ID 21\) and 'Ulm' \(ID 47\)"
    ):
        client.update_topology("net", [{"link_down": {"tail": "Hamburg", "head": "47"}}])
    assert "Hamburg [21]" in command(server, "links", "net").output


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("of:01", ("of:01", None)),
        ("of:01:7", ("of:01", 7)),
        ("of:01:xe-0/0/0:1", ("of:01", "xe-0/0/0:1")),
        ("absent:eth1", ("absent", "eth1")),
        ("absent", ("absent", None)),
    ],
)
def test_node_and_interface_may_hold_colons(text, expected):
    assert split_port(decode_graph(Graph(nodes=[{"id": "of:01"}])), text) == expected


def test_access_ports_are_stored_and_outlast_a_replacement(database_url):
    expected = (AccessPort(5, "swp5", 25_000), AccessPort(103, "swp6", 1000))
    with running(database_url) as (server, client):
        client.upload_topology(LAB, "lab")
        flags = ["--set-access-port", "leaf1:5=swp5", "--set-access-capacity", "leaf1:swp5", "25e3"]
        flags += ["--set-access-capacity", "leaf1:swp6", "1000"]
        assert command(server, "update", "lab", *flags).exit_code == 0
        assert client.replace_topology("lab", TopologyFile(content=LAB)).revision == 2
        assert "swp5 [5]" in command(server, "links", "lab").output
        assert encode_snapshot(server.catalog.open("lab").snapshot) == client.read_graph("lab")
    with running(database_url) as (server, client):
        snapshot = server.catalog.open("lab").snapshot
        assert snapshot.topology.access_ports == [expected, (), ()]
        assert interfaces_of(snapshot, 0) == {5: "swp5", 101: "swp49", 102: "swp50", 103: "swp6"}
        assert port_named(snapshot, 0, "swp6") == 103
        client.update_topology("lab", [{"add_link": {"tail": "leaf1", "head": "leaf2"}}])
        assert client.read_graph("lab").links[-1].assigned_tail_port == 104
        assert command(server, "update", "lab", "--remove-access-port", "leaf1:swp5").exit_code == 0
        assert access_ports(client) == expected[1:]


@pytest.mark.parametrize("by_replacement", [False, True])
def test_a_link_takes_over_the_access_port_that_it_is_plugged_into(client, by_replacement):
    client.upload_topology(LAB, "lab")
    set_port(client, port=5, interface="swp5", capacity_mbps=10)
    if by_replacement:
        more = b'    - endpoints: ["leaf1:swp5", "leaf2:swp5"]\n'
        client.replace_topology("lab", TopologyFile(content=LAB + more))
    else:
        link = {"tail": "leaf1", "head": "leaf2", "tail_interface": "swp5"}
        client.update_topology("lab", [{"add_link": link}])
    link = client.read_graph("lab").links[-1]
    assert (link.assigned_tail_port, link.capacity_mbps, access_ports(client)) == (5, 10, ())


def test_bad_access_ports_are_refused(client):
    client.upload_topology(LAB, "lab")
    set_port(client, port=5, interface="swp5")
    for change, cause in (
        ({"interface": "swp49"}, "already leads to 'spine'"),
        ({"port": 101}, "already leads to 'spine'"),
        ({"port": 6, "interface": "swp5"}, "'swp5' twice"),
        ({"port": 6, "capacity_mbps": math.nan}, "capacity nan"),
        ({"port": 6, "capacity_mbps": -1}, "capacity -1"),
        ({"capacity_mbps": 1}, "needs a number or"),
    ):
        with pytest.raises(treecast.InvalidInputError, match=cause):
            set_port(client, **change)
    nodes = [{"id": "a", "access_ports": [{"port": 1}]}, {"id": "b"}]
    links = [{"tail": "a", "head": "b", "tail_port": 1}]
    with pytest.raises(treecast.InvalidInputError, match="both an access port and a link's"):
        client.create_topology(Graph(nodes=nodes, links=links))
