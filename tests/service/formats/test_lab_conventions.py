"""Who forwards in a lab's file, what network tools mean by DOT, and whose file it is."""

import json

import pytest

from tests.service.formats.support import arcs, ends, links, marked, noted, read
from treecast.errors import FormatError


def lab(name, settings, more=""):
    """A containerlab file in which the named node stands between two switches."""
    return read(
        f"topology:\n{more}  nodes:\n    a: {{kind: ceos}}\n    b: {{kind: ceos}}\n"
        f"    {name}: {{{settings}}}\n"
        f"  links:\n    - endpoints: ['a:e1', '{name}:e1']\n"
        f"    - endpoints: ['b:e1', '{name}:e2']\n"
    )


@pytest.mark.parametrize(
    ("name", "settings", "is_host", "is_guess"),
    [
        ("spine9", "kind: linux, image: frr, group: routers, labels: {role: Server}", True, False),
        ("box", "kind: nokia_srlinux, labels: {role: host}", True, False),
        ("box", "kind: bridge, labels: {role: oob-switch}", True, False),
        ("host1", "kind: linux, group: hosts, labels: {role: gateway}", False, False),
        ("host1", "kind: linux, labels: {role: tor}", False, False),
        ("host1", "kind: linux, exec: [brctl addbr br0]", False, False),
        ("host1", "kind: linux, exec: [sysctl -w net.ipv4.ip_forward=1]", False, False),
        ("host1", "kind: linux, cmd: echo 1 > /proc/sys/net/ipv4/ip_forward", False, False),
        ("host1", "kind: linux, sysctls: {net.ipv6.conf.all.forwarding: 1}", False, False),
        ("box", "kind: linux, sysctls: {net.ipv4.ip_forward: 0}", True, False),
        ("host1", "kind: bridge", False, False),
        ("host1", "kind: linux, exec: [ip link set e1 master bond0]", True, True),
        ("leaf1-host", "kind: linux", True, True),
        ("server-leaf1", "kind: linux", False, True),
        ("client-gw", "kind: linux, group: clients", False, True),
        ("srv6-pe1", "kind: linux, image: frr", False, True),
        ("srv6", "kind: linux", True, True),
        ("box", "kind: linux, group: servers", True, True),
        ("oob-switch", "kind: bridge", True, True),
        ("pc1", "kind: ${KIND:=linux}", True, True),
        ("pc1", "kind: ${KIND:-${OTHER:-linux}}", True, True),
        ("pc1", "kind: '${KIND}'", True, True),
        ("pc1", "kind: ${KIND:=ceos}", False, False),
    ],
)
def test_what_a_lab_says_outranks_a_guess(name, settings, is_host, is_guess, monkeypatch):
    monkeypatch.setenv("KIND", "bridge")
    topology = lab(name, settings)
    assert marked(topology, topology.hosts) == ([name] if is_host else [])
    assert noted(topology, "by a guess") == is_guess


def test_a_role_is_inherited_beside_other_labels():
    groups = "  groups:\n    rack: {kind: linux, labels: {role: host}}\n"
    topology = lab("leaf1", "group: rack, labels: {owner: lab}", groups)
    assert marked(topology, topology.hosts) == ["leaf1"]


@pytest.mark.parametrize(
    ("node", "is_host"),
    [
        ('m [function="oob-switch"]', True),
        ('m [function="oob-switch" is_host=false]', False),
        ('m [function="host" isHost=false]', False),
        ('"oob-mgmt-switch"', True),
        ('"oob-mgmt-switch" [function="leaf"]', False),
    ],
)
def test_a_management_switch_passes_no_stream_on(node, is_host):
    name = node.split()[0]
    topology = read(f"graph {{ {node}; a:eth0 -- {name}:swp1; b:eth0 -- {name}:swp2 }}")
    assert marked(topology, topology.hosts) == ([name.strip('"')] if is_host else [])
    assert noted(topology, "management switches are taken as hosts") == is_host


