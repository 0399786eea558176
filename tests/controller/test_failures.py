"""Links, switches, the controller and the server fail under flowing streams."""

import signal
from types import SimpleNamespace

import pytest

from examples.lab.switches import OPENFLOW
from examples.lab.system import run, wait_for

pytestmark = pytest.mark.controller

PER_SECOND = 100
REPAIR_SECONDS = 3  # It takes a tenth of a second on an idle machine. Probes would take 8 or more.


@pytest.fixture
def streams(lab, new_group):
    """One over IPv4 and one over IPv6, from s1 to s9 and s6.

    Only one tree is the cheapest, with or without s8, so no join moves it.
    """
    streams = []
    for version in (4, 6):
        group = new_group(version)
        sender = lab.known_sender("s1-1", group)
        receivers = [lab.join(name, group) for name in ("s9-1", "s6-2")]
        streams.append(SimpleNamespace(group=group, sender=sender, receivers=receivers))
    flowing(streams)
    for stream in streams:
        assert set(lab.tree(stream.group)) == {
            ("s1", "s7"),
            ("s7", "s6"),
            ("s7", "s8"),
            ("s8", "s9"),
        }
    return streams


def flowing(streams):
    for stream in streams:
        for receiver in stream.receivers:
            receiver.wait_for(stream.sender)


def assert_no_packet_came_twice(streams, seconds_dark=0):
    """Each receiver may also have missed the packets of so many seconds, and no more."""
    flowing(streams)
    for stream in streams:
        for receiver in stream.receivers:
            numbers = receiver.numbers(stream.sender)
            assert len(numbers) == len(set(numbers))
            assert receiver.lost(stream.sender) <= seconds_dark * PER_SECOND


def transit_switch(lab, stream):
    return next(child for _, child in lab.tree(stream.group) if child not in ("s9", "s6"))


def test_a_link_failure_is_routed_around(lab, streams):
    for stream in streams:
        lab.cut(*(link := lab.tree(stream.group)[0]))
        flowing(streams)
        wait_for(lambda: link not in lab.tree(stream.group), "another tree")  # noqa: B023
    assert_no_packet_came_twice(streams, len(streams) * REPAIR_SECONDS)


@pytest.mark.parametrize("carrier", ["lost", "kept"])
def test_a_switch_failure_is_routed_around_and_the_switch_comes_back(lab, streams, carrier):
    """If its neighbours' ports stay up, only the lost session tells."""
    switch = transit_switch(lab, streams[0])
    lab.ovs("ovs-vsctl", "del-br", switch)
    lab.cleanup.callback(lab.connect, switch)
    lab.cleanup.callback(lab.add_switches, switch)
    for neighbour in lab.graph[switch] if carrier == "lost" else ():
        lab.cut(switch, neighbour)
    reconnect_seconds = 3 if carrier == "kept" else 0
    assert_no_packet_came_twice(streams, reconnect_seconds + REPAIR_SECONDS)
    assert switch not in {child for _, child in lab.tree(streams[0].group)}


def test_a_rebooted_switch_is_refilled(lab, streams):
    lab.ovs("ovs-vsctl", "del-br", "s9")
    lab.add_switches("s9")
    assert lab.rules("s9") == []
    lab.connect("s9")
    assert_no_packet_came_twice(streams, 2 * REPAIR_SECONDS)


def test_a_restart_of_the_controller_loses_no_packet(lab, streams):
    revisions = [lab.group(stream.group).revision for stream in streams]
    lab.restart_controller()
    reports = 'packet_ins_total{kind="membership"}'
    wait_for(lambda: lab.metric(reports) >= len(lab.hosts), "the answers to its first queries")
    for stream in streams:  # They take up to a second.
        assert lab.count_of(stream.sender, *stream.receivers, packets=PER_SECOND) == [1, 1]
    assert_no_packet_came_twice(streams)
    assert [lab.group(stream.group).revision for stream in streams] == revisions


def test_a_join_and_a_deletion_while_the_controller_is_away_are_followed(lab, streams, new_group):
    address, ids = new_group(), lab.datapath_ids
    group = lab.client.create_group("switches", address, (ids["s3"], 1), [(ids["s4"], 1)])
    wait_for(lambda: f"nw_dst={address} " in "".join(lab.rules("s4")), "the group's rules")
    lab.controller.kill()
    lab.client.delete_group(group.name)
    late = lab.join("s8-1", streams[0].group)
    lab.controller.start()
    late.wait_for(streams[0].sender)
    wait_for(lambda: f"nw_dst={address} " not in "".join(lab.rules("s4")), "the rules to go")
    assert_no_packet_came_twice(streams)


def test_a_restart_of_the_server_loses_no_packet_and_what_happened_meanwhile_is_done(lab, streams):
    def lasting_rules():
        """Without the drops for senders, which come and go with those of earlier tests."""
        return [rule for rule in lab.rules(switch) if "priority=900," not in rule]

    lab.server.kill()
    lab.cleanup.callback(lambda: lab.server.process.poll() is None or lab.server.start())
    lab.wait_for_metric("ready", 0)
    late = lab.join("s8-1", streams[1].group)
    # A switch that loses its rules is refilled from what the controller remembers.
    switch = next(
        node for node in lab.graph if not any("actions=group" in r for r in lab.rules(node))
    )
    before = lasting_rules()
    lab.ovs("ovs-vsctl", "del-controller", switch)
    lab.ofctl("del-flows", switch)
    lab.connect(switch)
    wait_for(lambda: lasting_rules() == before, "the switch's rules", 20)
    lab.server.start()
    late.wait_for(streams[1].sender, 300)
    assert_no_packet_came_twice(streams)


def test_both_may_be_away_together_and_the_controller_may_come_back_first(lab, streams):
    lab.controller.process.send_signal(signal.SIGTERM)
    assert lab.controller.process.wait(30) == 0
    lab.server.kill()
    lab.controller.start()
    lab.wait_for_metric("ready", 0)
    sessions = "ss", "--no-header", "--tcp", "state", "established", "src", OPENFLOW
    wait_for(lambda: len(run(*sessions).splitlines()) == len(lab.graph), "the switches")
    lab.server.start()
    lab.wait_until_discovered()
    assert_no_packet_came_twice(streams)
