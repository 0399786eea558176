"""`groups apply`, `groups export`, and the other ways between a group and a file."""

import io
import json
import random
import re
from ipaddress import ip_address
from itertools import pairwise
from xml.etree import ElementTree

import openpyxl
import pytest
import yaml

import treecast
from tests.manual import DOCS, check_console_examples
from tests.servers import running
from tests.service.cli.test_commands import run
from tests.service.formats.test_sdp import DUPLICATED
from treecast.cli.group_entries import FIELDS
from treecast.controller.addresses import MulticastChannel
from treecast.controller.hosts.group_writes import group_name
from treecast.v1.graph_pb2 import Graph
from treecast.v1.group_pb2 import PROTECTION_DISJOINT, Endpoint

pytestmark = pytest.mark.sqlite

HEADER = "group,address,source,receivers,bandwidth_mbps\n"
TWO = f'{HEADER}tv,239.1.1.1,a,"b:2, New York",1500\nradio,239.1.1.2,cam,c:eth7,0.5\n'
EXPECTED = {
    "groups/radio": ("239.1.1.2", ("a", 5), {("c", 7)}, 0.5),
    "groups/tv": ("239.1.1.1", ("a", 1), {("b", 2), ("d", 1)}, 1500),
}


def network():
    """A ring of switches, one with a space in its label and one with a comma, and a host."""
    nodes = [{"id": "a"}, {"id": "b"}, {"id": "c"}, {"id": "d", "label": "New York"}]
    nodes += [{"id": "007", "label": "Portland, OR"}, {"id": "cam", "host": True}]
    nodes[2]["access_ports"] = [{"port": 7, "interface": "eth7"}, {"port": 8, "interface": "9"}]
    ring = ["a", "b", "c", "d", "007", "a"]
    links = [{"tail": u, "head": v, "capacity_mbps": 2000} for u, v in pairwise(ring)]
    return Graph(nodes=nodes, links=[*links, {"tail": "cam", "head": "a", "head_port": 5}])


@pytest.fixture
def apply(server, client, tmp_path):
    client.create_topology(network(), "net")

    def apply(content, *flags, status=0):
        file = tmp_path / "groups"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(
            "groups", "apply", str(file), "--topology=net", *flags, status=status, server=server
        )

    return apply


def stored(client):
    return {
        group.name: (
            group.address,
            (group.source.node, group.source.port),
            {(one.node, one.port) for one in group.receivers},
            group.bandwidth_mbps,
        )
        for group in client.list_groups()
    }


def etags(client):
    return {group.name: group.etag for group in client.list_groups()}


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Prepared by", "the NOC"])
    sheet = book.create_sheet("Plan")
    sheet.append(["Channel", "Multicast IP", "Sender", "Receivers", "Bit rate (Gbit/s)", "Owner"])
    sheet.append(["tv", "239.1.1.1", "a", "b:2\nNew York", 1.5, "Sport"])
    sheet.append(["radio", "239.1.1.2", "cam", "c:eth7", 0.0005])
    book.save(content)
    return content.getvalue()


