"""Multicast routers, played by the frames that they send, and the ports that a policy allows."""

import socket
from ipaddress import ip_address

import pytest

from examples.lab.system import wait_for
from tests import frames

pytestmark = pytest.mark.controller

FLAGS = ("--query-seconds", "2", "--leave-seconds", "0.2", "--querier-address", "10.0.0.150")
LOW, HIGH = "10.0.0.100", "10.0.0.200"


def is_report_of(group):
    packed = ip_address(group).packed
    if len(packed) == 4:
        return lambda f: f[23] == 2 and f[38] in (0x16, 0x22) and packed in f[38:]
    return lambda f: f[12:14] == b"\x86\xdd" and f[62:63] in (b"\x83", b"\x8f") and packed in f[62:]


def general_queries(seen):
    """The source of each IGMP one, and whether it is of version 3."""
    found = [f for f in seen if f[23] == 2 and f[30:34] == b"\xe0\0\0\1"]
    lengths = [int.from_bytes(f[16:18]) - 4 * (f[14] & 0xF) for f in found]
    return [(socket.inet_ntoa(f[26:30]), n > 8) for f, n in zip(found, lengths, strict=True)]


@pytest.mark.parametrize(("version", "address"), [(4, HIGH), (6, "fe80::1")])
def test_a_router_hears_the_joins_and_gets_every_stream(lab, new_group, version, address):
    joined, sent = new_group(version), new_group(version)
    router, second, bystander = (lab.wire(name) for name in ("s7-2", "s10-2", "s4-2"))
    receiver, _ = lab.join("s4-1", joined), lab.send("s1-1", sent)
    router.send(frames.pim_hello(address, 60))
    router.wait_for(is_report_of(joined), "the join")
    wait_for(lambda: router.count_udp(sent), "a stream that no host has joined")
    receiver.wait_for(lab.send("s7-2", joined))

    second.send(hello := frames.sent_by(frames.pim_hello(address, 2), "02:00:00:00:00:98"))
    router.wait_for(lambda frame: frame[6:] == hello[6:], "the other router's hello")
    lab.wait_for_metric("router_ports", 1)
    router.send(frames.pim_hello(address, 0))
    wait_for(lambda: not lab.group(sent), "the stream to end with the router")
    assert not [f for f in bystander.frames() if is_report_of(joined)(f) or f[6:] == hello[6:]]


def test_the_lowest_address_is_the_querier_even_in_igmpv2(lab, new_group):
    group, router, host = new_group(), lab.wire("s7-2"), lab.wire("s12-1")
    # Hosts that fall back to IGMPv2 would do so for minutes.
    for one in lab.hosts.values():
        one.set("ipv4/conf/eth0/force_igmp_version", 3)
        lab.cleanup.callback(one.set, "ipv4/conf/eth0/force_igmp_version", 0)
    sender, receiver = lab.send("s1-1", group), lab.join("s4-1", group)
    lab.wait_until_once(sender, receiver)

    def queries_since():
        return set(general_queries(frame for tag, frame in host.tagged_frames() if not tag))

    def queries_while(frame, seconds):
        for second in range(seconds + 2):
            if second == 2:
                host.frames()
            router.send(frame)
            assert lab.count_of(sender, receiver, packets=100) == [1]
        return queries_since()

    assert queries_while(frames.query(HIGH, 2), 2) == {("10.0.0.150", False)}
    assert queries_while(frames.query(LOW, 2), 3) == {(LOW, False)}
    assert any(map(is_report_of(group), router.frames()))
    wait_for(lambda: ("10.0.0.150", True) in queries_since(), "our own queries, in IGMPv3")
    lab.wait_for_metric("router_ports", 0)


POLICY = """
[routers]
ports = ["s7:s7-2"]

[ranges."239.7.0.0/16"]
senders = ["s1:s1-1"]
receivers = ["s4:1"]
"""


@pytest.mark.usefixtures("own_flags")
def test_the_policy_says_where_routers_are_and_who_may_send_and_join(lab, new_group):
    lab.use_policy(POLICY)
    router, impostor = lab.wire("s7-2"), lab.wire("s10-2")
    impostor.send(frames.query(LOW))
    impostor.send(frames.pim_hello(LOW, 60))
    lab.wait_for_metric('dropped_packets_total{reason="false_router"}', 2)
    lab.send("s1-1", anyones := new_group())
    wait_for(lambda: router.count_udp(anyones), "a stream to the listed router")

    group = "239.7.0.1"
    allowed, barred = lab.join("s4-1", group), lab.join("s4-2", group)
    stranger = lab.send("s2-1", group)
    wait_for(lambda: lab.dropped("not_allowed") >= 2, "the refusals")
    sender = lab.send("s1-1", group)
    lab.wait_until_once(sender, allowed)
    assert allowed.numbers(stranger) == barred.numbers(sender) == []
    assert router.count_udp(group) == impostor.count_udp(anyones) == 0
