"""What the console tells its page, against what the server says when it is asked directly."""

import random
import threading
from collections import defaultdict

import pytest

from tests.servers import eventually, free_port, mesh, ring, running
from tests.service.console.support import MARKUP, ask, console_of, populate, request
from treecast.console import answers, group_views, mirror, network
from treecast.v1 import group_pb2
from treecast.v1.graph_pb2 import Graph

pytestmark = pytest.mark.sqlite


@pytest.fixture
def url(server, client):
    populate(client)
    with console_of(server.address) as url:
        yield url


def names(rows):
    return [row["id"] for row in rows]


def mirror_threads():
    return sum(thread.name == "treecast-mirror" for thread in threading.enumerate())


def test_the_map_has_each_lines_state_and_fullest_direction(url, client):
    changes = [{"link_down": {"tail": "a", "tail_port": 102}}, {"node_down": "e"}]
    client.update_topology("net", [*changes, {"drain_link": {"tail": "c", "head": "d"}}])
    eventually(lambda: ask(url, "network")["dark"] == 1)
    view = ask(url, "network")
    ids, ends = view["drawing"]["nodes"]["ids"], view["drawing"]["lines"]["ends"]
    lines = [ids[one] + ids[other] for one, other in zip(ends[::2], ends[1::2], strict=True)]
    states = dict(zip(lines, view["conditions"]["states"], strict=True))
    assert [states[line] for line in ("ab", "bc", "cd", "ce")] == [
        *("partly down", "up", "drained", "down")
    ]
    shares = dict(zip(lines, view["conditions"]["shares"], strict=True))
    assert (shares["bc"], shares["acam"], view["linksDown"]) == (0.9, 0.5, 2)
    assert ask(url, "network", etag=view["etag"]).keys() == view.keys() - {"drawing"}
    eventually(lambda: len(ask(url, "network", seen=ask(url, "network")["version"])) == 1)


def test_groups_in_trouble_come_first_and_are_found_by_any_of_their_names(url, client):
    for number in (10, 9):
        client.create_group("net", f"239.2.2.{number}", "b", ["d"], group_id=f"a-{number}")
    client.join_group("quick", ["e"])  # Which no detour protects.
    client.update_topology("net", [{"node_down": "tv-set"}])
    eventually(lambda: names(ask(url, "groups")["rows"]) == ["tv", "quick", "a-9", "a-10", "pair"])
    for find, expected in [("239.2.2.9", ["a-9"]), ("CAM", ["tv"]), ("onerror qui", ["quick"])]:
        assert names(ask(url, "groups", find=find)["rows"]) == expected
    assert (ask(url, "groups", rows=2)["count"], len(ask(url, "groups", rows=2)["rows"])) == (5, 2)


def test_a_group_has_each_receivers_paths_or_why_it_is_dark(url, client):
    (receiver,) = ask(url, "group", group="pair")["receivers"]
    assert {"".join(receiver[way]["nodes"]) for way in ("path", "backupPath")} == {"abc", "adc"}
    assert ask(url, "group", group="quick")["detourCount"] == 2

    def why(*changes):
        client.update_topology("net", changes)
        client.get_group("tv", wait=True)
        return {one["name"]: one["why"] for one in ask(url, "group", group="tv")["receivers"]}

    spur = {"tail": "c", "head": "e"}
    assert why({"link_down": spur}) == {f"{MARKUP}:1": "No path leads to it.", "tv-set": ""}
    narrow = {"set_capacity": {"link": spur, "capacity_mbps": 10}}
    assert "too little free bandwidth" in why({"link_up": spur}, narrow)[f"{MARKUP}:1"]
    assert why({"node_down": "cam"})["tv-set"] == "The source is down."
    first = ask(url, "group", group="tv", revision=1)
    assert first["receivers"][0]["path"]["nodes"] == ["cam", "a", "b", "c", "tv-set"]
    assert [one["revision"] for one in first["revisions"]] == [*range(first["latest"], 0, -1)]


