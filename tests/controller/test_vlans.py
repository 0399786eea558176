"""Access ports and trunks, with the policy that `treecast vlans` writes for them."""

import signal
import sys
import tomllib
from ipaddress import ip_address

import pytest

from examples.lab.system import wait_for
from tests import frames

pytestmark = pytest.mark.controller

TAGS = {"s1-1": 10, "s1-2": 20, "s3-1": 10, "s3-2": 20, "s4-1": 10}
PROTECTED = '[ranges."239.2.0.0/16"]\nprotection = "fast-failover"\n'


@pytest.fixture
def policy(lab, own_flags):
    """Behind the trunk s5:3 is an ordinary switch, with v-1 in VLAN 10 and v-2 in VLAN 20."""
    for port, tag in TAGS.items():
        lab.vsctl(f"set port {port} tag={tag}")
        lab.cleanup.callback(lab.vsctl, f"clear port {port} tag")
    lab.vsctl("set port s6-1 trunks=20,30")
    lab.cleanup.callback(lab.vsctl, "clear port s6-1 trunks")
    lab.ordinary_ovs("v")
    for port, tag in ((1, 10), (2, 20)):
        lab.plug(lab.loose_host(f"v-{port}").interface, f"tag={tag}")
    lab.cable("s5-3", "v-9")
    lab.plug("s5-3")
    lab.plug("v-9")
    text = lab.ovs(sys.executable, "-m", "treecast", "vlans")
    lab.use_policy(text + PROTECTED, "--audit-seconds", "1")
    return tomllib.loads(text)


def test_one_address_is_kept_apart_in_three_vlans(lab, policy, new_group):
    assert policy["vlans"]["10"] == ["s1:s1-1", "s3:s3-1", "s4:s4-1", "v:v-1"]
    assert policy["trunks"] == {"s6:s6-1": [20, 30]}
    hosts = {10: ("s1-1", "s3-1", "v-1"), 20: ("v-2", "s1-2", "s3-2"), 0: ("s2-1", "s7-1")}
    for group in (new_group(4), new_group(6)):
        senders = {vlan: lab.send(names[0], group) for vlan, names in hosts.items()}
        for switch in ("s1", "s5", "s2"):
            wait_for(lambda: f"{group} actions=drop" in "".join(lab.rules(switch)), "a sender")  # noqa: B023
        receivers = {name: lab.join(name, group) for names in hosts.values() for name in names[1:]}
        for vlan, sender in senders.items():
            lab.wait_until_once(sender, *(receivers[name] for name in hosts[vlan][1:]))
            assert {n for n, one in receivers.items() if one.numbers(sender)} == {*hosts[vlan][1:]}
            assert lab.group(group, vlan=vlan)

    # A port cannot leave its VLANs by a tag of its own choice.
    group, refused = new_group(), lab.dropped("wrong_vlan")
    sender = lab.known_sender("s1-1", group)
    wires = [lab.wire(name) for name in ("s3-2", "s6-1", "s8-1")]
    for wire in wires:
        wire.send(frames.tagged(frames.report((4, group, [])), 10))
    wait_for(lambda: lab.dropped("wrong_vlan") >= refused + 2, "two refusals")
    lab.wait_until_once(sender, lab.join("s4-1", group))
    to = ip_address(group).packed
    tags = [{tag for tag, f in wire.tagged_frames() if f[30:34] == to} for wire in wires]
    assert tags == [set(), set(), {10}]

    # After a restart the hosts behind the trunk are asked in their VLANs.
    waiting = lab.join("v-2", group := new_group())
    lab.restart_controller(*lab.flags)
    waiting.wait_for(lab.send("s1-2", group), 20)
    assert lab.metric("drifted_rules_total") == lab.metric('rules{state="refused"}') == 0


@pytest.mark.usefixtures("own_flags")
def test_one_sender_may_use_an_address_with_and_without_a_tag(lab, new_group):
    """No policy names these ports, so the tags alone name the VLANs."""
    group, near = new_group(), lab.wire("s2-2")
    wires = {vlan: lab.wire(name) for vlan, name in ((0, "s7-1"), (7, "s10-1"))}
    report, plain = frames.report((4, group, [])), frames.datagram("10.0.0.99", group)
    wires[0].send(report)
    wires[7].send(frames.tagged(report, 7))
    seen = {0: [], 7: []}

    def have_arrived():
        near.send(plain + b"\0")
        near.send(frames.tagged(plain + b"\7", 7))
        for vlan, wire in wires.items():
            seen[vlan] += [(tag, f[-1]) for tag, f in wire.tagged_frames() if f[23] == 17]
        return min(map(len, seen.values())) > 200  # For longer than first packets are carried.

    wait_for(lambda: have_arrived() and all(lab.group(group, vlan=v) for v in wires), "both")
    assert {vlan: set(got) for vlan, got in seen.items()} == {0: {(0, 0)}, 7: {(7, 7)}}


def test_fast_failover_keeps_each_stream_in_its_vlan(lab, policy):
    group = "239.2.0.9"
    senders = [lab.known_sender(name, group) for name in ("s1-1", "s1-2")]
    receivers = [lab.join(name, group) for name in ("s3-1", "s3-2")]
    for sender, receiver in zip(senders, receivers, strict=True):
        receiver.wait_for(sender)
    wait_for(lambda: "".join(lab.rules("s1")).count("type=ff") >= 2, "the detours")
    lab.controller.process.send_signal(signal.SIGSTOP)
    lab.cleanup.callback(lab.controller.process.send_signal, signal.SIGCONT)
    for link in (("s1", "s2"), ("s2", "s3")):
        lab.set_link(*link, "down")
        try:
            for sender, receiver in zip(senders, receivers, strict=True):
                lab.wait_until_once(sender, receiver)
        finally:
            lab.set_link(*link, "up")
    assert receivers[0].numbers(senders[1]) == receivers[1].numbers(senders[0]) == []
    lab.controller.process.send_signal(signal.SIGCONT)
    assert lab.metric("drifted_rules_total") == lab.metric('rules{state="refused"}') == 0


@pytest.mark.usefixtures("own_flags")
def test_a_segment_that_passes_no_untagged_frame_is_found_and_kept(lab, new_group):
    lab.ordinary_ovs("v")
    for port in (1, 2):
        lab.plug(lab.loose_host(f"v-{port}").interface, "tag=30")
    for ours, theirs in (("s5-3", "v-8"), ("s9-3", "v-9")):
        lab.cable(ours, theirs)
        lab.plug(ours)
        lab.plug(theirs, "trunks=30")
    lab.use_policy('[vlans]\n30 = ["s2:1"]', "--probe-seconds", "0.4")
    group, wire = new_group(), lab.wire("v-2")
    near, far, sender = lab.join("v-2", group), lab.join("s2-1", group), lab.send("v-1", group)
    wait_for(lambda: lab.links_of_segments() == 2 and lab.group(group, vlan=30), "the segment")
    lab.wait_until_once(sender, near, far)
    lab.restart_controller(*lab.flags)
    assert lab.count_of(sender, near, far, packets=300) == [1, 1]  # For seven rounds of probes.
    assert wire.count_udp(group) <= sender.sent
