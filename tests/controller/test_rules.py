"""Switches that drift, fill up, stall, lack bundles or serve another application."""

from contextlib import contextmanager

import pytest

from examples.lab.system import wait_for
from tests.controller.relay import Relay

pytestmark = pytest.mark.controller

FLAGS = ("--audit-seconds", "1")
WRITES = 'rule_writes_total{outcome="ok"}'


@pytest.fixture
def stream(lab, new_group):
    group = new_group()
    sender, receiver = lab.known_sender("s1-1", group), lab.join("s3-1", group)
    receiver.wait_for(sender)
    assert lab.tree(group) == [("s1", "s2"), ("s2", "s3")]
    return group, sender, receiver


def test_the_audit_mends_drift_and_spares_another_applications_rules(lab, stream):
    group, sender, receiver = stream
    lab.ofctl("add-group", "s2", "group_id=60000,type=all,bucket=output:1")
    lab.ofctl("add-flow", "s2", "cookie=0x5,priority=1000,ip,nw_dst=239.9.9.9,actions=group:60000")
    lab.cleanup.callback(lab.ofctl, "del-groups", "s2", "group_id=60000")
    before, drifted = lab.rules("s2"), lab.metric("drifted_rules_total")
    tree = lab.group(group).switch_group_id
    lab.ofctl("mod-group", "s2", f"group_id={tree},type=all,bucket=output:2")
    lab.ofctl("del-flows", "s2", "dl_type=0x88cc")
    lab.ofctl("add-flow", "s2", "table=3,cookie=0x7472656500000001,ipv6,actions=output:1")
    wait_for(lambda: lab.rules("s2") == before, "the audit")
    assert lab.metric("drifted_rules_total") == drifted + 3
    receiver.wait_for(sender)


def test_groups_whose_flows_were_deleted_during_a_restart_are_known_again(lab, stream):
    group, sender, receiver = stream
    own_id = f"{group} actions=group:{lab.group(group).switch_group_id}"
    lab.controller.kill()
    lab.ofctl("del-flows", "s2")
    lab.restart_controller(*FLAGS)
    receiver.wait_for(sender)
    wait_for(lambda: any(rule.endswith(own_id) for rule in lab.rules("s2")), "the audit")
    wait_for(lambda: "group_id=2147" not in "".join(lab.rules("s2")), "the spare IDs to go")


def test_what_others_do_to_a_learnt_group_is_undone(lab, stream):
    group, sender, receiver = stream
    lab.client.join_group(lab.group(group).name, [(lab.datapath_ids["s7"], 1)])
    wait_for(lambda: len(lab.group(group).receivers) == 1, "the stranger to be removed")
    lab.client.delete_group(lab.group(group).name)
    wait_for(lambda: lab.group(group), "the group to be made again")
    receiver.wait_for(sender)


def test_a_restart_writes_nothing_to_switches_that_are_right(lab, new_group):
    for group in (new_group(4), new_group(6)):
        sender = lab.known_sender("s1-1", group)
        lab.join("s3-1", group).wait_for(sender)
        lab.tree(group)
    lab.restart_controller(*FLAGS)  # Forgets the senders that earlier tests left.
    before = {switch: lab.rules(switch) for switch in lab.graph}
    lab.restart_controller(*FLAGS)
    assert {switch: lab.rules(switch) for switch in lab.graph} == before
    assert (lab.metric(WRITES), lab.metric("drifted_rules_total")) == (0, 0)


@contextmanager
def full(lab, switch):
    limit = "--id=@table create flow_table flow_limit=1 overflow_policy=refuse"
    lab.ovs("ovs-vsctl", *f"-- {limit} -- set bridge {switch} flow_tables:0=@table".split())
    try:
        yield
    finally:
        lab.ovs("ovs-vsctl", "clear", "bridge", switch, "flow_tables")


def test_a_full_table_disturbs_no_stream_and_is_filled_when_there_is_room(lab, stream, new_group):
    _, sender, receiver = stream
    with full(lab, "s2"):
        group = new_group()
        late_sender = lab.known_sender("s1-1", group)
        late = lab.join("s3-1", group)
        lab.wait_for_metric('rules{state="refused"}', 1)
        assert lab.metric('rule_writes_total{outcome="table_full"}')
        assert late.numbers(late_sender) == []
    late.wait_for(late_sender)
    lab.wait_for_metric('rules{state="refused"}', 0)
    assert receiver.lost(sender) == 0


def test_a_slow_switch_holds_up_no_other_and_catches_up(lab, stream, new_group):
    _, sender, receiver = stream
    relay, opened = Relay(), lab.metric('sessions_total{event="opened"}')
    lab.cleanup.callback(lab.connect, "s2")
    lab.cleanup.callback(relay.close)
    lab.connect("s2", target=relay.target)
    lab.wait_for_metric('sessions_total{event="opened"}', opened + 1)
    relay.open.clear()
    group = new_group()
    new_sender, behind = lab.known_sender("s1-1", group), lab.join("s3-1", group)
    wait_for(lambda: lab.group(group), "the group")
    lab.join("s12-1", group).wait_for(new_sender)
    assert behind.numbers(new_sender) == []
    relay.open.set()
    behind.wait_for(new_sender)
    assert receiver.lost(sender) == 0


def test_a_second_switch_with_the_same_datapath_id_is_refused(lab, stream):
    _, sender, receiver = stream
    refused = lab.metric('sessions_total{event="refused"}')
    settings = f"datapath_type=netdev other_config:datapath-id={lab.datapath_ids['s2']}"
    lab.ovs("ovs-vsctl", *f"add-br twin -- set bridge twin {settings} fail_mode=secure".split())
    lab.cleanup.callback(lab.ovs, "ovs-vsctl", "del-br", "twin")
    lab.connect("twin")
    wait_for(lambda: lab.metric('sessions_total{event="refused"}') > refused, "the refusal")
    receiver.wait_for(sender)
    assert receiver.lost(sender) == 0


def test_a_drained_link_is_kept_until_the_new_way_has_space_and_left_in_ten_packets(lab, stream):
    group, sender, receiver = stream
    link = {"tail": lab.datapath_ids["s2"], "head": lab.datapath_ids["s3"]}
    old_flow = f"in_port={lab.ports['s3', 's2']},vlan_tci"
    with full(lab, "s4"):
        lab.client.update_topology("switches", [{"drain_link": link}])
        lab.cleanup.callback(lab.client.update_topology, "switches", [{"undrain_link": link}])
        wait_for(lambda: ("s4", "s3") in lab.tree(group), "the new tree")
        # Earlier tests' streams may move onto that switch too.
        wait_for(lambda: lab.metric('rules{state="refused"}'), "a refusal", 20)
        assert lab.count_of(sender, receiver, packets=50) == [1]
        assert receiver.lost(sender) == 0
    wait_for(lambda: old_flow not in "".join(lab.rules("s3")), "the old branch to go")
    receiver.wait_for(sender)
    # Open vSwitch's cache takes the two halves of a turn one after the other.
    numbers = receiver.numbers(sender)
    assert receiver.lost(sender) + len(numbers) - len(set(numbers)) <= 10
