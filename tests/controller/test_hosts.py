"""Hosts that misbehave, fall silent or share a port. The controller's timers are short here."""

import time

import pytest

from examples.lab.system import run, wait_for
from tests import frames
from treecast.controller.discovery.probes import FRESH_SECONDS

pytestmark = pytest.mark.controller

FLAGS = (
    *("--query-seconds", "2", "--leave-seconds", "1", "--audit-seconds", "1"),
    *("--sender-seconds", "2", "--probe-seconds", "0.5"),
    *("--max-port-groups", "5", "--max-port-senders", "3", "--max-group-sources", "4"),
)
LLDP = b"\x88\xcc"


def test_members_stay_while_they_answer_queries_and_silent_ones_time_out(lab, new_group):
    streams = []
    for group in (new_group(4), new_group(6)):
        sender = lab.known_sender("s1-1", group)
        streams.append((group, sender, lab.join("s5-1", group)))
        # No one there will answer. The switch is on the way, so that the tree need not move.
        lab.wire("s2-1").send(frames.report((4, group, [])))

    def receivers():
        return [len(found.receivers) if (found := lab.group(g)) else 0 for g, *_ in streams]

    wait_for(lambda: receivers() == [2, 2], "both ports to be members")
    wait_for(lambda: receivers() == [1, 1], "the silent port to time out")
    for _, sender, receiver in streams:
        assert lab.count_of(sender, receiver, packets=50) == [1]
        assert receiver.lost(sender) == 0


def test_one_hosts_leave_does_not_cut_off_another_on_its_port(lab, new_group):
    streams = []
    for group, leave in ((new_group(4), 0x17), (new_group(6), 132)):
        sender, receiver = lab.known_sender("s1-1", group), lab.join("s5-2", group)
        receiver.wait_for(sender)
        wire = lab.wire("s5-2")
        wire.send(frames.old_message(leave, group))
        streams.append((sender, receiver))
    for sender, receiver in streams:  # Together these outlast --leave-seconds.
        assert lab.count_of(sender, receiver, packets=75) == [1]
        assert receiver.lost(sender) == 0


def test_an_idle_sender_expires_and_is_learnt_again(lab, new_group):
    group = new_group()
    receiver, sender = lab.join("s5-1", group), lab.send("s1-1", group)
    receiver.wait_for(sender)
    sender.close()
    wait_for(lambda: not lab.group(group), "the group to go")
    wait_for(lambda: f"nw_dst={group} " not in "".join(lab.rules("s1")), "its flows to go")
    sender = lab.send("s3-1", group)
    receiver.wait_for(sender)


def test_a_host_cannot_take_over_a_stream_by_its_address_while_it_flows(lab, new_group):
    group = new_group()
    sender, receiver = lab.known_sender("s1-1", group), lab.join("s5-1", group)
    receiver.wait_for(sender)
    impostor = lab.wire("s4-2")
    for _ in range(20):  # For two audits, and twice the silence that would count as a move.
        impostor.send(frames.datagram(sender.address, group))
        assert lab.count_of(sender, receiver, packets=10) == [1]
    assert lab.group(group).source.node == lab.datapath_ids["s1"]
    receiver.wait_for(sender)
    assert receiver.lost(sender) == 0

    def has_moved():
        impostor.send(frames.datagram(sender.address, group))
        return (found := lab.group(group)) and found.source.node == lab.datapath_ids["s4"]

    sender.close()
    wait_for(has_moved, "the other port to take over from the one that is silent")


def test_malformed_packets_and_those_past_a_limit_are_counted_and_dropped(lab, new_group):
    wire, groups = lab.wire("s7-2"), [new_group() for _ in range(7)]
    sound = frames.report((4, groups[0], []))
    for reason, count, sent in (
        (
            "malformed",
            2,
            [sound[:36] + bytes(2) + sound[38:], frames.report((4, new_group(6), []), hop_limit=9)],
        ),
        ("source_limit", 1, [frames.report((5, groups[0], [f"10.0.0.{n}" for n in range(1, 6)]))]),
        ("group_limit", 2, [frames.report(*((4, group, []) for group in groups))]),
        ("sender_limit", 4, [frames.datagram("10.0.0.99", group) for group in groups]),
    ):
        before = lab.dropped(reason)
        for frame in sent:
            wire.send(frame)
        lab.wait_for_metric(f'dropped_packets_total{{reason="{reason}"}}', before + count)


