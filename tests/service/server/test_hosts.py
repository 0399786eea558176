"""Hosts and named ports as members: access links, moves, and twin networks."""

import pytest

import treecast
from tests.servers import failing_with, places, running
from tests.switches import Switches
from treecast.v1 import group_pb2 as pb
from treecast.v1.graph_pb2 import Graph

TV, SENDERS = "239.1.1.1", ("192.0.2.1", "192.0.2.2")


def cable(one, other, capacity=100):
    """From `node:port` at each end."""
    (tail, tail_port), (head, head_port) = one.split(":"), other.split(":")
    ports = {"tail_port": int(tail_port), "head_port": int(head_port)}
    names = {"tail_interface": f"eth{tail_port}", "head_interface": f"eth{head_port}"}
    return {"tail": tail, "head": head, "capacity_mbps": capacity} | ports | names


def network(hosts, *cables):
    nodes = sorted({one[end] for one in cables for end in ("tail", "head")})
    return Graph(nodes=[{"id": node, "host": node in hosts} for node in nodes], links=cables)


def studio():
    access = ("camera:1", "a:5"), ("monitor:1", "b:5"), ("recorder:1", "b:6")
    hosts = "camera", "monitor", "recorder"
    return network(hosts, cable("a:49", "b:49"), *(cable(*ends, 25) for ends in access))


def twin_networks(*further):
    """A red network and a blue one, with a device on both at each end."""
    red = ("camera:1", "red1:7"), ("red1:49", "red2:49"), ("red2:8", "monitor:1")
    blue = ("camera:2", "blue1:3"), ("blue1:49", "blue2:49"), ("blue2:4", "monitor:2")
    ends = *red, *blue, ("other:1", "red2:2"), *further
    return network(("camera", "monitor", "other"), *(cable(*one) for one in ends))


def create(client, number, source="camera", receivers=("monitor",), **fields):
    address = f"239.0.0.{number}"
    return client.create_group("net", address, source, receivers, group_id=str(number), **fields)


def create_twin(client, receivers=(("monitor", 1, 2),), **fields):
    both = {"source_address": SENDERS[0], "backup_source_address": SENDERS[1]}
    source = ("camera", 1, 2)
    return client.create_group(
        "net", TV, source, receivers, group_id="tv", protection="disjoint", **both | fields
    )


def switches(client):
    for group in client.list_groups():
        client.get_group(group.name, wait=True)
    model = Switches(client.read_graph("net"))
    model.follow(client.read_switch_state("net"))
    return model


def reasons(endpoints):
    return {one.named_as.node: pb.Reason.Name(one.reason)[7:] for one in endpoints}


def link(node, port=1):
    return {"tail": node, "tail_port": port}


def test_access_links_limit_admission_and_are_listed(client):
    client.create_topology(studio(), "net")
    create(client, 1, bandwidth_mbps=12), create(client, 2, bandwidth_mbps=12)
    with pytest.raises(
        treecast.InfeasibleError, match=r"'b' \(port eth5\) to 'monitor' with 1 free"
    ):
        create(client, 3, bandwidth_mbps=12)
    with pytest.raises(
        treecast.InfeasibleError, match=r"'camera' \(port eth1\) to 'a' with 1 free"
    ):
        create(client, 3, receivers=["recorder"], bandwidth_mbps=12)
    with pytest.raises(treecast.InfeasibleError, match="to 'monitor'"):
        create(client, 3, ("a", 1), [("b", 5)], bandwidth_mbps=12)
    create(client, 3, "monitor", ["camera"], bandwidth_mbps=25)
    loads = {
        (use.tail, use.tail_interface, use.head): use.reserved_mbps
        for use in client.list_link_loads("net")
    }
    assert loads == {
        **dict.fromkeys(
            [("camera", "eth1", "a"), ("a", "eth49", "b"), ("b", "eth5", "monitor")], 24
        ),
        **dict.fromkeys(
            [("monitor", "eth1", "b"), ("b", "eth49", "a"), ("a", "eth5", "camera")], 25
        ),
    }


def test_a_port_with_no_host_node_can_have_a_name_and_a_capacity(client):
    def set_port(**fields):
        client.update_topology("net", [{"set_access_port": {"node": "b", "port": 9} | fields}])

    client.create_topology(studio(), "net")
    set_port(interface="Ethernet9", capacity_mbps=10)
    group = create(client, 1, receivers=[("b", "Ethernet9")], bandwidth_mbps=6, priority=1)
    assert [(one.node, one.port, one.interface) for one in group.receivers] == [
        ("b", 9, "Ethernet9")
    ]
    with pytest.raises(treecast.InfeasibleError, match=r"'b' \(port Ethernet9\) outward with 4"):
        create(client, 2, receivers=[("b", 9)], bandwidth_mbps=6)
    create(client, 2, receivers=[("b", 9)], bandwidth_mbps=4)
    *_, use = client.list_link_loads("net")
    assert (use.tail_interface, use.head, use.reserved_mbps) == ("Ethernet9", "", 10)
    set_port(capacity_mbps=9)
    assert [len(client.get_group(name, wait=True).unreachable) for name in "12"] == [0, 1]
    with pytest.raises(treecast.InvalidInputError, match="no one interface 'eth0', but has 'Eth"):
        client.join_group("1", [("b", "eth0")])


