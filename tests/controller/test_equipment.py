"""Devices that speak rarely, move, have bonds or use many groups. All limits are the defaults."""

import signal
import socket
from contextlib import closing

import pytest

from examples.lab.hosts import UDP_PORT
from examples.lab.system import run, wait_for
from tests import frames

pytestmark = pytest.mark.controller


def udp_socket(lab, host):
    return lab.cleanup.enter_context(closing(lab.hosts[host].socket(2, socket.SOCK_DGRAM)))


@pytest.mark.parametrize("version", [4, 6])
def test_a_streams_first_packets_arrive_once(lab, new_group, version):
    group, wire = new_group(version), lab.wire("s6-2")
    receivers = [lab.known_receiver(name, group) for name in ("s1-2", "s6-1")]
    for host in ("s1-1", "s9-1", "s12-2"):
        single = lab.send(host, group, seconds=0.01)
        for receiver in receivers:
            wait_for(lambda: receiver.numbers(single) == [0], "a lone packet", 20)  # noqa: B023
    sender = lab.send("s2-1", group)
    lab.wait_until_once(sender, *receivers)
    for receiver in receivers:
        numbers = receiver.numbers(sender)
        assert (min(numbers), len(numbers)) == (0, len(set(numbers)))
    assert wire.count_udp(group) == 0


def test_a_fast_stream_is_carried_only_within_the_rate(lab, new_group):
    group, carried = new_group(), lab.metric('relayed_packets_total{kind="data"}')
    lab.known_receiver("s6-1", group)
    lab.server.process.send_signal(signal.SIGSTOP)  # So that no tree comes.
    lab.cleanup.callback(lab.server.process.send_signal, signal.SIGCONT)
    lab.send("s1-1", group, per_second=1000)
    wait_for(lambda: f"nw_dst={group} actions=drop" in "".join(lab.rules("s1")), "the drop")
    assert 0 < lab.metric('relayed_packets_total{kind="data"}') - carried <= 400 + 3 * 200
    assert lab.metric("blocked_ports") == 0


def test_a_machine_that_migrates_sends_and_receives_again_soon(lab, new_group):
    """Its cable stays up, so it says nothing but the RARP of its hypervisor."""
    lab.linux_bridge("o", ["s3-3"], hosts=1)
    lab.linux_bridge("p", ["s9-3"], hosts=0)
    sent, watched, wire = new_group(), new_group(6), lab.wire("o-1")
    own_sender, far_receiver = lab.send("o-1", sent), lab.join("s6-1", sent)
    far_sender, own_receiver = lab.send("s1-1", watched), lab.join("o-1", watched)
    mac = wire.mac()
    for bridge in ("p", "o"):
        lab.wait_until_once(own_sender, far_receiver)
        assert lab.count_of(far_sender, own_receiver, packets=150)  # Its own reports are over.
        run("ip", "link", "set", "o-1", "master", bridge)
        wire.send(b"\xff" * 6 + mac + bytes.fromhex("8035000108000604 0003") + (mac + bytes(4)) * 2)
        # An audit or a general query would take 30 s or more.
        own_receiver.wait_for(far_sender, 15)
        far_receiver.wait_for(own_sender, 15)


def test_a_report_with_a_higher_ttl_is_taken(lab, new_group):
    group, wire = new_group(), lab.wire("s2-2")
    lab.send("s1-1", group)
    wire.send(frames.report((4, group, []), hop_limit=64))
    wait_for(lambda: wire.count_udp(group), "the stream")


@pytest.mark.usefixtures("own_flags")
def test_a_server_on_a_bond_has_all_its_flows_carried_and_gets_each_packet_once(lab, new_group):
    lab.ordinary_ovs("b")
    lab.plug(lab.loose_host("b-1").interface)
    for port in (3, 4):
        lab.cable(f"s4-{port}", f"b-{port}")
    for bridge in ("s4", "b"):
        settings = "lacp=active bond_mode=balance-tcp other_config:lacp-time=fast"
        lab.vsctl(f"add-bond {bridge} bond{bridge} {bridge}-3 {bridge}-4 {settings}")
        lab.cleanup.callback(lab.vsctl, f"del-port bond{bridge}")
    lab.use_policy('[bonds]\nserver = ["s4:s4-3", "s4:s4-4"]\n', "--audit-seconds", "1")
    wait_for(lambda: lab.ovs("ovs-appctl", "bond/show").count(": enabled") == 4, "LACP")
    sent, watched = new_group(), new_group()
    far_receiver, flows = lab.join("s1-1", sent), [udp_socket(lab, "b-1") for _ in range(32)]
    own_sender, far_sender = lab.send("b-1", sent, seconds=0.01), lab.send("s1-1", watched)
    own_receiver, rounds = lab.join("b-1", watched), iter(range(1000, 10**6, 100))

    def all_flows_arrive():
        first = next(rounds)
        for number, flow in enumerate(flows, first):
            flow.sendto(number.to_bytes(8), (sent, UDP_PORT))
        lab.count_of(far_sender, own_receiver, packets=10)
        got = sorted(number for number in far_receiver.numbers(own_sender) if number >= first)
        return got == list(range(first, first + 32)) and lab.group(sent)

    for member in ("b-3", "b-4"):
        wait_for(all_flows_arrive, "every flow")
        wait_for(lambda: "".join(lab.rules("s4")).count(f"{sent} actions=group") == 2, "both")
        wait_for(all_flows_arrive, "every flow, by the tree")
        lab.wait_until_once(far_sender, own_receiver)
        run("ip", "link", "set", member, "down")
        lab.wait_until_once(far_sender, own_receiver)
        wait_for(all_flows_arrive, "every flow, over one member")
        run("ip", "link", "set", member, "up")
        wait_for(lambda: lab.ovs("ovs-appctl", "bond/show").count(": enabled") == 4, "LACP")
    assert lab.metric("drifted_rules_total") == 0


@pytest.mark.usefixtures("own_flags")
def test_an_encoder_and_a_host_in_a_thousand_groups_meet_no_limit(lab, new_group):
    lab.restart_controller("--query-seconds", "4")
    lab.plug(lab.loose_host("s5-3").interface)
    lab.plug(lab.loose_host("s2-3").interface)
    monitor, encoder = lab.hosts["s5-3"], udp_socket(lab, "s2-3")
    monitor.set("ipv4/igmp_max_memberships", 100)
    monitor.set("ipv4/conf/eth0/force_igmp_version", 2)  # A packet for each group.
    for high in range(10):
        joiner = udp_socket(lab, "s5-3")
        for low in range(100):
            request = socket.inet_aton(f"239.8.{high}.{low}") + bytes(4)
            joiner.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)

    def has_all_channels():
        for number in range(200):
            encoder.sendto(b"", (f"239.9.0.{number}", UDP_PORT))
        return lab.metric("senders") >= 200

    wait_for(has_all_channels, "the encoder's channels")
    wait_for(lambda: lab.metric("memberships") >= 1000, "the joins")
    group = new_group()
    lab.join("s5-3", group).wait_for(lab.send("s2-3", group))
    answers = lab.metric('packet_ins_total{kind="membership"}') + 2000
    wait_for(lambda: lab.metric('packet_ins_total{kind="membership"}') > answers, "two queries")
    assert [lab.dropped(f"{limit}_limit") for limit in ("rate", "group", "sender")] == [0, 0, 0]
