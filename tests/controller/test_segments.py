"""Ordinary switches, here Linux bridges, with uplinks to several of ours."""

import pytest

from examples.lab.system import run, wait_for
from tests import frames
from treecast.v1.graph_pb2 import Graph, Link

pytestmark = pytest.mark.controller

FLAGS = ("--probe-seconds", "0.5")
SPANNING_TREE = "stp_state 1 forward_delay 200 mcast_snooping 0"


def nodes_of(lab, group):
    name = lab.client.get_group(lab.group(group).name, wait=True).name
    return {link.child for link in lab.client.get_group_revision(name).links}


def entry_of(lab, group):
    """The switch by which a stream enters the segment."""
    links = lab.client.get_group_revision(lab.group(group).name).links
    (parent,) = (link.parent for link in links if link.child.startswith("segment-"))
    return next(name for name, node in lab.datapath_ids.items() if node == parent)


@pytest.mark.parametrize("options", [SPANNING_TREE, "mcast_snooping 1"])
def test_two_uplinks_make_no_loop_and_either_may_fail(lab, new_group, options):
    lab.linux_bridge("o", ["s3-3", "s9-3"], options=options)
    wire, own, remote = lab.wire("o-2"), new_group(), new_group(6)
    near, far = lab.join("o-2", own), lab.join("s6-1", own)
    from_afar = lab.join("o-2", remote)
    own_sender, remote_sender = lab.send("o-1", own), lab.send("s1-1", remote)

    def assert_all_once():
        lab.wait_until_once(own_sender, near, far)
        lab.wait_until_once(remote_sender, from_afar)

    wait_for(lambda: lab.links_of_segments() == 2, "the segment")
    assert_all_once()
    wait_for(lambda: lab.group(own) and lab.group(remote), "the trees")
    for _ in range(1 if options == SPANNING_TREE else 2):  # It takes 4 s to open a port.
        uplink = f"up{entry_of(lab, remote)}-3"
        run("ip", "link", "set", uplink, "down")
        assert lab.time_to(from_afar, remote_sender) < 10  # No query or timeout is needed.
        assert_all_once()
        run("ip", "link", "set", uplink, "up")
        wait_for(lambda: lab.links_of_segments() == 2, "the uplink to be back")
    assert_all_once()
    assert wire.count_udp(own) <= own_sender.sent  # Not one packet has come round.


@pytest.mark.usefixtures("own_flags")
def test_a_second_uplink_is_noticed_by_its_traffic_and_may_fail_silently(lab, new_group):
    lab.restart_controller("--probe-seconds", "60")
    lab.linux_bridge("o", ["s3-3"])
    lab.cable("s9-3", "ups9-3")
    lab.plug("s9-3")
    group, wire = new_group(), lab.wire("o-2")
    sender = lab.known_sender("o-1", group, "s3")
    near, far = lab.join("o-2", group), lab.join("s6-1", group)
    lab.wait_until_once(sender, near, far)
    run("ip", "link", "set", "ups9-3", "master", "o")
    wait_for(lambda: lab.metric("segments"), "the segment", 20)
    wait_for(lambda: lab.links_of_segments() == 2, "its links")
    lab.wait_until_once(sender, near, far)
    assert wire.count_udp(group) <= sender.sent
    lab.restart_controller(*FLAGS)
    run("ip", "link", "set", "ups3-3", "nomaster")
    lab.wait_for_metric("segments", 0)
    s9 = lab.datapath_ids["s9"]
    wait_for(lambda: (found := lab.group(group)) and found.source.node == s9, "the other port")
    lab.wait_until_once(sender, near, far)


def test_a_port_that_has_just_sent_a_stream_too_is_not_sent_it(lab, new_group):
    """So there is no loop even while the probes that would show a segment are late."""
    group, twin = new_group(), lab.wire("s9-2")
    sender = lab.known_sender("s3-2", group)
    twin.send(frames.datagram(sender.address, group))
    twin.send(frames.report((4, group, [])))
    wait_for(lambda: f"{group} actions=drop" in "".join(lab.rules("s9")), "the second claim")
    lab.wait_until_once(sender, lab.join("s6-1", group))
    assert (len(lab.group(group).receivers), twin.count_udp(group)) == (1, 0)