FORMS = {
    "csv": TWO,
    "a row each": f"{HEADER}tv,239.1.1.1,a,b:2,1500\nradio,239.1.1.2,cam,c:eth7,0.5\n"
    "tv,239.1.1.1,a,d,1500\n",
    "merged cells": f"{HEADER}tv,239.1.1.1,a,b:2,1500\n,,,d,\nradio,239.1.1.2,cam,c:eth7,0.5\n",
    "a column each": "name,group,source,receiver 1,receiver 2,bw\ntv,239.1.1.1,a,b:2,d,1.5 Gbps\n"
    "radio,239.1.1.2,cam,c:eth7,,500 kbit/s\n",
    "european": "Kanalplan;;;;\r\n\r\nGroup;Address;Source;Receivers;Bandwidth (Mbit/s)\r\n"
    "tv;239.1.1.1;a;b:2,new york;1.500\r\nradio;239.1.1.2;cam;c:eth7;0,5\r\n"
    "Total;;;;1.500,5\r\n".encode("utf-16"),
    "xlsx": workbook(),
    "yaml": "groups:\n- {group: tv, address: 239.1.1.1, source: a, receivers: [b:2, New York],\n"
    "   bandwidth_mbps: 1500}\n- name: radio\n  address: 239.1.1.2\n  source: cam\n"
    "  receivers:\n    - {node: c, interface: eth7}\n  bandwidth_mbps: 0.5  # Mono.\n",
    "json by name": json.dumps(
        {
            "tv": {"address": "239.1.1.1", "source": "a", "receivers": "b:2 d", "mbps": 1500},
            "radio": {
                "address": "239.1.1.2",
                "source": "cam",
                "receivers": ["c:eth7"],
                "mbps": 0.5,
            },
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_file_gives_the_same_groups_and_changes_nothing_again(apply, client, form):
    assert apply(FORMS[form]).stdout.endswith("2 created, 0 updated, 0 deleted, 0 unchanged\n")
    assert stored(client) == EXPECTED
    before = etags(client)
    for again in (FORMS[form], TWO):
        assert apply(again, "--prune").stdout == "0 created, 0 updated, 0 deleted, 2 unchanged\n"
    assert etags(client) == before


def test_it_prints_what_changes_and_makes_it_in_one_call_unless_dry(apply, client, monkeypatch):
    apply(TWO)
    client.update_group("tv", priority=3)
    changed = f'{HEADER}tv,239.1.1.1,a,"b:2,Portland, OR",900\nnews,239.1.1.3,b,c,\n'
    lines = [
        "~ tv  bandwidth_mbps 1500 -> 900; priority 3 -> default; joins Portland, OR:1; "
        "leaves New York:1",
        "+ news  address 239.1.1.3; source b:1; receivers c:1",
        "- radio",
    ]
    before = etags(client)
    dry = apply(changed, "--prune", "--dry-run").stdout.splitlines()
    assert dry == [
        *lines,
        "1 to create, 1 to update, 1 to delete, 0 unchanged. This was a dry run.",
    ]
    report = json.loads(apply(changed, "--dry-run", "--json").stdout)
    assert report["changes"][0]["settings"]["priority"] == {"from": 3, "to": None}
    assert etags(client) == before

    calls, change_groups = [], treecast.Client.change_groups
    monkeypatch.setattr(
        treecast.Client, "change_groups", lambda *a, **k: calls.append(a) or change_groups(*a, **k)
    )
    assert apply(changed, "--prune").stdout.splitlines()[:3] == lines
    assert len(calls) == 1
    assert stored(client) == {
        "groups/news": ("239.1.1.3", ("b", 1), {("c", 1)}, 0),
        "groups/tv": ("239.1.1.1", ("a", 1), {("b", 2), ("007", 1)}, 900),
    }


def test_only_prune_deletes_and_never_the_controllers_groups_or_another_topologys(
    apply, server, client
):
    channel = MulticastChannel(ip_address("192.0.2.1"), ip_address("239.9.9.9"))
    learnt = group_name("net", channel)
    client.create_group("net", "239.9.9.9", "a", ["b"], group_id=learnt.removeprefix("groups/"))
    client.create_topology(network(), "other")
    client.create_group("other", "239.1.1.1", "a", ["b"], group_id="elsewhere")
    apply(TWO)
    assert "stay without --prune: radio, tv" in apply("groups: []\n").stderr
    assert len(stored(client)) == 4
    assert "learnt" not in run("groups", "export", "--topology=net", server=server).stdout
    apply("groups: []\n", "--prune")
    assert set(stored(client)) == {learnt, "groups/elsewhere"}
    row = f"{learnt.removeprefix('groups/')},239.9.9.9,a,c,\n"
    assert "the controller's" in apply(HEADER + row, status=1).stderr


def test_all_bad_rows_are_named_before_anything_is_done(apply, client):
    rows = {
        "fine,239.1.1.1,a,b,1": None,
        "unicast,10.0.0.1,a,b,1": "not a multicast address",
        "typo,239.1.1.3,a,New Yrok,1": "did you mean 'New York'",
        "fast,239.1.1.4,a,b,lots": "'lots', which is not a number",
        'unsure,239.1.1.5,a,b,"1,500"': "could mean 1500 or 1.500",
        "BBC One,239.1.1.6,a,b,1": "a group's name has up to 63 letters",
        "twin,239.1.1.1,a,c,1": "the group of line 2 has the same addresses",
        "trunk,239.1.1.9,a,b:101,1": "receivers: port 101 of 'b'",
        "formula,239.1.1.10,a,b,#N/A": "a spreadsheet's error",
        "unquoted,239.1.1.11,a,b,c,1": "quote a cell that holds several",
        "lonely,239.1.1.12,,b,1": "it has no source",
        "loop,239.1.1.13,cam,a:5,1": "the source is on port 5",
        "nameless,239.1.1.14,c:eth1,b,1": "no one interface 'eth1'",
        "later,239.1.1.7,a,b,1": None,
        "later,239.1.1.8,a,c,1": "is not what an earlier entry gives",
    }
    lines = apply(HEADER + "\n".join(rows) + "\n", status=1).stderr.splitlines()[1:]
    faulty = [(number, cause) for number, cause in enumerate(rows.values(), 2) if cause]
    assert [line.split(":")[0].strip() for line in lines] == [f"line {n}" for n, _ in faulty]
    for line, (_, cause) in zip(lines, faulty, strict=True):
        assert cause in line
    assert not stored(client)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        (HEADER, "a header but no groups"),
        ("groups:\n", "expected a list of groups"),
        (TWO.replace("bandwidth_mbps", "bandwith"), "did you mean bandwidth_mbps"),
        (TWO.replace("bandwidth_mbps", "Bandwidth MB/s"), "could be bytes"),
        (TWO.replace("bandwidth_mbps", "receiver_port"), "as NODE:PORT"),
        (TWO.replace("receivers", "viewers"), "no column receivers"),
        (TWO.removesuffix(",0.5\n"), "cut short"),
        (
            FORMS["yaml"].replace("source: cam", "sorce: cam"),
            "entry 2: radio: 'sorce' is no setting",
        ),
        (FORMS["json by name"].replace('"radio"', '"tv"'), "the key 'tv' twice"),
        (TWO.replace("1500", "2500"), "because of line 2: tv: .*Mbit/s"),
    ],
)
def test_a_file_that_would_be_misread_or_does_not_fit_deletes_nothing(
    apply, client, content, cause
):
    client.create_group("net", "239.5.5.5", "a", ["b"], group_id="precious")
    assert re.search(cause, apply(content, "--prune", status=1).stderr)
    assert set(stored(client)) == {"groups/precious"}


def test_what_is_passed_over_is_named(apply):
    shared = "defaults: &hd {mbps: 7}\ngroups:\n- {<<: *hd, address: 239.1.1.1, source: a}\n"
    result = apply(shared)
    assert "+ 239.1.1.1  address 239.1.1.1; source a:1; bandwidth_mbps 7\n" in result.stdout
    assert "only for anchors: 'defaults'" in result.stderr
    assert "these columns are not read: 'Owner'" in apply(FORMS["xlsx"], "--prune").stderr


def test_a_group_that_is_changed_after_the_comparison_is_left_alone(apply, client, monkeypatch):
    apply(TWO)
    change_groups = treecast.Client.change_groups

    def meddle(*arguments, **how):
        client.join_group("tv", ["c"])
        return change_groups(*arguments, **how)

    monkeypatch.setattr(treecast.Client, "change_groups", meddle)
    assert "apply again" in apply(TWO.replace("b:2", "b:3"), status=1).stderr
    assert stored(client)["groups/tv"][2] == {("b", 2), ("c", 1), ("d", 1)}


EVERYTHING = {
    "source_address": "192.0.2.1",
    "vlan": 0,
    "reroute_threshold": 0,
    "bandwidth_mbps": 0.1 + 0.2,
    "priority": -2,
    "protection": "disjoint",
    "backup_address": "239.2.2.2",
    "backup_source_address": "192.0.2.2",
    "backup_vlan": 12,
    "algorithm": "clique-mst",
    "symmetrize": "max",
    "delays": "random",
    "seed": 2**61 + 1,
    "loss": 0.01,
    "links_per_message": 2,
    "max_rounds": 10**6,
    "max_messages": 10**7,
    "refine": True,
    "effort": 0.01,
    "min_capacity_mbps": 10,
    "avoid_nodes": ["007"],
    "avoid_links": [("c", "d")],
}


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_an_export_changes_nothing_and_restores_everything(apply, server, client, flags):
    assert set(FIELDS) - set(EVERYTHING) == {"address", "source", "receivers", "max_delay_ms"}
    members = [("b", 0), ("c", "eth7", 3), Endpoint(node="c", interface="9"), "007", "cam"]
    members.append(Endpoint(node="b", port=2, backup_node="d", backup_port=4))
    group = {"address": "239.1.1.1", "source": ("a", 2, 3), "receivers": members} | EVERYTHING
    client.change_groups("net", [{"create": group | {"group_id": "no"}}])
    client.create_group("net", "ff3e::1", "d", group_id="010")

    def settings():
        return {
            one.name: [getattr(one, name) for name in ("source", "receivers", "options")]
            + [(name, getattr(one, name)) for name in EVERYTHING if hasattr(one, name)]
            + [one.HasField("vlan")]
            for one in client.list_groups()
        }

    exported, before = run("groups", "export", "--topology=net", *flags, server=server), settings()
    assert apply(exported.stdout, "--prune").stdout.endswith(" 0 deleted, 2 unchanged\n")
    apply("groups: []", "--prune")
    apply(exported.stdout)
    assert settings() == before

    # Members and what is avoided may leave the topology, and stay in the file.
    client.update_topology("net", [{"remove_node": "007"}, {"remove_node": "cam"}])
    exported = run("groups", "export", "--topology=net", *flags, server=server).stdout
    assert apply(exported, "--prune").stdout.endswith(" 0 deleted, 2 unchanged\n")
    document = yaml.safe_load(exported)
    document["groups"][1]["receivers"].append("d:6")
    assert "~ no  joins New York:6\n" in apply(json.dumps(document)).stdout


def test_any_file_leads_from_any_other_to_its_own_groups(apply, client):
    rng = random.Random(0)
    places = {"a": ("a", 1), "a:5": ("a", 5), "cam": ("a", 5), "b:2": ("b", 2), "b": ("b", 1)}
    places |= {"c:7": ("c", 7), "c:eth7": ("c", 7), "New York": ("d", 1)}
    for _ in range(25):
        rows, expected = "", {}
        addresses = rng.sample(range(1, 5), 3)
        for name, last in zip(rng.sample("wxyz", rng.randint(1, 3)), addresses, strict=False):
            source, mbps = rng.choice(sorted(places)), rng.choice([0, 600])
            others = [one for one in places if places[one] != places[source]]
            receivers = rng.sample(others, rng.randint(0, 4))
            rows += f"{name},239.1.1.{last},{source},{';'.join(receivers)},{mbps}\n"
            members = {places[one] for one in receivers}
            expected[f"groups/{name}"] = (f"239.1.1.{last}", places[source], members, mbps)
        apply(HEADER + rows, "--prune")
        assert stored(client) == expected, rows
        assert apply(HEADER + rows).stdout.startswith("0 created, 0 updated"), rows


def test_a_dry_run_needs_only_a_token_that_reads(database_url, tmp_path):
    tokens = {"read_write_tokens": tmp_path / "rw", "read_only_tokens": tmp_path / "ro"}
    for name, file in tokens.items():
        file.write_text(name * 2)
    (tmp_path / "groups.csv").write_text(TWO)
    with running(database_url, **{name: str(file) for name, file in tokens.items()}) as (server, _):
        with treecast.Client(server.address, token_file=tmp_path / "rw") as writer:
            writer.create_topology(network(), "net")
        command = "groups", "apply", f"{tmp_path}/groups.csv", "--topology=net"
        command += (f"--token-file={tmp_path}/ro",)
        assert "2 to create" in run(*command, "--dry-run", server=server).stdout
        assert "read-only" in run(*command, status=1, server=server).stderr


def test_an_sdp_fills_in_what_the_flags_leave_out(server, client, tmp_path):
    client.create_topology(network(), "net")
    (file := tmp_path / "camera.sdp").write_text(DUPLICATED)
    create = "groups", "create", "--topology=net", f"--sdp={file}", "--source=cam", "--receivers=c"
    assert "Mbit/s" in run(*create, "big", status=1, server=server).stderr
    run(*create, "cam1", "--bandwidth-mbps=100", server=server)
    group = client.get_group("cam1")
    assert (group.address, group.source_address) == ("233.252.0.1", "192.0.2.1")
    assert (group.backup_address, group.backup_source_address) == ("233.252.0.2", "198.51.100.1")
    assert (group.protection, group.bandwidth_mbps) == (PROTECTION_DISJOINT, 100)
    run("groups", "delete", "cam1", server=server)
    run(*create, "cam1", "--bandwidth-mbps=0", "--protection=none", server=server)
    assert client.get_group("cam1").backup_address == ""


def test_a_group_is_shown_as_a_picture_or_a_table(server, client):
    client.create_topology(network(), "net")
    client.create_group("net", "239.1.1.1", "a", ["c", "007"], group_id="tv", protection="disjoint")
    client.update_topology("net", [{"node_down": "007"}])

    def picture(name):
        root = ElementTree.fromstring(
            run("groups", "show", name, "--export=svg", server=server).stdout
        )
        strokes = {one.get("id"): one.get("d").count("M") for one in root.iter() if one.get("d")}
        return strokes, {one.text for one in root.iter()}

    assert picture("tv")[1] >= {"dark", "down", "Portland, OR"}
    strokes, texts = picture("tv@1")
    first = client.get_group_revision("tv@1")
    assert (strokes["tree"], strokes["spare"]) == (len(first.links), len(first.backup_links))
    assert "dark" not in texts
    assert len(run("groups", "show", "tv", "--export=csv", server=server).stdout.splitlines()) == 3
    deleted = run("groups", "delete", "tv", "--json", server=server).stdout
    assert json.loads(deleted) == {"deleted": "groups/tv"}


def test_the_pages_example_prints_what_is_shown(server, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TREECAST_SERVER", server.address)
    client.create_topology(treecast.load("topohub:sndlib/germany50"), "net")
    (table,) = re.findall(
        r"```csv\n(.*?)```", (DOCS / "guides/group-files.md").read_text(), re.DOTALL
    )
    (tmp_path / "channels.csv").write_text(table)
    check_console_examples("guides/group-files.md")