def test_a_stream_with_receivers_takes_the_place_of_one_without(lab, new_group):
    wire, group, refused = lab.wire("s8-2"), new_group(), lab.dropped("sender_limit")
    receiver = lab.known_receiver("s5-1", group)
    for _ in range(4):
        wire.send(frames.datagram("10.0.0.99", new_group()))
    lab.wait_for_metric('dropped_packets_total{reason="sender_limit"}', refused + 1)
    single = lab.send("s8-2", group, seconds=0.01)
    wait_for(lambda: receiver.numbers(single), "its one packet", 20)


def test_a_flood_is_stopped_at_the_switch_and_others_are_served(lab, new_group):
    group = new_group()
    sender, wire = lab.send("s1-1", group), lab.wire("s7-2")
    frame = frames.report((4, "224.0.0.251", []))

    def is_blocked():
        for _ in range(50):
            wire.send(frame)
        return lab.metric("blocked_ports")

    wait_for(is_blocked, "the limit", 20)
    wait_for(lambda: any("priority=1102" in rule for rule in lab.rules("s7")), "the block")
    lab.join("s7-1", group).wait_for(sender)
    lab.wait_for_metric("blocked_ports", 0)
    lab.join("s7-2", group).wait_for(sender)


def test_a_few_reports_with_many_records_are_a_flood_too(lab):
    refused, wire = lab.dropped("rate_limit"), lab.wire("s11-2")
    frame = frames.report(*[(4, "224.0.0.251", [])] * 180)
    for _ in range(30):
        wire.send(frame)
    wait_for(lambda: lab.dropped("rate_limit") > refused, "the limit", 10)


def test_hosts_cannot_invent_a_link(lab):
    wires = lab.wire("s3-2"), lab.wire("s9-1")

    def probe_on(wire):
        wire.frames()
        found = []
        wait_for(
            lambda: found.extend(f for f in wire.frames() if f[12:14] == LLDP) or found, "LLDP"
        )
        return found[-1]

    def assert_dropped(reason, *sent):
        before = lab.dropped(reason)
        for wire, frame in sent:
            wire.send(frame)
        wait_for(lambda: lab.dropped(reason) >= before + len(sent), reason, 10)

    old = [probe_on(wire) for wire in wires]
    forged = [frame[:-12] + b"0123456789" + frame[-2:] for frame in old]
    assert_dropped("false_probe", *zip(wires, reversed(forged), strict=True))
    time.sleep(FRESH_SECONDS + 0.1)  # Their age is what is tested.
    assert_dropped("false_probe", *zip(wires, reversed(old), strict=True))
    assert_dropped("false_probe", (wires[0], probe_on(wires[0])))
    # Passed on at once, both ways, as a cable would. Their answers to queries give them away.
    for near, far in (wires, wires[::-1]):
        assert_dropped("relayed_probe", (far, probe_on(near)))
    assert len(lab.client.read_graph("switches").links) == lab.graph.size()


def test_a_link_that_fails_without_losing_its_carrier_is_found_by_probes(lab, new_group):
    group = new_group()
    receiver, sender = lab.join("s2-1", group), lab.send("s1-1", group)
    receiver.wait_for(sender)
    assert lab.tree(group) == [("s1", "s2")]
    match = f"priority=60000,in_port={lab.ports['s2', 's1']}"
    lab.ofctl("add-flow", "s2", f"{match},actions=drop")
    lab.cleanup.callback(lab.ofctl, "del-flows", "--strict", "s2", match)
    wait_for(lambda: len(lab.tree(group)) > 1, "a way round")
    receiver.wait_for(sender)


def test_a_host_that_is_unplugged_leaves_at_once(lab, new_group):
    group = new_group()
    receiver, sender = lab.join("s12-2", group), lab.send("s1-1", group)
    receiver.wait_for(sender)
    run("ip", "link", "set", "s12-2", "down")
    wait_for(lambda: not lab.group(group), "the group to go")
    run("ip", "link", "set", "s12-2", "up")
    receiver.wait_for(sender)
