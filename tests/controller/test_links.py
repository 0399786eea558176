"""Links with BFD or an LLDP agent, links that flap, and breaks of the control channel alone."""

from contextlib import closing

import pytest

from examples.lab.system import run, wait_for
from tests.controller.relay import Relay

pytestmark = pytest.mark.controller

FLAGS = ("--probe-seconds", "0.3", "--reconnect-seconds", "1")
DIRECT = [("s1", "s2"), ("s2", "s3")]


@pytest.fixture
def stream(lab, new_group):
    group = new_group()
    sender, receiver = lab.known_sender("s1-1", group), lab.join("s3-1", group)
    receiver.wait_for(sender)
    assert lab.tree(group) == DIRECT
    return group, sender, receiver


def set_on_both_ends(lab, column, settings):
    ends = f"s1-{lab.ports['s1', 's2']}", f"s2-{lab.ports['s2', 's1']}"
    lab.vsctl(" -- ".join(f"set interface {end} {settings}" for end in ends))
    lab.cleanup.callback(lab.vsctl, " -- ".join(f"clear interface {end} {column}" for end in ends))
    return ends


@pytest.mark.parametrize("kind", ["closed", "silent"])
def test_a_break_of_the_control_channel_alone_loses_no_packet(lab, stream, kind):
    group, sender, receiver = stream
    relay = lab.cleanup.enter_context(closing(Relay()))
    revision, opened = lab.group(group).revision, lab.metric('sessions_total{event="opened"}')
    lab.cleanup.callback(lab.connect, "s2", "s3")
    lab.connect("s2", "s3", target=relay.target)
    lab.wait_for_metric('sessions_total{event="opened"}', opened + 2)
    relay.open.clear() if kind == "silent" else relay.close()
    lab.wait_for_metric('switches{state="absent"}', 2)
    assert lab.count_of(sender, receiver, packets=300) == [1]  # Three times --reconnect-seconds.
    assert lab.server_has_all_up()
    assert lab.group(group).revision == revision


def test_a_switchs_own_lldp_agent_takes_no_link_down(lab, stream):
    _, sender, receiver = stream
    set_on_both_ends(lab, "lldp", "lldp:enable=true")
    assert lab.count_of(sender, receiver, packets=250) == [1]  # For eight rounds of probes.
    assert lab.server_has_all_up()
    selector = {"tail": lab.datapath_ids["s1"], "head": lab.datapath_ids["s2"]}
    lab.controller.kill()
    lab.client.update_topology("switches", [{"remove_link": selector}])
    lab.restart_controller(*FLAGS)  # It is found anew, as a link.
    assert lab.metric("segments") == 0


@pytest.mark.usefixtures("own_flags")
def test_a_flapping_link_does_not_get_the_stream_back_until_it_is_stable(lab, stream):
    group, sender, receiver = stream
    lab.restart_controller("--hold-seconds", "10")
    returns = 0
    for _ in range(4):
        lab.set_link("s1", "s2", "down")
        wait_for(lambda: lab.tree(group) != DIRECT, "a way round")
        lab.set_link("s1", "s2", "up")
        wait_for(lambda: lab.metric("flapping_links") or lab.tree(group) == DIRECT, "the link")
        lab.wait_until_once(sender, receiver)
        returns += lab.tree(group) == DIRECT
    assert returns == 1
    lab.restart_controller()  # Sooner than the hold would end.


@pytest.mark.usefixtures("own_flags")
def test_a_port_that_bfd_calls_dead_is_left_at_once(lab, stream):
    group, sender, receiver = stream
    lab.restart_controller("--probe-seconds", "60")
    near, _ = set_on_both_ends(lab, "bfd", "bfd:enable=true bfd:min_tx=200 bfd:min_rx=200")
    wait_for(lambda: lab.ovs("ovs-appctl", "bfd/show").count("Session State: up") == 4, "BFD")
    wait_for(lambda: lab.tree(group) == DIRECT, "the link to be used")
    run("tc", "qdisc", "add", "dev", near, "root", "pfifo", "limit", "0")
    lab.cleanup.callback(run, "tc", "qdisc", "del", "dev", near, "root")
    wait_for(lambda: lab.tree(group) != DIRECT, "a way round", 30)
    receiver.wait_for(sender)
