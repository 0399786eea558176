"""Real hosts join and leave, with nothing configured but the controller's address."""

import time

import pytest

from examples.lab.system import wait_for

pytestmark = pytest.mark.controller

VERSIONS = {
    "IGMPv2": (4, "ipv4/conf/eth0/force_igmp_version", 2),
    "IGMPv3": (4, "ipv4/conf/eth0/force_igmp_version", 3),
    "MLDv1": (6, "ipv6/conf/eth0/force_mld_version", 1),
    "MLDv2": (6, "ipv6/conf/eth0/force_mld_version", 2),
}


def test_the_topology_is_the_one_that_was_cabled(lab):
    graph = lab.client.read_graph("switches")
    assert {node.label: node.id for node in graph.nodes} == lab.datapath_ids
    names = {node.id: node.label for node in graph.nodes}
    ports = {}
    for link in graph.links:
        ports[names[link.tail], names[link.head]] = link.tail_port
        ports[names[link.head], names[link.tail]] = link.head_port
    assert ports == lab.ports
    assert {link.capacity_mbps for link in graph.links} == {10_000}  # What a veth pair reports.


@pytest.mark.parametrize("protocol", VERSIONS)
def test_a_join_gets_the_stream_no_other_host_does_and_a_leave_stops_it(lab, new_group, protocol):
    version, setting, value = VERSIONS[protocol]
    group, members = new_group(version), ("s1-2", "s6-1", "s9-2")
    for name in members:
        lab.hosts[name].set(setting, value)
        lab.cleanup.callback(lab.hosts[name].set, setting, 0)
    wires = {name: lab.wire(name) for name in lab.hosts}
    sender = lab.known_sender("s1-1", group)
    *staying, leaving = (lab.join(name, group) for name in members)
    for receiver in (*staying, leaving):
        receiver.wait_for(sender)
    assert {name for name, wire in wires.items() if wire.count_udp(group)} == set(members)

    leaving.close()
    left = time.monotonic()

    def has_stopped():
        wires["s9-2"].frames()
        for _ in range(10):
            staying[1].wait_for(sender)
        return not wires["s9-2"].count_udp(group)

    wait_for(has_stopped, "the stream to stop", 30)
    assert time.monotonic() - left > 1.9  # Other hosts on the port have two seconds to object.
    assert len(lab.group(group).receivers) == 2
    for receiver in staying:
        numbers = receiver.numbers(sender)
        assert (receiver.lost(sender), len(numbers)) == (0, len(set(numbers)))


@pytest.mark.parametrize("version", [4, 6])
def test_source_filters_choose_among_several_senders(lab, new_group, version):
    group = new_group(version)
    wires = {name: lab.wire(name) for name in ("s5-1", "s8-1")}
    first, second = lab.send("s2-1", group), lab.send("s11-1", group)
    everything = lab.join("s3-1", group)
    only_first = lab.join("s5-1", group, only=[first.address])
    all_but_first = lab.join("s8-1", group, but=[first.address])
    for receiver, sender in ((only_first, first), (all_but_first, second)):
        everything.wait_for(sender)
        receiver.wait_for(sender)

    def senders_on(name):
        frames = [
            frame for frame in wires[name].frames() if frame[23 if version == 4 else 20] == 17
        ]
        return {frame[29 if version == 4 else 37] for frame in frames}

    def is_filtered():
        senders_on("s8-1")
        for _ in range(10):
            everything.wait_for(first)
        return senders_on("s8-1") == {last_byte(second)}

    def last_byte(sender):
        return int(sender.address.replace(":", ".").split(".")[-1], 10 if version == 4 else 16)

    assert senders_on("s5-1") == {last_byte(first)}
    wait_for(is_filtered, "the blocked sender to stop", 30)


@pytest.mark.parametrize("version", [4, 6])
def test_a_source_specific_address_needs_a_source(lab, new_group, version):
    group, refused = new_group(version, source_specific=True), lab.dropped("source_needed")
    wire, sender = lab.wire("s4-1"), lab.send("s1-1", group)
    lab.join("s4-1", group)
    wait_for(lambda: lab.dropped("source_needed") > refused, "the join to be refused")
    lab.join("s7-1", group, only=[sender.address]).wait_for(sender)
    assert wire.count_udp(group) == 0


def test_link_local_multicast_is_not_routed(lab, new_group):
    wire, groups = lab.wire("s2-1"), ("224.0.0.251", "ff02::fb")
    for group in groups:
        lab.join("s2-1", group)
        lab.send("s1-1", group)
    sender = lab.send("s1-1", routed := new_group())
    lab.join("s2-1", routed).wait_for(sender)
    frames = wire.frames()
    assert not [frame for frame in frames if frame[:6].hex() in ("01005e0000fb", "3333000000fb")]
    assert not any(map(lab.group, groups))


def test_a_group_made_through_the_api_works_beside_learnt_ones(lab, new_group):
    address, learnt = new_group(), new_group()
    ids = lab.datapath_ids
    group = lab.client.create_group("switches", address, (ids["s3"], 1), [(ids["s10"], 2)])
    wire = lab.wire("s10-2")
    lab.send("s3-1", address)
    sender = lab.send("s3-1", learnt)
    lab.join("s10-2", learnt).wait_for(sender)
    wait_for(lambda: wire.count_udp(address), "the stream, which the host has not joined")
    lab.client.delete_group(group.name)
    cookie = f"cookie=0x74726565{group.switch_group_id:08x}"
    wait_for(lambda: cookie not in "".join(lab.rules("s10")), "the rules to go")