def test_every_reason_and_kind_of_revision_has_words():
    worded = {*group_views._WHY_DARK, *group_views._WHY_UNPROTECTED, 0}
    assert worded == set(group_pb2.Reason.values())
    assert {*group_views._KINDS, 0} == set(group_pb2.RevisionKind.values())


def test_the_users_of_each_link_and_switch_are_those_whose_revisions_cross_it(server, client):
    rng, graph = random.Random(1), mesh(12)
    client.create_topology(graph, "net")
    crossing = defaultdict(set)
    for number, protection in enumerate(["none", "disjoint", "fast-failover"] * 3):
        source, *receivers = rng.sample(sorted(graph), 4)
        name = f"g{number}"
        client.create_group(
            "net", f"239.1.1.{number}", source, receivers, group_id=name, protection=protection
        )
        revision = client.get_group_revision(name)
        around = [link for detour in revision.detours for link in detour.links]
        for link in (*revision.links, *revision.backup_links, *around):
            for place in (frozenset((link.parent, link.child)), link.parent, link.child):
                crossing[place].add(name)
    with console_of(server.address) as url:
        for node, peer in graph.edges:
            users = ask(url, "users", node=node, peer=peer)
            assert set(names(users["groups"])) == crossing[frozenset((node, peer))]
        for node in graph:
            users, held = (
                ask(url, "users", node=node),
                client.read_switch_state("net", node, format="table"),
            )
            assert set(names(users["groups"])) == crossing[node]
            assert [rule["text"] for rule in users["rules"]] == [one.text for one in held.updates]
            assert all(rule["group"] for rule in users["rules"])


def test_what_if_names_who_is_hit_tells_parallel_links_apart_and_changes_nothing(url, client):
    spur = ask(url, "what-if", node="e", peer="c")
    assert (spur["lost"], spur["lostNodes"], names(spur["groups"])) == (1, ["e"], ["tv"])
    used, spare = ask(url, "place", node="a", peer="b")["parallel"]
    assert ask(url, "what-if", node="a", peer="b", port=used["port"])["interrupted"] == 2
    assert ask(url, "what-if", node="a", peer="b", port=spare["port"])["interrupted"] == 0
    assert ask(url, "what-if", node="a")["lost"] == 4
    assert client.get_topology("net").revision == 1


def test_it_follows_any_mix_of_writes_without_listing_all_groups_for_each(url, client, monkeypatch):
    def seen():
        return {
            row["id"]: (row["receivers"], row["bandwidth"]) for row in ask(url, "groups")["rows"]
        }

    def true():
        groups = client.list_groups(topology="net")
        return {one.name[7:]: (len(one.receivers), one.bandwidth_mbps) for one in groups}

    client.create_topology(ring(), "other")
    seen()
    listings, list_groups = [], type(client).list_groups
    monkeypatch.setattr(
        type(client),
        "list_groups",
        lambda self, **given: listings.append(self is not client) or list_groups(self, **given),
    )
    for write in (
        lambda: client.leave_group("tv", ["e"]),
        lambda: client.update_group("pair", bandwidth_mbps=1),
        lambda: client.create_group("net", "239.3.3.3", "a", group_id="new"),
        lambda: (
            client.delete_group("new"),
            client.create_group("other", "239.3.3.3", "a", group_id="new"),
        ),
    ):
        write()
        eventually(lambda: seen() == true())
    assert sum(listings) <= 1  # The stream's first batch may have come late.
    assert "is a group of topologies/other" in ask(url, "group", group="new")["error"]["message"]
    client.change_groups("net", [{"delete": name} for name in true()])
    eventually(lambda: seen() == {})


