"""Many changes in one call, and the lists of a group's settings."""

from contextlib import closing
from dataclasses import fields

import pytest

import treecast
from tests.servers import failing_with, places, running
from tests.switches import Switches
from treecast.app.groups import batches
from treecast.cli.groups import create as create_command
from treecast.client.group_requests import GroupArguments
from treecast.client.options import OptionArguments
from treecast.live.groups import Spec
from treecast.v1 import group_pb2 as pb
from treecast.v1.graph_pb2 import Graph
from treecast.wire import parts
from treecast.wire.group_fields import REPEATED_IN_REVISIONS, SETTINGS


@pytest.fixture
def client(client):
    client.create_topology(Graph(links=[{"tail": "a", "head": "b", "capacity_mbps": 200}]), "net")
    return client


def create(number, receivers=("b",), **more):
    members = {"source": ("a", 1000 + number), "receivers": receivers}
    return {"create": {"address": f"239.0.0.{number}", "group_id": str(number)} | members | more}


def token(client):
    for group in client.list_groups():
        client.get_group(group.name, wait=True)
    return client.read_switch_state("net").resume_token


def test_200_monitors_switch_sources_on_a_full_link_in_one_batch_of_the_stream(client):
    old = [create(n, [("b", 1000 + n)], bandwidth_mbps=2) for n in range(100)]
    client.change_groups("net", [*old, *(create(n, [], bandwidth_mbps=2) for n in range(100, 200))])
    switches, before = Switches(client.read_graph("net")), token(client)
    switches.follow(client.read_switch_state("net"))
    joins = [{"join": {"name": str(n + 100), "receivers": [("b", 1000 + n)]}} for n in range(100)]
    leaves = [{"leave": {"name": str(n), "receivers": ["b"]}} for n in range(100)]
    with pytest.raises(
        treecast.InfeasibleError, match=r"^change 100 \(join groups/199\): 2 Mbit/s"
    ):
        client.change_groups("net", joins + leaves[1:])
    groups = client.change_groups("net", joins + leaves)
    assert [len(group.receivers) for group in groups] == [1] * 100 + [0] * 100
    with closing(client.watch_switches("net", before)) as stream:
        switches.follow(batch := next(stream))
    assert len(batch.revisions) == 200
    assert switches.deliveries("a", 1107, "239.0.0.107") == {("b", 1007): 1}
    assert not switches.deliveries("a", 1007, "239.0.0.7")


def test_the_trees_are_the_planners_and_runs_follow(server, client):
    (group,) = client.change_groups("net", [create(1)])
    revision = client.get_group_revision("1@1")
    assert (group.reconciling, revision.kind, revision.run) == (True, pb.REVISION_KIND_GRAFT, "")
    assert not client.get_group("1", wait=True).reconciling
    assert server.metrics.registry.get_sample_value(
        "treecast_runs_total", {"algorithm": "dst", "outcome": "ok"}
    )


@pytest.mark.parametrize(
    ("change", "message", "field"),
    [
        (create(3, address="10.0.0.1"), "create groups/3.*not a multicast", "changes[2].address"),
        (create(3, ["nobody"]), "create groups/3.*nobody", "changes[2].receivers"),
        (create(3, bandwidth_mbps=201), "create groups/3.*full", "changes[2].bandwidth_mbps"),
        (create(3, address="239.0.0.2"), "create groups/3.*groups/2 already has", "changes[2]"),
        (create(2), "create groups/2.*already exists", "changes[2]"),
        (create(9), "create groups/9.*on another topology", "changes[2]"),
        ({"delete": "1"}, "delete groups/1.*does not exist", "changes[2]"),
        ({"delete": "9"}, "delete groups/9.*does not exist on topologies/net", "changes[2]"),
        (
            {"update": {"name": "0", "priority": 1, "etag": "x"}},
            "update.*has changed",
            "changes[2]",
        ),
        ({"join": {"name": "0"}}, "join.*receivers", "changes[2]"),
        ({"update": {"name": "0", "bandwith": 1}}, "no setting 'bandwith'", "changes[2]"),
        ({"rename": "0"}, "one key of create", "changes[2]"),
    ],
)
@pytest.mark.parametrize("dry_run", [False, True])
def test_a_refusal_names_the_change_and_nothing_is_done(client, change, message, field, dry_run):
    client.create_topology(Graph(links=[{"tail": "a", "head": "b"}]), "other")
    client.change_groups("other", [create(9)])
    client.change_groups("net", [create(0), create(1)])
    before = token(client)
    with pytest.raises(treecast.TreecastError, match=f"^change 3 .*{message}") as caught:
        client.change_groups("net", [{"delete": "1"}, create(2), change], dry_run=dry_run)
    assert caught.value.field == field
    assert token(client) == before
    assert [group.name[7:] for group in client.list_groups(topology="net")] == ["0", "1"]