def test_a_segment_carries_trees_only_where_no_cable_would_and_outlasts_a_restart(lab, new_group):
    """Hosts that pass probes on look just the same, so they draw no stream away either."""
    lab.linux_bridge("o", ["s1-3", "s9-3"])
    wait_for(lambda: lab.links_of_segments() == 2, "the segment")
    group, wire = new_group(), lab.wire("o-1")
    sender, beyond = lab.known_sender("s1-1", group), lab.join("s9-1", group)
    lab.wait_until_once(sender, beyond)
    assert len(nodes_of(lab, group)) == 3
    assert wire.count_udp(group) == 0
    for neighbour in lab.graph["s9"]:
        lab.cut("s9", neighbour)
    lab.wait_until_once(sender, beyond)
    on_it = lab.join("o-2", group)
    lab.wait_until_once(sender, beyond, on_it)

    lost, revision = beyond.lost(sender), lab.client.get_group(lab.group(group).name, wait=True)
    lab.restart_controller(*FLAGS, wait=False)
    lab.wait_for_metric('switches{state="connected"}', len(lab.graph))
    assert lab.count_of(sender, beyond, on_it, packets=300) == [1, 1]  # For six rounds of probes.
    assert (beyond.lost(sender), lab.group(group).revision) == (lost, revision.revision)


def test_a_tree_moves_to_a_segments_other_uplink_with_two_doubles_at_most(lab, new_group):
    lab.linux_bridge("o", ["s2-3", "s3-3"])
    wait_for(lambda: lab.links_of_segments() == 2, "the segment")
    group = new_group()
    sender, receiver = lab.known_sender("s1-1", group, per_second=500), lab.join("o-1", group)
    receiver.wait_for(sender)
    before = entry_of(lab, group)
    drain = {"drain_link": {"tail": lab.datapath_ids[before], "tail_port": 3}}
    lab.client.update_topology("switches", [drain])
    wait_for(lambda: entry_of(lab, group) != before, "the new tree")
    wait_for(lambda: "output:3" not in "".join(lab.rules(before)), "the old entry to go")
    lab.wait_until_once(sender, receiver)
    numbers = receiver.numbers(sender)
    assert len(numbers) - len(set(numbers)) <= 2  # Open vSwitch's cache lags a little.


def test_a_switch_that_passes_lldp_on_is_told_from_a_cable_by_its_hosts(lab, new_group):
    lab.linux_bridge("o", ["s3-3", "s9-3"], 0, "group_fwd_mask 0x4000 mcast_snooping 0")
    lab.wait_for_metric('links{state="up"}', lab.graph.size() + 1)
    run("ip", "link", "set", lab.loose_host("o-1").interface, "master", "o")
    group = new_group()
    sender, receiver = lab.known_sender("s1-1", group), lab.join("o-1", group)
    lab.wait_until_once(sender, receiver)
    lab.wait_for_metric('links{state="up"}', lab.graph.size())


def test_a_report_that_a_router_on_a_segment_is_sent_is_not_taken_for_the_segments(lab, new_group):
    lab.linux_bridge("o", ["s3-3", "s9-3"])
    wait_for(lambda: lab.links_of_segments() == 2, "the segment")
    router, group = lab.wire("o-1"), new_group()
    router.send(frames.pim_hello("10.0.0.200", 60))
    lab.wait_for_metric("router_ports", 1)
    sender, receiver = lab.known_sender("s1-1", group), lab.join("s6-1", group)
    lab.wait_until_once(sender, receiver)
    wait_for(lambda: len(lab.group(group).receivers) == 2, "the router to get the stream")
    router.send(frames.pim_hello("10.0.0.200", 0))
    wait_for(lambda: len(lab.group(group).receivers) == 1, "the router to go", 20)


@pytest.mark.usefixtures("own_flags")
def test_a_stored_topology_has_a_segment_served_by_one_of_its_ports(lab, new_group):
    links = [
        Link(tail=a, head=b, tail_port=lab.ports[a, b], head_port=lab.ports[b, a], cost=1)
        for a, b in lab.graph.edges
    ]
    lab.client.create_topology(Graph(links=links), "cabled")
    lab.restart_controller(*FLAGS, "--topology", "cabled")
    lab.linux_bridge("o", ["s3-3", "s9-3"])
    group, wire = new_group(), lab.wire("o-2")
    receivers = lab.join("o-2", group), lab.join("s6-1", group)
    own, remote = lab.send("o-1", group), lab.send("s1-1", group)
    wait_for(lambda: len(list(lab.client.list_groups(topology="cabled"))) == 2, "the trees")
    for _ in range(2):
        lab.wait_until_once(own, *receivers)
        lab.wait_until_once(remote, *receivers)
        run("ip", "link", "set", "ups3-3", "down")
    assert wire.count_udp(group) <= own.sent + remote.sent
