import json

from click.testing import CliRunner

from treecast.cli.inspect import inspect

ARCS = "from,to,cost\na,b,1\nb,a,5\na,b,2\nc,c,0\nd,e,3\ne,d,3\n"


def run(*arguments, text=ARCS):
    return CliRunner().invoke(inspect, ["-", *arguments], text, catch_exceptions=False).stdout


def test_json():
    expected = {
        "nodes": 5,
        "links": 4,
        "components": 3,
        "largest_component": 2,
        "parallel_links": 1,
        "self_loops": 1,
        "one_way_links": 1,
        "asymmetric_links": 1,
        "cost_attribute": "cost",
        "min_cost": 0,
        "max_cost": 5,
        "notes": ["costs are taken from the attribute 'cost'"],
    }
    summary = json.loads(run("--format", "arcs", "--json"))
    assert {name: summary[name] for name in expected} == expected


def test_text():
    lines = run("--format", "arcs", "--weight", "hops").splitlines()
    assert "links       4 (1 parallel, 1 self loops, 1 one way)" in lines
    assert "cost        hops, from 1 to 1" in lines


def test_names_stay_text():
    text = r'{"nodes": [{"id": 1, "name": "a\n\u001b[2J"}], "links": []}'
    assert r"node        1  a\n\x1b[2J" in run("--nodes", text=text).splitlines()
