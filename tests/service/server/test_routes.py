"""Routes in the API and on the command line."""

import json
import threading
import time
from contextlib import ExitStack, closing

import pytest
from click.testing import CliRunner

import treecast
from tests.routers.lab import RING
from tests.servers import eventually, failing_with, ring, running
from treecast.cli import main

TV = {"address": "232.1.1.1", "source_address": "10.9.0.2", "group_id": "tv"}


@pytest.fixture
def lab(client):
    client.upload_topology(RING, "lab")
    client.create_group("lab", source="h1", receivers=["h3", "h4"], **TV)
    return client


def ways(routes):
    return {one.node: (one.in_interface, *one.out_interfaces) for one in routes}


def rules(server, topology, *flags):
    return CliRunner().invoke(
        main, ["topologies", "rules", topology, *flags, "--server", server.address]
    )


def test_routes_by_interface_in_every_format(server, lab):
    assert ways(lab.read_routes("lab").routes) == {
        "r1": ("eth3", "eth1"),
        "r2": ("eth1", "eth2"),
        "r3": ("eth1", "eth2", "eth4"),
        "r4": ("eth1", "eth3"),
    }

    def printed(*flags):
        result = rules(server, "lab", "--switch", "r3", "--format", *flags)
        assert "a TTL of at least 5" in result.stderr
        return result.stdout

    assert printed("routes").split()[5:] == ["r3", "10.9.0.2", "232.1.1.1", "eth1", "eth2,", "eth4"]
    assert json.loads(printed("routes", "--json"))["routes"][0]["in_interface"] == "eth1"
    assert "mroute from eth1 source 10.9.0.2 group 232.1.1.1 to eth2 eth4\n" in printed("smcroute")
    assert "interface eth1\n ip mroute eth2 232.1.1.1 10.9.0.2\n ip mroute eth4" in printed("frr")
    assert "4 routers' files" in rules(server, "lab", "--format", "frr").stderr
    with pytest.raises(treecast.UnknownNodeError):
        next(lab.watch_routes("lab", "r9"))


def test_a_link_with_no_name_is_an_error_that_names_it(server, client):
    client.create_topology(ring(), "ring")
    client.create_group("ring", source="a", receivers=["b"], **TV)
    assert "port 1 of 'a' has no interface name" in rules(server, "ring", "--format=frr").stderr
    named = {"node": "a", "port": 1, "interface": "eth1"}
    client.update_topology("ring", [{"set_access_port": named}])
    eventually(lambda: "link" in client.read_routes("ring").problems[0].message)
    result = rules(server, "ring", "--format", "smcroute")
    assert result.exit_code == 1
    assert "groups/tv: the link 'a' - 'b' has no interface name" in result.stderr


def test_what_becomes_of_protection(lab):
    def problems(**settings):
        lab.create_group("lab", "239.2.2.2", "h1", ["h4"], group_id="safe", **settings)
        state = lab.read_routes("lab", "r4")
        lab.delete_group("safe")
        addresses = sorted(one.address for one in state.routes)[1:]
        return addresses, [(one.error, one.message[:29]) for one in state.problems]

    one, both = ["239.2.2.2"], ["239.2.2.2", "239.2.2.3"]
    assert problems(protection="fast-failover") == (one, [(False, "a router cannot tag a detour,")])
    assert problems(protection="disjoint") == (one, [(True, "the second stream is on VLAN ")])
    assert problems(protection="disjoint", backup_address="239.2.2.3") == (both, [])


def test_a_move_comes_in_steps_with_time_between_them(database_url):
    with running(database_url, route_step_ms=150) as (_, client):
        client.upload_topology(RING, "lab")
        client.create_group("lab", source="h1", receivers=["h3", "h4"], **TV)
        with closing(client.watch_routes("lab")) as batches:
            held, steps = ways(next(batches).routes), []
            start = time.monotonic()
            client.update_topology("lab", [{"drain_link": {"tail": "r2", "head": "r3"}}])
            client.get_group("tv", wait=True)
            final = ways(client.read_routes("lab").routes)
            while held != final:
                steps.append(ways(next(batches).routes))
                held = {node: way for node, way in (held | steps[-1]).items() if way[1:]}
        assert time.monotonic() - start >= 0.15 * (len(steps) - 1)
    # The link between r3 and r4 turns round: r4 first, as it is now nearer to the source.
    assert steps[1:3] == [{"r4": ("eth2", "eth1", "eth3")}, {"r3": ("eth2", "eth4")}]


def test_a_watcher_of_one_router_hears_only_of_that_router(lab):
    with closing(lab.watch_routes("lab", "r4")) as batches:
        first = next(batches)
        assert (first.snapshot, ways(first.routes)) == (True, {"r4": ("eth1", "eth3")})
        lab.create_group("lab", "239.5.5.5", "h1", ["h2"])
        lab.join_group("tv", ["h2"])
        lab.update_topology("lab", [{"link_down": {"tail": "r4", "head": "r5"}}])
        second = next(batches)
        assert (second.snapshot, len(second.routes)) == (False, 0)
        assert [one.interface for one in second.links if one.down] == ["eth2"]
        lab.leave_group("tv", ["h4"])
        assert ways(next(batches).routes) == {"r4": ("eth1",)}  # And not r3's change.


def test_a_renamed_interface_changes_the_routes(lab):
    with closing(lab.watch_routes("lab", "r4")) as batches:
        next(batches)
        graph = lab.read_graph("lab")
        next(link for link in graph.links if link.head == "h4").tail_interface = "eth9"
        lab.replace_topology("lab", graph)
        assert next(ways(one.routes) for one in batches if one.routes) == {"r4": ("eth1", "eth9")}


def test_watchers_share_one_thread_which_ends_with_the_last(server, lab):
    def feeds():
        return sum(thread.name == "treecast-routes" for thread in threading.enumerate())

    eventually(lambda: not feeds())
    with ExitStack() as stack:
        for number in range(12):
            watch = lab.watch_routes("lab", f"r{number % 6 + 1}")
            assert next(stack.enter_context(closing(watch))).snapshot
        assert feeds() == 1
        lab.delete_group("tv")
        lab.delete_topology("lab")
        with failing_with("NOT_FOUND"):
            list(watch)
    eventually(lambda: not feeds())


def test_of_two_groups_on_one_address_only_the_untagged_is_routed(lab):
    for name, vlan in (("plain", 0), ("tagged", 10)):
        lab.create_group("lab", "239.7.7.7", "h1", [f"h{2 + vlan // 10}"], group_id=name, vlan=vlan)
    state = lab.read_routes("lab")
    assert [one.node for one in state.routes if one.address == "239.7.7.7"] == ["r1", "r2"]
    assert [(one.group, one.error) for one in state.problems] == [("groups/tagged", True)]
    with failing_with("ALREADY_EXISTS"):
        lab.create_group("lab", "239.7.7.7", "h1", ["h4"])
