"""A policy, a stored topology, and TLS to real switches, all without bundles."""

import signal
import struct

import pytest

from examples.lab.switches import OPENFLOW
from examples.lab.system import wait_for
from tests import frames
from tests.certificates import issue
from treecast.v1.graph_pb2 import Graph, Link

pytestmark = pytest.mark.controller

POLICY = """
[ranges."239.2.0.0/16"]
protection = "fast-failover"
algorithm = "spt"

[ranges."239.3.0.0/16"]
bandwidth_mbps = 6000
priority = 3

[ranges."239.4.0.0/16"]
protection = "disjoint"
"""


@pytest.fixture(scope="module", autouse=True)
def _flags(running, request):
    (running.directory / "policy.toml").write_text(POLICY)
    policy = str(running.directory / "policy.toml")
    request.module.FLAGS = ("--policy", policy, "--no-bundles", "--audit-seconds", "1")


def test_fast_failover_needs_no_controller(lab):
    sender, receiver = lab.send("s1-1", "239.2.0.1"), lab.join("s3-1", "239.2.0.1")
    receiver.wait_for(sender)
    assert lab.group("239.2.0.1").options.algorithm == "spt"
    links = lab.tree("239.2.0.1")
    wait_for(lambda: all("type=ff" in "".join(lab.rules(tail)) for tail, _ in links), "detours")
    lab.controller.process.send_signal(signal.SIGSTOP)
    try:
        for link in links:
            lab.set_link(*link, "down")
            try:
                for _ in range(10):
                    receiver.wait_for(sender, 10)
            finally:
                lab.set_link(*link, "up")
    finally:
        lab.controller.process.send_signal(signal.SIGCONT)
    numbers = receiver.numbers(sender)
    assert len(numbers) == len(set(numbers))
    assert lab.metric("drifted_rules_total") == lab.metric('rules{state="refused"}') == 0


def test_a_disjoint_group_carries_the_senders_second_stream(lab):
    sender, near, far = lab.send("s1-1", "239.4.0.1"), lab.wire("s1-1"), lab.wire("s3-1")
    lab.join("s3-1", "239.4.0.1").wait_for(sender)
    plain = frames.datagram(sender.address, "239.4.0.1")

    def arrives():
        near.send(plain[:12] + struct.pack("!HH", 0x8100, 2022) + plain[12:])
        return plain in far.frames()  # The host's kernel takes the tag off.

    wait_for(arrives, "the second stream")
    assert any("dl_vlan=2022" in rule for rule in lab.rules("s3"))
    assert lab.metric("drifted_rules_total") == lab.metric('rules{state="refused"}') == 0


def test_a_join_that_does_not_fit_waits_for_room_and_keeps_out_no_other(lab):
    """s3 has two links of 10 Gbit/s, and so room for two streams of 6."""
    groups = ("239.3.0.1", "239.3.0.2", "239.3.0.3")
    senders = list(map(lab.known_sender, ("s2-1", "s4-1", "s5-1"), groups))
    receivers = []
    for group, sender in zip(groups[:2], senders, strict=False):
        receivers.append(lab.join("s3-1", group))
        receivers[-1].wait_for(sender)
    assert (lab.group(groups[0]).bandwidth_mbps, lab.group(groups[0]).priority) == (6000, 3)
    waiting = lab.join("s3-1", groups[2])
    lab.wait_for_metric("refused_receivers", 1)
    lab.join("s6-1", groups[2]).wait_for(senders[2])
    assert waiting.numbers(senders[2]) == []
    receivers[0].close()
    waiting.wait_for(senders[2])
    lab.wait_for_metric("refused_receivers", 0)


def test_an_edited_policy_reaches_the_groups_that_exist(lab):
    sender, receiver = lab.send("s1-1", "239.2.0.2"), lab.join("s3-1", "239.2.0.2")
    receiver.wait_for(sender)
    (edited := lab.directory / "edited.toml").write_text('[ranges."239.2.0.0/16"]\npriority = 7\n')
    lab.restart_controller("--policy", str(edited))
    wait_for(lambda: lab.group("239.2.0.2").priority == 7, "the new priority")
    group = lab.group("239.2.0.2")
    assert (group.protection, group.options.algorithm) == (0, "dst")
    wait_for(
        lambda: (
            f"group_id={group.switch_group_id},type=all,bucket=actions=output"
            in "".join(lab.rules("s1"))
        ),
        "plain rules",
    )
    receiver.wait_for(sender)


def test_a_stored_topology_is_checked_and_switches_come_by_tls(lab, new_group):
    """The plan lacks the link s4-s10, and has s8-s11 on the wrong port."""
    links = {
        (a, b): Link(tail=a, head=b, tail_port=lab.ports[a, b], head_port=lab.ports[b, a], cost=1)
        for a, b in lab.graph.edges
    }
    del links["s4", "s10"]
    links["s8", "s11"].tail_port = 2
    links["s1", "s2"].cost = 100
    lab.client.create_topology(Graph(links=links.values()), "plan")

    issue(lab.directory / "tls")
    key, certificate, authority = (
        str(lab.directory / "tls" / n) for n in ("tls.key", "tls.crt", "ca.crt")
    )
    lab.ovs("ovs-vsctl", "set-ssl", key, certificate, authority)
    tls = ("--switch-tls-cert", certificate, "--switch-tls-key", key, "--switch-tls-ca", authority)
    lab.cleanup.callback(lab.connect)
    lab.connect(target=f"ssl:{OPENFLOW}")
    lab.restart_controller("--topology", "plan", "--probe-seconds", "0.5", *tls, wait=False)

    for state, count in (("up", 14), ("down", 1), ("unexpected", 2)):
        lab.wait_for_metric(f'links{{state="{state}"}}', count)
    graph = lab.client.read_graph("plan")
    assert [(link.tail, link.head) for link in graph.links if link.down] == [("s8", "s11")]
    assert len(graph.links) == len(links)
    assert f"s10:{lab.ports['s10', 's4']} - s4:" in lab.controller.log.read_text()
    group = new_group()
    lab.join("s2-1", group).wait_for(lab.send("s1-1", group))
    assert lab.client.get_group(lab.group(group, "plan").name, wait=True).cost == 4
