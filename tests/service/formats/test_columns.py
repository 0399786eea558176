"""What a table's columns are taken to mean: the cost, the ports and the status."""

import json

import pytest

from tests.service.formats.support import ends, links, marked, noted, read
from treecast import InvalidInputError
from treecast.formats.plain_rows import LEAST_CHARACTERS


def path(header, *cells):
    """A table whose links form a path, with these cells after each link's ends."""
    rows = [f"n{at},n{at + 1},{cell}\n" for at, cell in enumerate(cells)]
    return f"from,to,{header}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (path("BandWidth", 7, 3), "hops"),
        (path("LINKSPEED", 7, 3), "hops"),
        (path("ifHighSpeed", 7, 3), "hops"),
        (path("prefix_length", 30, 31), "hops"),
        (path("Hold-time", 120, 90), "hops"),
        (path("loopback", "10.0.0.1", "10.0.0.2"), "hops"),
        (path("Vitesse", 1000, 40000), "hops"),
        (path("Vitesse", "3 Gbps", "7 Gbps"), "hops"),
        (path("Zeile", 1, 2, 3, 4, 5), "hops"),
        (path("installed", 2019, 2021), "hops"),
        (path("trunk", 0, 1), "hops"),
        (path("remark", 7, "spare"), "hops"),
        (path("remark", 7, "", ""), "hops"),
        (path("time", 1700000000, 1700000300), "hops"),
        (path("foo,mtu", "7,1500", "3,9000"), "hops"),
        (path("StartPort,EndPort,foo", "1,2,7", "3,4,3"), "hops"),
        (path("Cable Length,BandWidth", "7,10", ",40"), "hops"),
        (path("foo", 7, 3), "foo"),
        (path("Kosten", 2019, 2021), "Kosten"),
        (path("foo,remark", "7,new", "3,old"), "foo"),
        (path("TE Metric,BandWidth", "1000,10", "10000,40"), "TE Metric"),
        (path("Kosten,Rack,foo", "7,1,2", "3,4,5"), "Kosten"),
        (path("StartPort,EndPort,Cable Length", "1,2,7", "3,4,3"), "Cable Length"),
    ],
)
def test_which_column_is_the_cost(text, cost):
    assert read(text).cost_attribute == cost


def test_a_column_that_is_not_taken_can_be_chosen():
    text = path("Vitesse", 1000, 40000)
    assert noted(read(text), "'Vitesse' is not taken as the cost: it looks like line rates")
    assert read(text, weight="Vitesse").costs.tolist() == [1000, 40000]


def test_a_slip_in_a_column_that_is_named_as_a_cost_is_an_error():
    with pytest.raises(InvalidInputError, match=r"line 3: .* 'about 3', which is not a number"):
        read(path("TE Metric", 7, "about 3"))


HEADERS = [
    "StartDevice,StartPort,EndDevice,EndPort",
    "A-End Device,A-End Port,Z-End Device,Z-End Port",
    "Switch A,Switch A Port,Switch B,Switch B Port",
    "hostname,ifname,peerHostname,peerIfname",
    "Device,Interface,Neighbor,Neighbor Interface",
    "local_device,local_port_id,peer_device,peer_port_id",
    "a_node,a_int,z_node,z_int",
    "Endpoint 1,Endpoint 1 Port Name,Endpoint 2,Endpoint 2 Port Name",
    "Source,SourcePort,Target,TargetPort",
]
ROWS = [["r1", "e1", "r2", "e2"], ["r3", "e3", "r2", "e4"]]


