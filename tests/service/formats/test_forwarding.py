"""The user overrules what a file says or suggests about who forwards."""

import json

import networkx as nx
import pytest
from click.testing import CliRunner

import treecast
from tests.service.formats.support import marked, noted, read
from treecast import InvalidInputError, UnknownNodeError
from treecast.cli import main

# In each the short way from a to z is through `middle`, and the long way through x and y.
WAYS = [("a", "{0}"), ("{0}", "z"), ("a", "x"), ("x", "y"), ("y", "z")]


def written(middle, line, opening="", closing=""):
    rows = (line.format(*ends, n=n).format(middle) for n, ends in enumerate(WAYS, 1))
    return opening + "".join(f"{row}\n" for row in rows) + closing


def mininet(middle):
    text = written(middle, "{}-eth{n}<->{}-eth{n} (OK OK)")
    return text.replace(f"{middle}-eth1", f"{middle}-eth0")


LAB = "name: l\ntopology:\n  nodes: {a: {}, x: {}, y: {}, z: {}, host1: {kind: linux}}\n  links:\n"
GUESSES = {
    "mininet router": (mininet("r1"), "r1", False),
    "mininet host": (mininet("gw"), "gw", True),
    "dot": (written("oob-sw", '"{}" -- "{}"', "graph {\n", "}\n"), "oob-sw", True),
    "containerlab": (written("host1", '  - endpoints: ["{}:e{n}", "{}:e{n}"]', LAB), "host1", True),
}
TABLE = written("m", "{},{}", "from,to\n")


def cost(topology):
    return treecast.solve(topology, "a", ["z"], "spt").cost


@pytest.mark.parametrize(("text", "middle", "is_host"), GUESSES.values(), ids=GUESSES)
def test_a_guess_is_noted_until_the_user_settles_it(text, middle, is_host):
    guessed = read(text)
    assert cost(guessed) == (3 if is_host else 2)
    assert noted(guessed, f"such as {middle!r}; name")
    assert noted(guessed, "--switches" if is_host else "--hosts")
    for role, expected in (("hosts", 3), ("switches", 2)):
        settled = read(text, **{role: [middle]})
        assert (cost(settled), noted(settled, "by a guess")) == (expected, False)
        assert noted(settled, "1 of 5 nodes are hosts") == (role == "hosts")


def test_the_user_outranks_the_file_and_leaves_its_other_hosts():
    text = 'graph { a [is_host=true]; b [is_host=true, label="Bee"]; a -- b -- c }'
    topology = read(text, switches=["Bee"], hosts=["c"])
    assert marked(topology, topology.hosts) == ["a", "c"]


def test_graphs_and_topohub_take_roles_too():
    assert treecast.load(nx.path_graph(3), hosts=[1]).hosts.tolist() == [False, True, False]
    assert treecast.load("topohub:sndlib/germany50", hosts=["Kiel"]).hosts.sum() == 1


def test_wrong_roles_are_refused():
    with pytest.raises(UnknownNodeError, match="'n'") as caught:
        read(TABLE, switches=["n"])
    assert caught.value.field == "switches"
    with pytest.raises(InvalidInputError, match="'m' is named both"):
        read(TABLE, hosts=["m"], switches=["m"])
    with pytest.raises(InvalidInputError, match="must be a list"):
        read(TABLE, hosts="xy")


def test_the_flags_and_an_upload_say_the_same(server, client):
    def run(*arguments, env=None):
        result = CliRunner().invoke(main, arguments, TABLE, env=env, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    solve = ["solve", "-", "--source", "a", "--receivers", "z", "--algorithm", "spt", "--json"]
    assert json.loads(run(*solve, "--hosts", "a,m", "--hosts", "z"))["cost"] == 3
    client.upload_topology(TABLE.encode(), "net", hosts=["m"])
    group = client.create_group("net", "239.1.1.1", "a", ["z"], algorithm="spt")
    assert group.cost == 3
    run(
        "topologies", "replace", "net", "-", "--hosts", "x", env={"TREECAST_SERVER": server.address}
    )
    assert client.get_group(group.name, wait=True).cost == 2


def test_a_replacement_that_changes_who_forwards_says_so(client):
    def notes(**roles):
        stored = client.replace_topology("net", read(TABLE, **roles))
        return [note for note in stored.notes if "were" in note]

    client.upload_topology(TABLE.encode(), "net", hosts=["m", "a"])
    assert notes(hosts=["a", "m"]) == []
    forwarding, not_forwarding = notes(hosts=["a", "x"])
    assert "were hosts, and may now forward streams: 'm';" in forwarding
    assert "were switches, and now forward no streams: 'x';" in not_forwarding
    assert "'a', 'x';" in notes()[0]
    assert len(notes(hosts=["z"])) == 1
