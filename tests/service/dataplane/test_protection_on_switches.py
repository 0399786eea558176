"""Fast failover, second streams and planned moves on real Open vSwitch."""

import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import pytest

import treecast
from tests.servers import running
from tests.service.dataplane.openvswitch import BRIDGE, open_vswitch

pytestmark = [pytest.mark.ovs, pytest.mark.sqlite]

TV, SENDER = "239.1.1.1", "192.0.2.1"
SOURCE, MEMBERS = "7", [("2", 1), ("8", 2), ("9", 1), ("4", 1), ("4", 2)]
ONCE_EACH = dict.fromkeys(MEMBERS, 1)


def create(client, **fields):
    client.create_topology(treecast.load("topohub:sndlib/abilene"), "net")
    client.create_group("net", TV, SOURCE, MEMBERS, group_id="tv", **fields)
    return client.read_graph("net"), client.get_group_revision("tv")


@contextmanager
def failed(ovs, *links):
    for link in links:
        ovs.set_link(link, "down")
    yield
    for link in links:
        ovs.set_link(link, "up")


@pytest.mark.parametrize("protection", ["fast-failover", "disjoint"])
def test_with_the_server_stopped_any_tree_link_may_fail(database_url, protection):
    with running(database_url) as (server, client):
        graph, revision = create(client, protection=protection)
        flags = ["--format", "ovs", "--bridge", BRIDGE, "--server", server.address]
        command = [sys.executable, "-m", "treecast", "topologies", "rules", "net", *flags]
        script = subprocess.check_output(command, text=True)
    with open_vswitch() as ovs:
        ovs.build(graph, cables=True)
        ovs.run("sh", "-ec", script), ovs.run("sh", "-ec", script)  # Twice is harmless.
        assert ovs.send(SOURCE, 1, SENDER, TV) == ONCE_EACH
        used = [
            graph.links[n] for n in {x.index for x in (*revision.links, *revision.backup_links)}
        ]
        for link in used:
            with failed(ovs, link):
                first = ovs.send(SOURCE, 1, SENDER, TV)
                if protection == "disjoint":
                    second = ovs.send(SOURCE, 1, SENDER, TV, vlan=2022)
                    assert first & second != ONCE_EACH  # The link did carry one of them.
                    first |= second
                assert first == ONCE_EACH
        for pair in pairwise(used[:4]) if protection == "fast-failover" else ():
            with failed(ovs, *pair):
                assert set(ovs.send(SOURCE, 1, SENDER, TV).values()) <= {1}


def test_detours_keep_to_their_vlan_though_their_numbers_are_those_of_other_vlans(client):
    graph, revision = create(client, protection="fast-failover", vlan=0)
    tags = sorted({detour.vlan for detour in revision.detours})
    members = {0: MEMBERS, tags[0]: MEMBERS[:2], tags[1]: MEMBERS[2:]}
    for vlan, protection in zip(tags, ("fast-failover", "none"), strict=False):
        client.create_group("net", TV, SOURCE, members[vlan], vlan=vlan, protection=protection)
    with open_vswitch() as ovs:
        ovs.build(graph, cables=True)
        ovs.apply(client.read_switch_state("net").updates)
        assert not ovs.send(SOURCE, 1, SENDER, TV, vlan=99)
        assert ovs.send(SOURCE, 1, SENDER, TV, vlan=tags[1]) == dict.fromkeys(MEMBERS[2:], 1)
        for link in revision.links:
            with failed(ovs, graph.links[link.index]):
                for vlan in (0, tags[0]):
                    assert ovs.send(SOURCE, 1, SENDER, TV, vlan) == dict.fromkeys(members[vlan], 1)


@pytest.mark.parametrize(
    ("protection", "vlan"), [("none", None), ("fast-failover", None), ("fast-failover", 0)]
)
def test_every_state_of_a_planned_move_delivers_exactly_once(client, protection, vlan):
    graph, revision = create(client, protection=protection, source_address=SENDER, vlan=vlan)
    client.create_group("net", TV, SOURCE, MEMBERS[:2])  # Spare copies must not fall to its flows.
    stream, seen = client.watch_switches("net"), []
    with open_vswitch() as ovs:
        ovs.build(graph, cables=True)
        ovs.apply(next(stream).updates)
        link = revision.links[1]
        client.update_topology("net", [{"drain_link": {"tail": link.parent, "head": link.child}}])
        batch = next(stream)
        ovs.apply(batch.updates, lambda: seen.append(ovs.send(SOURCE, 1, SENDER, TV)))
        assert any(update.atomic_with_next for update in batch.updates)
        assert seen == [ONCE_EACH] * len(seen)
        ovs.cut(graph.links[link.index])
        assert ovs.send(SOURCE, 1, SENDER, TV) == ONCE_EACH
