import csv
import io
import json
import sys
from xml.etree import ElementTree

import networkx as nx
import pytest
from click.testing import CliRunner

import treecast
from tests.graphs import steiner_optimum
from tests.service.report.pages import ABILENE, data_of
from treecast import generators
from treecast.cli import main
from treecast.experiments.families import FAMILIES, make_topology
from treecast_emulator.registry import PROTOCOLS

REQUEST = [ABILENE[0], "--source", ABILENE[1], "--receivers", ",".join(ABILENE[2])]
ONE_WAY = "source,target,cost,reverse_cost\n=a,b,1,5\nb,c,1,1\n=a,c,3,3\n"


def treecast_says(*arguments, status=0, input=None):
    arguments = [str(argument) for argument in arguments]
    result = CliRunner().invoke(main, arguments, input, {"TREECAST_SERVER": None}, False)
    assert result.exit_code == status, result.output
    return result


def rows_of(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def as_graph(topology):
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(topology.tails, topology.heads, topology.costs, strict=True))
    return graph


def test_compare_gives_each_protocols_own_figures_in_each_form():
    objects = json.loads(treecast_says("compare", *REQUEST, "--json").stdout)
    table = treecast_says("compare", *REQUEST).stdout.splitlines()[1:]
    rows = rows_of(treecast_says("compare", *REQUEST, "--csv"))
    for algorithm, found, line, row in zip(PROTOCOLS, objects, table, rows, strict=True):
        tree = treecast.solve(treecast.load(ABILENE[0]), *ABILENE[1:], algorithm)
        counts = [tree.rounds, tree.messages, tree.bits, tree.busiest_link.messages]
        names = ("cost", "saving", "rounds", "messages", "bits", "busiest_link_messages")
        assert [found[name] for name in names] == [tree.cost, tree.saving, *counts]
        assert [float(row[name]) for name in names] == [tree.cost, tree.saving, *counts]
        shown = [algorithm, f"{tree.cost:,}", f"{tree.saving:.1%}", *(f"{n:,}" for n in counts)]
        assert line.split()[:7] == shown


def test_compare_skips_what_does_not_apply_and_says_why():
    request = ("compare", "-", "--source", "=a", "--broadcast", "--csv")
    result = treecast_says(*request, input=ONE_WAY)
    rows = {row["algorithm"]: row for row in rows_of(result)}
    assert [name for name, row in rows.items() if not row["skipped"]] == [
        "dmst",
        "spt",
        "sph",
        "dmst-one-way",
        "dmst-clique",
    ]
    assert ",'=a" in result.stdout
    assert "dst-ghs, clique-mst: skipped: needs links that cost the same" in result.stderr
    again = rows_of(treecast_says(*request, "--symmetrize", "min", input=ONE_WAY))
    assert [row["cost"] for row in again] == ["2"] * len(PROTOCOLS)


def test_compare_fails_if_no_protocol_can_answer():
    result = treecast_says("compare", *REQUEST, "--avoid-nodes", "Denver,Sunnyvale", status=1)
    assert "cannot reach" in result.stderr
    assert result.stdout == ""


@pytest.mark.sqlite
def test_compare_on_a_server_stores_the_same_runs(server, client):
    request = ("compare", *REQUEST, "--algorithms", "spt,dst", "--max-rounds", 100, "--json")
    local = json.loads(treecast_says(*request).stdout)
    remote = json.loads(treecast_says(*request, "--server", server.address).stdout)
    assert client.get_run(remote[0]["run"]).tree.messages == local[0]["messages"]
    assert remote[0] | {"run": None} == local[0]
    assert "100 rounds" in remote[1]["skipped"]


def test_a_stored_run_is_replayed_on_its_own_revision(server, client, tmp_path):
    at = ("--server", server.address)
    local, direct, stored = (tmp_path / f"{name}.html" for name in "abc")
    flags = (*REQUEST[1:], "--avoid-nodes", "Denver", "--refine", "--json")
    treecast_says("solve", ABILENE[0], *flags, "--report", local)
    treecast_says("topologies", "create", ABILENE[0], "--id", "net", *at)
    result = treecast_says("solve", "topologies/net", *flags, "--report", direct, *at)
    treecast_says("topologies", "update", "net", "--link-down", "Houston,Atlanta", *at)
    run = next(client.list_runs())
    treecast_says("runs", "show", run.name, "--report", stored, *at)

    pages = [data_of(path.read_text(encoding="utf-8")) for path in (local, direct, stored)]
    assert pages[0]["totals"]["cost"] == json.loads(result.stdout)["cost"]
    assert pages[0]["steps"] == pages[1]["steps"] == pages[2]["steps"] != []
    assert pages[2]["origin"] == f"{run.name} on {run.topology}"
    picture = treecast_says("runs", "show", run.name, "--export", "svg", *at).stdout
    assert "Seattle" in ElementTree.fromstring(picture).itertext()