@pytest.mark.parametrize("header", [*HEADERS, "From,Port,To,Port", "Device,Port,Device,Port"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_ports_go_with_their_ends(header, order):
    text = "".join(",".join(row[at] for at in order) + "\n" for row in [header.split(","), *ROWS])
    assert ends(read(text)) == [*map(tuple, ROWS)]


def test_a_repeated_port_column_follows_the_order_of_the_ends():
    assert ends(read("To,Port,From,Port\nb,2,a,1\n")) == [("a", 1, "b", 2)]


@pytest.mark.parametrize("header", HEADERS)
def test_json_records_have_the_columns_of_a_table(header):
    names = [*header.split(","), "TE Metric"]
    records = [dict(zip(names, [f" {row[0]}", *row[1:], 5], strict=True)) for row in ROWS]
    for document in (records, {"Connections": records}, {"next": None, "data": records}):
        topology = read(json.dumps(document))
        assert (ends(topology), topology.costs.tolist()) == ([*map(tuple, ROWS)], [5, 5])


def test_many_json_records_are_no_filler(monkeypatch):
    monkeypatch.setattr("treecast.formats.json_and_yaml.MAX_FILLER", 100)
    monkeypatch.setattr("treecast.formats.limits.MAX_FILLER", 100)
    records = [{"StartDevice": at, "EndDevice": at + 1} for at in range(500)]
    assert len(read(json.dumps(records)).tails) == 500


def test_json_records_without_ends_show_their_keys():
    with pytest.raises(InvalidInputError, match="no two of its keys name its ends: 'left, right'"):
        read('[{"left": 1, "right": 2}]')


def test_one_page_of_records_is_not_taken_for_the_network():
    with pytest.raises(InvalidInputError, match="one page of a longer list"):
        read('{"nextPageToken": "2", "results": [{"from": "a", "to": "b"}]}')


@pytest.mark.parametrize("item", ["- {from: a, to: b}", "  - a b\n  - b c"])
def test_links_in_yaml_are_not_taken_for_a_table(item):
    with pytest.raises(InvalidInputError, match="YAML in an unknown layout"):
        read(f"name: lab\nlinks:\n{item}\n")


@pytest.mark.parametrize(
    ("name", "cells", "down"),
    [
        ("enabled", ["TRUE", "false", ""], [False, True, False]),
        ("Is Active", [1, 0, 1], [False, True, False]),
        ("shutdown", ["no", "yes"], [False, True]),
        ("up", ["true", "false"], [False, True]),
        ("down", [0, 1], None),
        ("active", [0, 2], None),
        ("active", ["false", "false"], None),
    ],
)
def test_a_column_of_yes_and_no_takes_links_down(name, cells, down):
    mask = read(path(name, *cells)).down_links
    assert (None if mask is None else mask.tolist()) == down


def test_statuses():
    down = ["notconnect", "err-disabled", "Administratively Down", "up/down", "sfpAbsent", "FALSE"]
    up = ["connected", "Up", "up/up", "no shutdown", ""]
    topology = read(path("Link Status", *down, *up))
    assert topology.down_links.tolist() == [True] * len(down) + [False] * len(up)
    assert not noted(topology, "is not known")
    unknown = read(path("status", "up", "flapping"))
    assert unknown.down_links is None
    assert noted(unknown, "line 3: link 'n1' - 'n2' has the status 'flapping', which is not known")


def test_any_status_column_takes_a_link_or_node_down():
    text = path("admin_status,oper_status,stp_state", "up,up,disabled", "up,down,", "down,up,")
    assert read(text).down_links.tolist() == [False, True, True]
    topology = read("graph { a [status=shutdown]; a -- b }")
    assert marked(topology, topology.down_nodes) == ["a"]


@pytest.mark.parametrize(
    "text",
    [
        "| from | to |\n|:---|---:|\n| x | y |\n| y | z |\n",
        "from | to\n- | -\nx | y\ny | z\n",
        "| Von | Nach |\n| --- | --- |\n| x | y |\n| y | z |\n",
        "+----+----+\n| from | to |\n+====+====+\n| x | y |\n| y | z |\n+----+----+\n",
        "```\n| from | to |\n|-|-|\n| x | y |\n| y | z |\n```\n",
        "from  to\n----  --\nx  y\ny  z\n",
        "Device A | Termination A | Device B | Termination B\n-- | -- | -- | --\n"
        "x | e1 | y | e1\ny | e2 | z | e1\n",
    ],
)
def test_a_rule_is_no_link(text):
    assert links(read(text)) == [("x", "y", 1), ("y", "z", 1)]


def test_a_rule_is_no_link_in_a_table_that_is_split_in_bulk():
    text = "from|to\n---|---\n" + "x|y\n" * (LEAST_CHARACTERS // 4)
    assert list(read(text).nodes) == ["x", "y"]


def test_repeated_column_names():
    assert read(path("km,Remark,km,Remark", "4,a,,b", "5,c,5,d")).costs.tolist() == [4, 5]
    differing = path("km,km", "4,6", "5,5")
    with pytest.raises(InvalidInputError, match=r"--weight 'km' or --weight 'km \(2\)'"):
        read(differing)
    assert read(differing, weight="km").costs.tolist() == [4, 5]
    assert read(differing, weight="km (2)").costs.tolist() == [6, 5]


@pytest.mark.parametrize(
    ("delimiter", "lengths", "metres"),
    [
        (";", ["2,5", "10"], [2.5, 10]),
        (";", ["2,5", "1.200"], [2.5, 1200]),
        (";", ["2.5", "1 200"], [2.5, 1200]),
        (",", ["1,200", "3"], [1200, 3]),
        (",", ["2,5 km", "30cm"], [2500, 0.3]),
    ],
)
def test_netbox_lengths(delimiter, lengths, metres):
    rows = [["side_a_device", "side_a_name", "side_b_device", "side_b_name", "length_unit"]]
    rows += [["a", "e1", "b", "e1", "m"], ["b", "e2", "c", "e1", "m"]]
    cells = ["length", *(f'"{length}"' for length in lengths)]
    text = "".join(delimiter.join([*r, c]) + "\n" for r, c in zip(rows, cells, strict=True))
    topology = read(text, weight="length_m")
    assert topology.costs.tolist() == metres
    assert noted(topology, "is taken as 1200") == any(n in ("1,200", "1.200") for n in lengths)


def test_netbox_records_in_json():
    names = ["side_a_device", "side_a_name", "side_b_device", "side_b_name", "status"]
    rows = zip(ROWS, ["connected", "planned"], strict=True)
    topology = read(json.dumps([dict(zip(names, [*r, s], strict=True)) for r, s in rows]))
    assert (ends(topology), topology.down_links.tolist()) == ([*map(tuple, ROWS)], [False, True])
