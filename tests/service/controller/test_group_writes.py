"""Many groups' changes in one call to a real server, of which some may be refused."""

from ipaddress import ip_address

import pytest

from treecast.controller.addresses import MulticastChannel, Place
from treecast.controller.hosts.group_writes import (
    GroupWrite,
    Members,
    group_name,
    members_of,
    own_groups,
    write_together,
)
from treecast.controller.policy import Treatment
from treecast.v1.graph_pb2 import Graph

A1, A2, B1, B2 = (Place(node, port) for node in "ab" for port in (1, 2))
CHANNELS = [MulticastChannel(ip_address("10.0.0.1"), ip_address("239.1.1.1"), n) for n in range(8)]


@pytest.fixture
def settle(client, monkeypatch):
    """Writes what is wanted of each channel, and returns the writes and the number of calls."""
    link = {"tail": "a", "head": "b", "tail_port": 9, "head_port": 9, "capacity_mbps": 100}
    client.create_topology(Graph(links=[link]), "net")
    calls, call = [], client._call
    monkeypatch.setattr(client, "_call", lambda *a, **k: calls.append(a) or call(*a, **k))

    def settle(wanted, treatment=Treatment()):  # noqa: B008
        held = own_groups(client, "net")
        writes = [
            GroupWrite(client, "net", channel, treatment, members, held.get(channel))
            for channel, members in zip(CHANNELS, wanted, strict=False)
        ]
        calls.clear()
        write_together(client, "net", writes)
        count, held = len(calls), own_groups(client, "net")
        for write in writes:
            assert (write.group and write.group.etag) == getattr(
                held.get(write.channel), "etag", None
            )
        return writes, count

    return settle


def test_every_kind_of_change_goes_in_one_call(settle):
    first = Members(A1, frozenset([B1]))
    assert settle([first] * 4)[1] == 1
    wanted = [None, Members(A2, frozenset([B1])), Members(A1, frozenset([B2])), first, first]
    writes, calls = settle(wanted, Treatment(priority=3))
    assert [write.group and members_of(write.group) for write in writes] == wanted
    assert (calls, all(write.is_done for write in writes)) == (1, True)


def test_what_is_refused_holds_up_nothing_else(settle):
    wanted = [Members(A1, frozenset([A2, B1]))] * 8
    writes, _ = settle(wanted, Treatment(bandwidth_mbps=15))
    served = [members_of(write.group).receivers for write in writes]
    assert served == [{A2, B1}] * 6 + [{A2}] * 2
    assert [bool(write.error) for write in writes] == [False] * 6 + [True] * 2


def test_a_group_of_the_release_keeps_its_name_and_makes_way_for_vlans(client, settle):
    name = group_name("net", CHANNELS[0])
    assert name == "groups/learnt-239.1.1.1-6335b6608321b094"
    client.create_group("net", "239.1.1.1", A1, [B1], group_id=name[7:], source_address="10.0.0.1")
    writes, _ = settle([Members(A1, frozenset([B1]))] * 2)
    assert all(write.is_done for write in writes)