@pytest.mark.parametrize(
    ("change", "back", "reason"),
    [
        ({"node_down": "monitor"}, {"node_up": "monitor"}, "DOWN"),
        ({"link_down": link("monitor")}, {"link_up": link("monitor")}, "ACCESS_LINK_DOWN"),
        (
            {"remove_link": link("monitor")},
            {"add_link": cable("monitor:1", "b:5")},
            "NO_ACCESS_LINK",
        ),
    ],
)
def test_a_host_that_is_cut_off_is_not_served_until_it_is_back(client, change, back, reason):
    client.create_topology(studio(), "net")
    create(client, 1, receivers=["monitor", "recorder"])
    (impact,) = client.simulate_failures("net", [change])
    assert reasons(impact.groups[0].lost) == {"monitor": reason}
    client.update_topology("net", [change])
    assert reasons(client.get_group("1", wait=True).unreachable) == {"monitor": reason}
    assert switches(client).deliveries("a", 5, "239.0.0.1") == {("b", 6): 1}
    client.update_topology("net", [back])
    assert switches(client).deliveries("a", 5, "239.0.0.1") == {("b", 5): 1, ("b", 6): 1}


def test_a_stream_follows_a_host_that_is_moved_and_stays_on_a_port_that_was_named(client):
    client.create_topology(studio(), "net")
    create(client, 1), create(client, 2, receivers=[("b", 5)])
    move = [{"remove_link": link("monitor")}, {"add_link": cable("monitor:1", "a:8")}]
    (impact,) = client.simulate_failures("net", move)
    assert [(one.group, places(one.interrupted)) for one in impact.groups] == [
        ("groups/1", {("b", 5)})
    ]
    client.update_topology("net", move)
    assert switches(client).deliveries("a", 5, "239.0.0.1") == {("a", 8): 1}
    assert switches(client).deliveries("a", 5, "239.0.0.2") == {("b", 5): 1}
    assert places(client.get_group("1").receivers) == {("a", 8)}
    client.update_topology(
        "net", [{"remove_link": link("camera")}, {"add_link": cable("camera:1", "b:2")}]
    )
    assert switches(client).deliveries("b", 2, "239.0.0.1") == {("a", 8): 1}
    assert not client.leave_group("1", ["monitor"]).receivers


def test_a_named_interface_is_followed_to_its_new_number(client):
    client.create_topology(graph := studio(), "net")
    create(client, 1, receivers=[("b", "eth5")])
    graph.links[2].head_port = 15
    client.replace_topology("net", graph)
    assert switches(client).deliveries("a", 5, "239.0.0.1") == {("b", 15): 1}


@pytest.mark.parametrize("joined", ["monitor", ("b", 5), ("b", "eth5"), ("monitor", "eth1")])
def test_a_receiver_is_one_member_and_leaves_by_any_of_its_names(client, joined):
    client.create_topology(studio(), "net")
    create(client, 1, receivers=[])
    names = "monitor", "b", ("b", 5), ("b", "eth5"), ("monitor", 1)
    for leaving in (*names, None):
        client.join_group("1", [joined])
        (receiver,) = client.join_group("1", [("b", 5)]).receivers
        assert not client.leave_group("1", [leaving or receiver]).receivers


def test_twin_networks_each_carry_one_stream_from_its_own_sender(client):
    client.create_topology(twin_networks(), "net")
    group = create_twin(client, [("monitor", "eth1", "eth2"), "other"], bandwidth_mbps=60)
    assert reasons(group.unprotected) == {"other": "NO_PATH"}
    assert not group.backup_vlan

    def deliveries():
        model = switches(client)
        ends = ("red1", 7, TV, SENDERS[0]), ("blue1", 3, TV, SENDERS[1])
        assert not model.deliveries("blue1", 3, TV, SENDERS[0])
        return [set(model.deliveries(*one)) for one in ends]

    whole = [{("red2", 8), ("red2", 2)}, {("blue2", 4)}]
    assert deliveries() == whole
    for failure in ("red1", "red2", "blue1"):
        (impact,) = client.simulate_failures("net", [{"node_down": failure}])
        assert "monitor" not in reasons((*impact.groups[0].lost, *impact.groups[0].interrupted))
    client.update_topology("net", [{"link_down": link("camera")}])
    assert deliveries() == [set(), {("blue2", 4)}]
    group = client.get_group("tv")
    assert (reasons(group.unprotected), reasons(group.unreachable)) == (
        {"monitor": "SOURCE"},
        {"other": "NO_PATH"},
    )
    client.update_topology("net", [{"link_up": link("camera")}])
    assert deliveries() == whole