def test_a_report_is_not_lost_or_begun_in_vain(tmp_path):
    result = treecast_says("solve", *REQUEST, "--report", tmp_path / "no" / "a.html", status=2)
    assert "no folder" in result.stderr
    (earlier := tmp_path / "a.html").write_text("earlier")
    treecast_says("solve", *REQUEST, "--max-rounds", 1, "--report", earlier, status=1)
    assert earlier.read_text() == "earlier"


def test_sweep_rows_agree_with_solve_and_networkx():
    flags = ("--sizes", "12,20", "--seeds", 2, "--group-sizes", "3,25%", "--algorithms", "dst,spt")
    rows = rows_of(treecast_says("sweep", "--families", ",".join(FAMILIES), *flags))
    assert len(rows) == len(FAMILIES) * 16
    for row, size in zip(rows, ([12] * 8 + [20] * 8) * len(FAMILIES), strict=True):
        seed, nodes = int(row["seed"]), int(row["nodes"])
        topology = make_topology(row["family"], size, 100, seed)
        members = 3 if row["group"] == "3" else max(2, round(nodes / 4))
        topology = generators.with_terminals(topology, members, seed=seed)
        tree, graph = treecast.solve(topology, algorithm=row["algorithm"]), as_graph(topology)
        found = [float(row[name]) for name in ("nodes", "cost", "rounds", "messages", "spf_rounds")]
        assert found == [len(graph), tree.cost, tree.rounds, tree.messages, tree.phases[1].rounds]
        paths = (path for _, own in nx.all_pairs_dijkstra_path(graph) for path in own.values())
        exact = {"hop_diameter": nx.diameter(graph), "path_diameter": max(map(len, paths)) - 1}
        assert all(value / 2 <= int(row[name]) <= value for name, value in exact.items())


def test_sweep_ratios_are_to_the_optimum():
    flags = ("--families", "grid", "--sizes", 9, "--group-sizes", "4", "--algorithms", "spt")
    for row in rows_of(treecast_says("sweep", *flags, "--ratio")):
        seed = int(row["seed"])
        topology = generators.with_terminals(make_topology("grid", 9, 100, seed), 4, seed=seed)
        optimum = steiner_optimum(as_graph(topology), list(topology.terminals))
        assert float(row["ratio"]) == pytest.approx(float(row["cost"]) / optimum)


@pytest.mark.parametrize(
    ("sizes", "across", "legend"),
    [("9,16", "nodes", "spt, group of 50%"), ("16", "members", "spt")],
)
def test_sweep_plots(tmp_path, sizes, across, legend):
    flags = ("--sizes", sizes, "--group-sizes", "2,50%", "--algorithms", "spt", "--seeds", 1)
    flags += ("--measures", "rounds,saving", "-o", tmp_path / "rows.csv")
    assert treecast_says("sweep", *flags, "--plot", tmp_path / "a.svg").stdout == ""
    assert {across, legend, "rounds"} <= set(
        ElementTree.parse(tmp_path / "a.svg").getroot().itertext()
    )
    assert (tmp_path / "rows.csv").read_text().startswith("family,nodes,")


def test_sweep_skips_what_is_past_a_limit():
    flags = ("--families", "ring", "--sizes", "5,8,900", "--algorithms", "spt", "--seeds", 1)
    result = treecast_says("sweep", *flags, "--group-sizes", 6, "--max-messages", 500)
    assert [row["nodes"] for row in rows_of(result)] == ["8"]
    assert "skipped ring-5 with 6 members" in result.stderr
    assert "skipped spt on ring-900" in result.stderr


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (("--group-sizes", "0.1"), 2, "such as 10%"),
        (("--group-sizes", "101%"), 2, "such as 10%"),
        (("--families", "ring,torus"), 2, "'torus' is not one of"),
        (("--plot", "a.docx"), 2, "ends in .svg"),
        (("--plot", "a.svg"), 1, ".[plots]"),
    ],
)
def test_sweep_refuses_before_it_runs(monkeypatch, flags, status, message):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = treecast_says("sweep", *flags, status=status)
    assert message in result.stderr
    assert result.stdout == ""