def test_it_says_when_the_server_is_away_and_catches_up_with_another_database(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with console_of(address) as url:
        assert ask(url, "topologies")["error"]["code"] == "UNAVAILABLE"
        for name in ("first", "second"):
            with running(f"sqlite:///{tmp_path}/{name}.db", listen=address) as (_, client):
                eventually(lambda: ask(url, "topologies") == [])
                client.create_topology(ring(), "net")
                client.create_group("net", "239.1.1.1", "a", group_id=name)
                eventually(lambda: names(ask(url, "groups").get("rows", ())) == [name])  # noqa: B023
            eventually(lambda: ask(url, "network").get("error", {}).get("code") == "UNAVAILABLE")


def test_it_still_follows_when_the_server_has_no_watcher_to_spare(database_url):
    with (
        running(database_url, max_watchers=1) as (server, client),
        console_of(server.address) as url,
    ):
        populate(client)
        next(watch := client.watch_group("tv"))
        assert ask(url, "network")["groups"] == 3
        client.delete_group("pair")
        eventually(lambda: ask(url, "network")["groups"] == 2)
        watch.close()


def test_past_its_limits_it_draws_no_map_and_lists_the_first_groups(url, monkeypatch):
    monkeypatch.setattr(network, "MAX_NODES", 6)
    monkeypatch.setattr(mirror, "MAX_GROUPS", 2)
    view = ask(url, "network")
    assert ("drawing" in view, view["tooLarge"][:7], view["groups"]) == (False, "6 nodes", 2)
    assert view["notes"] == ["Only the first 2 groups are shown."]
    assert ask(url, "group", group="pair")["receivers"][0]["path"]["labels"][0] == "a"
    assert "too large" in ask(url, "what-if", node="a")["error"]["message"]


def test_mirrors_are_limited_and_end_their_streams(server, client, monkeypatch):
    monkeypatch.setattr(answers, "MAX_MIRRORS", 2)
    eventually(lambda: mirror_threads() == 0)
    with console_of(server.address) as url:
        for name in "wxyz":
            client.create_topology(Graph(nodes=[{"id": "alone"}]), name)
            assert ask(url, "network", topology=name)["nodes"] == 1
        eventually(lambda: mirror_threads() == 2)
    eventually(lambda: mirror_threads() == 0)


def test_nodes_keep_their_places_when_one_is_removed(server, client):
    client.create_topology(mesh(15), "net")

    def places():
        nodes = ask(url, "network")["drawing"]["nodes"]
        return set(zip(nodes["ids"], nodes["x"], nodes["y"], strict=True))

    with console_of(server.address) as url:
        before = places()
        client.update_topology("net", [{"remove_node": "3"}])
        eventually(lambda: len(places()) == 14)
        assert places() < before


def test_runs_are_listed_and_replayed(url, client, monkeypatch):
    run = client.compute_tree("net", "a", ["c"]).name.removeprefix("runs/")
    timeline = client.emulate_timeline("net", "a", ["c"], [{"join": "d"}]).name.removeprefix(
        "runs/"
    )
    listed = ask(url, "runs", rows=2)
    assert (names(listed["rows"]), listed["more"]) == ([timeline, run], True)
    for name in (run, timeline):
        page = request(url, f"replay?run={name}", Accept_Encoding="gzip")
        assert (page.status, f"runs/{name} on topologies/net@1" in page.text) == (200, True)
    monkeypatch.setattr(answers, "MAX_REPLAYED_LINKS", 7)
    assert "--report" in request(url, f"replay?run={run}").text


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("api/network?topology=none", 404),
        ("api/network?topology=../runs/x", 400),
        ("api/network", 400),
        ("api/group?topology=net&group=tv&revision=99", 404),
        ("api/group?topology=net&group=tv&revision=-1", 400),
        ("api/place?topology=net&node=%ff", 404),
        ("api/place?topology=net&node=a&peer=c", 404),
        ("api/place?topology=net&node=a&peer=b&port=9", 404),
        ("api/groups?topology=net&rows=many", 400),
        ("replay?run=none", 404),
        ("assets/../web.py", 404),
    ],
)
def test_a_wrong_address_is_refused_with_its_cause(url, path, status):
    response = request(url, path)
    assert (response.status, "html" in response.getheader("Content-Type")) == (status, False)