def test_twin_ports_on_one_network_get_paths_that_share_no_switch(client):
    leaves = "red1", "blue1", "red2", "blue2"
    graph = twin_networks(
        *(
            (f"{leaf}:{50 + n}", f"spine{n}:{m + 1}")
            for m, leaf in enumerate(leaves)
            for n in (0, 1)
        )
    )
    del graph.links[4], graph.links[1]
    client.create_topology(graph, "net")
    assert not create_twin(client).unprotected
    for change in ("node_down", "node_up"):
        client.update_topology("net", [{change: "spine0"}])
        group = client.get_group("tv", wait=True)
        assert group.shared_nodes == (["spine1"] if change == "node_down" else [])


def test_a_hosts_second_port_is_its_own_and_one_link_protects_nothing(client):
    client.create_topology(twin_networks(("red1:50", "red2:50")), "net")
    with pytest.raises(treecast.InvalidInputError, match="name the host 'other' with the port"):
        create_twin(client, [("other", 1, 2)])
    group = create(client, 1, ("red1", 1), ["other"], protection="disjoint", bandwidth_mbps=50)
    assert reasons(group.unprotected) == {"other": "SINGLE_ACCESS_LINK"}
    with pytest.raises(treecast.InfeasibleError, match=r"backup to 'other'.*to 'other' with 100"):
        client.update_group("1", bandwidth_mbps=51)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"source_address": ""}, "needs a source_address"),
        ({"backup_source_address": SENDERS[0]}, "another address than source_address"),
        ({"backup_source_address": TV}, "not a unicast"),
    ],
)
def test_a_second_sender_is_checked(client, fields, message):
    client.create_topology(twin_networks(), "net")
    with pytest.raises(treecast.InvalidInputError, match=message):
        create_twin(client, **fields)


def test_a_second_senders_address_is_taken(client):
    client.create_topology(twin_networks(), "net")
    create_twin(client)
    for sender in ("", SENDERS[1]):
        with failing_with("ALREADY_EXISTS", "groups/tv already has"):
            client.create_group("net", TV, "other", source_address=sender)


def test_errors_and_notes_name_a_node_by_its_label(client):
    nodes = [{"id": "21", "label": "Hamburg"}, {"id": "47", "label": "Ulm"}]
    client.create_topology(Graph(nodes=nodes, links=[cable("21:7", "47:7")]), "net")
    with pytest.raises(treecast.InfeasibleError, match=r"to 'Ulm' \(ID 47\).*'Hamburg' \(ID 21\)"):
        create(client, 1, "Hamburg", ["Ulm"], bandwidth_mbps=101)
    create(client, 1, "Hamburg", ["Ulm"])
    (tree_link,) = client.get_group_revision("1").links
    assert (tree_link.parent_interface, tree_link.child_interface) == ("eth7", "eth7")
    client.update_topology("net", [{"node_down": "Ulm"}])
    revision = client.get_group("1", wait=True).revision
    assert client.get_group_revision(f"1@{revision}").notes == [
        "not served, as each is down: 'Ulm' (ID 47)"
    ]


def test_an_access_link_that_was_overbooked_uncounted_is_reported_and_keeps_its_streams(
    database_url, monkeypatch, caplog
):
    graph = studio()
    graph.links.add(**cable("a:50", "b:50"))
    with monkeypatch.context() as older, running(database_url) as (_, client):
        older.setattr("treecast.live.access.Access.lane", lambda *_, **__: -1)
        client.create_topology(graph, "net")
        for number in range(4):
            create(client, number, ("a", 5), [("b", 5)], bandwidth_mbps=12, priority=number)
    with running(database_url) as (_, client):
        loads = {
            use.head: (use.reserved_mbps, use.reservable_mbps)
            for use in client.list_link_loads("net")
        }
        assert loads["monitor"] == (48, 25)
        assert "2 access links were overbooked" in caplog.text
        for change in ({"link_down": link("a", 49)}, {"remove_link": link("recorder")}):
            client.update_topology("net", [change])
            assert not [one for one in "0123" if client.get_group(one, wait=True).unreachable]
        notes = [note for one in "0123" for note in client.get_group_revision(one).notes]
        assert any("overbooked before" in note for note in notes)
        client.delete_group("0")
        with pytest.raises(treecast.InfeasibleError):
            create(client, 4, bandwidth_mbps=1, priority=9)
        assert not client.join_group("1", [("b", 7)]).unreachable


def test_the_wording_of_notes_is_not_what_brings_a_stored_receiver_back(database_url, monkeypatch):
    with running(database_url) as (_, client):
        monkeypatch.setattr("treecast.app.groups.commits.notes_on", lambda *_: ["ganz anders"])
        client.create_topology(studio(), "net")
        create(client, 1)
        client.update_topology("net", [{"link_down": link("a", 49)}])
        assert client.get_group("1", wait=True).unreachable
    with running(database_url) as (_, client):
        client.update_topology("net", [{"link_up": link("a", 49)}])
        assert not client.get_group("1", wait=True).unreachable