def test_a_word_among_numeric_labels():
    text = "graph { a--b [label=2]; b--c [label=7]; c--d [label=spare] }"
    assert read(text).costs.tolist() == [2, 7, 7]
    assert noted(read(text), "costs default to 7 where 1 of 3 links has no 'label'")
    assert read(text, default_cost=1).costs.tolist() == [2, 7, 1]
    mesh = read("graph { a--b [label=2]; a--{x y z} [label=HNA]; b--c [label=INFINITE] }")
    assert (mesh.cost_attribute, mesh.down_links.tolist()) == ("label", [False] * 4 + [True])
    words = read("graph { a--b [label=2]; b--{c d} [label=trunk] }")
    assert words.cost_attribute == "hops"
    assert noted(words, "only 1 of 3 are numbers")
    assert read('graph { a--b [label="10.0.0.1"] }').cost_attribute == "hops"


def test_lines_without_arrowheads_and_invisible_ones():
    assert arcs(read("digraph { a->b [arrowhead=none] }")) == [("a", "b", 1), ("b", "a", 1)]
    assert arcs(read("digraph { a->b [dir=both arrowhead=none] }")) == [("b", "a", 1)]
    hidden = 'graph { a--b; b--c [style=invisible]; c--a [style="dashed, invis"] }'
    assert links(read(hidden)) == [("a", "b", 1)]


ONOS = """onos> devices
id=of:01, available=true, role=MASTER, type=SWITCH
onos> links
src=of:01/2, dst=of:02/3, type=DIRECT, state=ACTIVE, expected=false
src=of:02/3, dst=of:01/2, type=DIRECT, state=ACTIVE, expected=false
src=of:02/[eth4](4), dst=of:03/1, type=DIRECT, state=INACTIVE, durable=true
"""


def test_what_onos_prints():
    for text in (ONOS, ONOS * 2):
        topology = read(text)
        assert ends(topology) == [("of:01", 2, "of:02", 3), ("of:02", 4, "of:03", 1)]
        assert (topology.down_links.tolist(), topology.reverse_costs) == ([False, True], None)
    with pytest.raises(FormatError, match="line 6"):
        read(ONOS[:-40])


def test_batfish_lists_a_cable_once_or_twice():
    def edge(*pair):
        return {
            key: {"hostname": end[0], "interfaceName": end}
            for key, end in zip(("node1", "node2"), pair, strict=True)
        }

    edges = [edge("a1", "b1"), edge("b1", "a1"), edge("b2", "c1"), edge("a2", "b3")]
    topology = read(json.dumps({"edges": edges}))
    expected = [("a", "a1", "b", "b1"), ("a", "a2", "b", "b3"), ("b", "b2", "c", "c1")]
    assert (sorted(ends(topology)), topology.reverse_costs) == (expected, None)


GNS3_LINKS = [{"nodes": [{"node_id": "x", "adapter_number": 0}]}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("nodes:\n  - id: n0\n    node_definition: iosv\nlinks: []\n", "a CML lab"),
        ("nodes:\n  - name: r1\nlinks:\n  - a_node: r1\n    z_node: r2\n", "a KNE topology"),
        ('nodes: {\n  name: "r1"\n}\nlinks: {\n  a_node: "r1"\n}\n', "a KNE topology"),
        ("defaults:\n  device: eos\nnodes:\n  r1:\nlinks:\n- r1:\n", "a netlab topology"),
        ("nodes:\n  - r1\nlinks:\n  - [r1, r2]\n", "YAML in an unknown layout"),
        ('<topology xmlns="http://www.cisco.com/VIRL"><node/></topology>', "VIRL"),
        ('<networks xmlns="urn:ietf:params:xml:ns:yang:ietf-network"/>', "YANG"),
        ({"elements": [{"uid": "trx", "type": "Transceiver"}], "connections": []}, "GNPy"),
        ({"project_id": "x", "topology": {"nodes": [], "links": GNS3_LINKS}}, "GNS3"),
        ({"topology": {"links": [{"source_node_id": 1}]}}, "GNS3"),
        (GNS3_LINKS, "GNS3"),
        ({"devices": [{"id": "of:01"}]}, "ONOS's devices"),
        ({"devices": [{"id": 1}]}, "no list named 'links'"),
        ({"elements": ["H", "He"]}, "no list named 'links'"),
    ],
)
def test_a_format_is_named_only_on_good_evidence(content, cause):
    with pytest.raises(FormatError, match=cause):
        read(content if isinstance(content, str) else json.dumps(content))
