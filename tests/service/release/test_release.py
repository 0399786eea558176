"""What the releases stored opens whole, and what was written against them keeps working."""

import gzip
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from copy import deepcopy

import pytest
from google.protobuf.json_format import ParseDict

import treecast
from tests.servers import places, running
from tests.service.release import user
from tests.service.release.checkout import HERE, RELEASES, USER, released
from tests.switches import Switches
from treecast.v1.switch_service_pb2 import RuleBatch


def restore(url, schema):
    """Fill a database as `write_data.py` left it, and return what the release read from it."""
    kind = "sqlite" if url.startswith("sqlite") else "postgres"
    sql, found = (
        gzip.decompress((HERE / f"{schema}.{kind}.{x}.gz").read_bytes()) for x in ("sql", "json")
    )
    if kind == "sqlite":
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as database:
            database.executescript(sql.decode())
    else:
        import psycopg

        with psycopg.connect(url) as database:
            database.execute(sql)
    return json.loads(found)


def only_what_was_known(now, before):
    """`now` without the fields that have been added since."""
    if isinstance(now, dict) and isinstance(before, dict):
        return {key: only_what_was_known(now.get(key), was) for key, was in before.items()}
    if isinstance(now, list) and isinstance(before, list) and len(now) == len(before):
        return list(map(only_what_was_known, now, before))
    return now


def test_a_database_of_the_first_release_opens_whole_and_goes_on(database_url):
    before = restore(database_url, "0001")
    with running(database_url) as (_, client):
        groups = {
            group["name"]: client.get_group(group["name"], wait=True) for group in before["groups"]
        }
        now = user.read(client, "0001")
        assert "output:65531" in " ".join(before.pop("rules of groups/flood@1"))
        assert "output:65531" not in " ".join(now["rules of groups/flood@1"])
        for was, is_now in zip(before.pop("groups"), now["groups"], strict=True):
            for field in ("name", "etag", "source", "receivers", "options", "switchGroupId"):
                assert was[field] == is_now[field]
        assert only_what_was_known(now, before) == before

        # Only those that were behind, or wrong, have a new revision.
        revisions = {name.removeprefix("groups/"): one.revision for name, one in groups.items()}
        assert revisions == {"any": 4, "specific": 2, "late": 2, "flood": 2}
        assert groups["groups/late"].cost == 4
        assert places(groups["groups/flood"].unreachable) == {("b", 65531)}
        switches = Switches(client.read_graph("ring"))
        switches.follow(next(stream := client.watch_switches("ring")))
        assert switches.deliveries("a", 1, "239.1.1.1", "192.0.2.1") == {("d", 2): 1, ("f", 1): 1}

        client.update_topology("ring", [{"link_up": user.link("b", "c")}, {"node_down": "e"}])
        switches.follow(next(stream))
        switches.wire(client.read_graph("ring"))
        assert switches.deliveries("a", 1, "239.1.1.1") == {("d", 2): 1}
        assert client.join_group("flood", [("c", 70_000)]).revision == 3  # As it could before.
        assert client.create_topology(client.read_graph("ring@1"), "fresh").revision == 1


def test_a_database_with_hosts_bandwidth_and_protection_opens_whole_and_goes_on(database_url):
    before = restore(database_url, "0002")
    with running(database_url) as (_, client):
        for group in before["groups"]:
            client.get_group(group["name"], wait=True)
        now = user.read(client, "0002")
        assert client.get_group("late").cost == 4  # It alone was behind.
        for found in (before, now):
            found["groups"] = [one for one in found["groups"] if one["name"] != "groups/late"]
            found["loads"] = {(one.get("tail"), one.get("head")): one for one in found["loads"]}
        assert only_what_was_known(now, before) == before

        def served(name, *source):
            address = client.get_group(name).address
            return set(switches.deliveries(*source, address, "192.0.2.1"))

        def change(*changes):
            client.update_topology("studio", changes)
            for name in user.STUDIO:
                client.get_group(name, wait=True)
            switches.wire(client.read_graph("studio"))
            while rules_of(switches) != rules_of(held(client)):
                switches.follow(batch := next(stream))
                assert not batch.snapshot

        switches = Switches(client.read_graph("studio"))
        switches.follow(state := ParseDict(before["switches"], RuleBatch()))
        stream = client.watch_switches("studio", state.resume_token)
        assert places(client.get_group_revision("low").waiting_for_bandwidth) == {("s5", 1)}
        with pytest.raises(treecast.InfeasibleError):
            client.create_group("studio", "239.9.9.9", "s1", ["s5"], bandwidth_mbps=2)
        change(user.thin_link(13))
        assert ("s5", 1) in served("low", "s1", 1)
        assert client.get_group_revision("pair").backup_links
        assert places(client.get_group("detour").unprotected) == {("s5", 1)}

        change({"link_down": user.link("s1", "s2")})
        assert served("hosts", "s1", 7) == {("s2", 7), ("s4", 7)}
        assert served("detour", "s1", 7) == {("s3", 7), ("s5", 1)}
        assert served("pair", "s1", 1) == {("s3", 1)}
        # A member leaves by the name that it was given, or by the one that the release showed.
        assert places(client.leave_group("hosts", ["tv"]).receivers) == {("s4", 7)}
        assert not client.leave_group("hosts", [("s4", 7)]).receivers


def rules_of(switches):
    """Without a group rule's `vlan`, which only informs, and which the release did not send."""
    groups = deepcopy(switches.groups)
    for rule in groups.values():
        rule.ClearField("vlan")
    return switches.flows, groups


def held(client):
    switches = Switches()
    switches.follow(client.read_switch_state("studio"))
    return switches


@pytest.mark.install
@pytest.mark.sqlite
@pytest.mark.parametrize("schema", RELEASES)
def test_the_client_of_a_release_works_against_this_server(server, client, tmp_path, schema):
    env = released(tmp_path, schema)
    where = [sys.executable, "-c", "import treecast; print(treecast.__file__)"]
    assert subprocess.check_output(where, env=env, text=True).startswith(str(tmp_path))
    subprocess.run(
        [sys.executable, USER, "write", schema, server.address, "9"], env=env, check=True
    )
    client.get_group("late", wait=True)
    found = json.loads(
        subprocess.check_output([sys.executable, USER, "read", schema, server.address], env=env)
    )
    assert found.keys() == user.read(client, schema).keys()
    assert found["groups/late@2"][0]["cost"] == 4
    before = restore(f"sqlite:///{tmp_path}/old.db", schema)
    for name in ["any"] if schema == "0001" else ["any", "hosts", "pair", "detour"]:
        assert found[f"rules of groups/{name}@1"] == before[f"rules of groups/{name}@1"]