def test_a_dry_run_answers_as_the_call_would_and_changes_nothing(client):
    before = token(client)
    (tried,) = client.change_groups("net", [create(1, bandwidth_mbps=200)], dry_run=True)
    assert (tried.cost, places(tried.receivers), token(client)) == (1, {("b", 1)}, before)
    assert client.change_groups("net", [create(2, bandwidth_mbps=200)])[0].cost == 1


def test_a_retry_does_nothing_again_and_finds_the_groups_that_it_named(client):
    changes = [create(1, group_id=""), create(2, group_id="")]
    first = client.change_groups("net", changes, request_id="r")
    client.delete_group(first[0].name)
    assert [one.name for one in client.change_groups("net", changes, request_id="r")] == [
        first[1].name
    ]
    with pytest.raises(treecast.InvalidInputError, match="already used"):
        client.change_groups("net", changes[:1], request_id="r")


def test_changes_see_those_before_them_and_addresses_may_be_swapped(client):
    client.change_groups("net", [create(1), create(2), create(3)])
    groups = client.change_groups(
        "net",
        [
            {"update": {"name": "1", "address": "239.0.0.2"}},
            {"update": {"name": "2", "address": "239.0.0.1"}},
            *({"delete": "3"}, create(3, [("b", 3)])),
            *(create(4), {"join": {"name": "4", "receivers": [("b", 4)]}}),
            *(create(5), {"delete": "5"}),
        ],
    )
    assert [(one.address[-1], places(one.receivers)) for one in groups] == [
        *[(last, {("b", 1)}) for last in "21"],
        ("3", {("b", 3)}),
        ("4", {("b", 1), ("b", 4)}),
    ]
    assert len({group.switch_group_id for group in client.list_groups()}) == 4


def test_the_limits_on_changes_and_members_hold(database_url, monkeypatch):
    monkeypatch.setattr(batches, "MAX_CHANGES", 3)
    with running(database_url, max_members=2) as (_, client):
        client.create_topology(Graph(links=[{"tail": "a", "head": "b"}]), "other")
        three = [("b", port) for port in (1, 2, 3)]
        for changes, limit in [
            (list(map(create, range(4))), "more than 3 changes"),
            ([create(1, three)], "change 1.*more than 2 receivers"),
            ([create(1), {"join": {"name": "1", "receivers": three}}], "change 2.*more than 2"),
        ]:
            with pytest.raises(treecast.LimitError, match=limit):
                client.change_groups("other", changes)


def test_a_reply_that_is_too_large_is_completed_by_the_client(client, monkeypatch):
    monkeypatch.setattr(parts, "MAX_BYTES", 2000)
    groups = client.change_groups("net", list(map(create, range(30))))
    assert [group.address for group in groups] == [f"239.0.0.{n}" for n in range(30)]


def test_an_address_serves_once_in_each_vlan(client):
    same = {"address": "239.1.1.1"}
    client.change_groups(
        "net", [create(n, vlan=vlan, **same) for n, vlan in enumerate((0, 10, 20))]
    )
    assert client.get_group_revision("1").vlan == 10
    for vlan, message in ((10, "in VLAN 10"), (None, "every VLAN|already has")):
        with failing_with("ALREADY_EXISTS", message):
            client.create_group("net", source="a", vlan=vlan, **same)
    specific = create(1, [("b", 2)], group_id="one", source_address="192.0.2.1", vlan=20, **same)
    client.change_groups("net", [specific])
    assert not client.get_group_revision("one").inherited_receivers
    client.update_group("one", vlan=10)
    assert places(client.get_group_revision("one").inherited_receivers) == {("b", 1)}


def test_each_list_of_a_groups_settings_is_that_of_the_proto():
    settings, members = set(SETTINGS), {"address", "source", "receivers", "options"}
    assert (
        GroupArguments.__optional_keys__ - OptionArguments.__optional_keys__ == settings - members
    )
    assert settings - {"options"} <= {option.name for option in create_command.params}
    assert {one.name for one in fields(Spec)} == settings | {"create_time"}
    assert settings - REPEATED_IN_REVISIONS == {
        "source",
        "receivers",
        "options",
        "priority",
        "reroute_threshold",
    }
