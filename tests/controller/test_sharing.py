"""Other applications on the same switches. No audit comes in time to help here."""

import socket
import struct
import threading
from contextlib import closing, suppress

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from examples.lab.switches import OPENFLOW
from examples.lab.system import wait_for
from tests import frames
from treecast.controller.openflow.messages import PROTOCOL

pytestmark = pytest.mark.controller

FLAGS = ("--query-seconds", "2", "--leave-seconds", "0.2", "--probe-seconds", "0.5")
FLAGS += ("--audit-seconds", "600")


class Flooder:
    """A second controller that floods every packet-in, as a learning switch does with multicast."""

    def __init__(self):
        self.flooded = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.target = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                peer, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[peer], daemon=True).start()

    def _serve(self, peer):
        with suppress(OSError), peer, peer.makefile("rb") as incoming:
            peer.sendall(struct.pack("!BBHI", 4, ofp.OFPT_HELLO, 8, 0))
            while (header := incoming.read(8)) and self.flooded < 100_000:
                _, kind, length, xid = struct.unpack("!BBHI", header)
                content = header + incoming.read(length - 8)
                if kind == ofp.OFPT_ECHO_REQUEST:
                    peer.sendall(bytes([4, ofp.OFPT_ECHO_REPLY]) + content[2:])
                elif kind == ofp.OFPT_PACKET_IN:
                    got = parser.msg_parser(PROTOCOL, 4, kind, length, xid, content)
                    flood, port = [parser.OFPActionOutput(ofp.OFPP_FLOOD)], got.match["in_port"]
                    out = parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, port, flood, got.data)
                    out.serialize()
                    peer.sendall(out.buf)
                    self.flooded += 1

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def test_flooded_packet_ins_lose_no_link_and_silence_no_host(lab, new_group):
    flooder = lab.cleanup.enter_context(closing(Flooder()))
    lab.cleanup.callback(lab.connect)
    for switch in lab.graph:
        lab.vsctl(f"set-controller {switch} tcp:{OPENFLOW} {flooder.target}")
    group, members = new_group(), ("s3-1", "s3-2", "s4-1")
    for name in members:
        lab.hosts[name].set("ipv4/conf/eth0/force_igmp_version", 2)
        lab.cleanup.callback(lab.hosts[name].set, "ipv4/conf/eth0/force_igmp_version", 0)
    wait_for(lambda: flooder.flooded, "the other controller")
    sender, receivers = lab.known_sender("s1-1", group), [lab.join(name, group) for name in members]
    lab.wait_until_once(sender, *receivers)
    lab.tree(group)

    # This link stays silent for longer than a port takes to be given to a host.
    match = f"priority=60000,dl_dst=01:80:c2:00:00:0e,in_port={lab.ports['s4', 's10']}"
    broadcast = match.replace("01:80:c2:00:00:0e", "ff:ff:ff:ff:ff:ff")
    for one in (match, broadcast):
        lab.ofctl("add-flow", "s4", f"{one},actions=drop")
        lab.cleanup.callback(lab.ofctl, "del-flows", "--strict", "s4", one)
    assert lab.count_of(sender, *receivers, packets=900) == [1, 1, 1]  # Past a member's timeout.
    assert lab.metric('links{state="down"}') == 1
    assert len(lab.client.read_graph("switches").links) == lab.graph.size()
    assert (len(lab.group(group).receivers), lab.metric("segments")) == (3, 0)


def test_a_member_that_misses_the_general_queries_is_asked_before_it_times_out(lab, new_group):
    group, wire = new_group(), lab.wire("s2-1")
    report = frames.old_message(0x16, group)
    lab.send("s1-1", group)
    wire.send(report)
    wait_for(lambda: lab.group(group), "the group")
    to_the_group = socket.inet_aton(group)
    seen = wire.wait_for(lambda f: f[23] == 2 and f[30:34] == to_the_group, "a specific query")
    assert lab.group(group)
    assert sum(f[23] == 2 and f[30:34] == b"\xe0\0\0\1" for f in seen) >= 2


def foreign_rules(lab, switch):
    return [rule for rule in lab.rules(switch) if "cookie=0x5," in rule or "output:77" in rule]


def add_foreign(lab, switch, group_id):
    flow = f"cookie=0x5,priority=5,tcp,tp_dst={group_id},actions=group:{group_id}"
    lab.ofctl("add-group", switch, f"group_id={group_id},type=all,bucket=output:77")
    lab.ofctl("add-flow", switch, flow)
    lab.cleanup.callback(lab.ofctl, "del-groups", switch, f"group_id={group_id}")


def test_another_applications_groups_and_flows_are_never_touched(lab, new_group):
    def stream():
        group = new_group()
        sender, receiver = lab.known_sender("s1-1", group), lab.join("s3-1", group)
        lab.wait_until_once(sender, receiver)
        assert lab.tree(group) == [("s1", "s2"), ("s2", "s3")]
        return group, sender, receiver, lab.group(group).switch_group_id

    # One takes over an ID that is in use, and others take those to come.
    group, sender, receiver, used = stream()
    lab.ofctl("del-groups", "s2", f"group_id={used}")
    for group_id in range(used, used + 4):
        add_foreign(lab, "s2", group_id)
    theirs = foreign_rules(lab, "s2")
    assert len(theirs) == 8
    lab.wait_until_once(sender, lab.join("s2-1", group), receiver)
    for group_id in range(used + 1, used + 4):
        add_foreign(lab, "s3", group_id)
    *_, other_receiver, taken = other = stream()
    assert used < taken < used + 4

    lab.restart_controller(*FLAGS)
    assert lab.count_of(other[1], other_receiver) == [1]
    other_receiver.close()
    wait_for(lambda: f"nw_dst={other[0]} " not in "".join(lab.rules("s2")), "its rules to go")
    assert (foreign_rules(lab, "s2"), len(foreign_rules(lab, "s3"))) == (theirs, 6)


def test_a_flow_in_the_very_place_of_one_of_ours_stays(lab):
    place = "priority=1101,dl_type=0x8942"
    lab.controller.kill()
    lab.ofctl("add-flow", "s2", f"cookie=0x5,{place},actions=output:77")
    lab.flags = None  # The next test starts it anew, and so has the flow written.
    lab.cleanup.callback(lab.ofctl, "del-flows", "--strict", "s2", place)
    lab.controller.start()
    lab.wait_for_metric('rules{state="refused"}', 1)
    assert len(foreign_rules(lab, "s2")) == 1
