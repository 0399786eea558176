"""A researcher's own strategy in each command, and sweeps of timelines."""

import csv
import json
import pickle
from importlib import metadata

import networkx as nx
import pytest

import treecast
from examples.hop_flooding import HopFlooding
from tests.service.report.pages import data_of
from tests.service.timelines.test_commands import FLAGS, run
from tests.service.timelines.test_emulate import GRID, square
from treecast.experiments.families import make_topology
from treecast.generators import with_terminals
from treecast.timelines import strategies
from treecast.timelines.options import RANDOM_KINDS
from treecast.timelines.result import summarize
from treecast_emulator.timelines import Node, Port

NAME = "examples.hop_flooding:HopFlooding"
SWEEP = "sweep", "--families", "grid", "--sizes", 16, "--group-sizes", 4, "--seeds", 2


@pytest.fixture
def installed(monkeypatch):
    points = [
        metadata.EntryPoint(name, value, strategies.ENTRY_POINTS)
        for name, value in {"hops": NAME, "pim": NAME, "broken": "json:loads"}.items()
    ]
    monkeypatch.setattr(
        metadata, "entry_points", lambda group: [one for one in points if one.group == group]
    )
    strategies._installed.cache_clear()
    yield
    strategies._installed.cache_clear()


def test_the_example_gives_each_receiver_a_path_of_the_fewest_hops():
    timeline = treecast.emulate(GRID, 0, [12], [{"join": 24}, {"node_down": 6}], HopFlooding)
    tree = nx.DiGraph((one.parent, one.child) for one in timeline.steps[-1].links)
    assert [nx.shortest_path_length(tree, 0, node) for node in (12, 24)] == [4, 8]
    assert timeline.strategy == NAME
    for seed in range(6):  # Each is verified as it plays.
        events = treecast.random_events(GRID, 0, [12], 20, seed=seed, kinds=RANDOM_KINDS, gap_ms=15)
        assert treecast.emulate(GRID, 0, [12], events, NAME, loss=0.1).steps[-1].settled


def test_it_runs_in_emulate_the_report_and_compare(tmp_path):
    flags, page = (*FLAGS, "--random-events", 6, "--json"), tmp_path / "page.html"
    alone = json.loads(run("emulate", *flags, "--strategy", NAME, "--report", page).stdout)
    data = data_of(page.read_text())
    assert (data["omissions"], len(data["messages"])) == ([], 5 * int(alone["messages"]))
    _, row = json.loads(run("compare", *flags, "--strategies", f"pim,{NAME}").stdout)
    assert (row["strategy"], row["messages"]) == (NAME, int(alone["messages"]))


def test_a_server_runs_what_is_installed_and_imports_nothing_else(client, installed):
    request = square(), "s", ["r"], [{"join": "b"}]
    assert strategies.all_strategies()[4:] == ("hops",)
    assert client.emulate(*request, "hops").steps == treecast.emulate(*request, NAME).steps
    assert len(list(client.list_runs(algorithm="hops"))) == 1
    with pytest.raises(treecast.InvalidInputError, match="only those installed"):
        client.emulate(*request, NAME)


@pytest.mark.parametrize("name", ["mine", "mine.py", "json:loads", "examples.hop_flooding"])
def test_a_name_that_is_no_strategy_gets_the_hint(name):
    result = run("emulate", *FLAGS, "--random-events", 1, "--strategy", name, status=2)
    assert "module:Class" in result.stderr


@pytest.mark.parametrize(
    ("deed", "fault"),
    [
        (lambda me: None, "misses the receiver 'b'"),
        (lambda me: me.send(0, "join"), "sent on 0, which is none of its `ports`"),
        (lambda me: me.add_child(Port(0, 1, 1, True)), "as its parent or child"),
        (lambda me: setattr(me, "children", []), "no tuple"),
        (lambda me: me.flood("hello"), "no method on_hello"),
        (lambda me: me.flood("hello", 0.5), "no word"),
    ],
)
def test_it_is_held_to_the_rules(deed, fault):
    program = type("Mine", (Node,), {"membership_changed": deed})
    with pytest.raises(treecast.VerificationError, match=fault):
        treecast.emulate(square(), "s", ["r"], [{"join": "b"}], program)


def test_a_sweeps_rows_are_those_of_emulate_and_it_resumes(tmp_path):
    file, plot = tmp_path / "rows.csv", tmp_path / "rows.svg"
    flags = *SWEEP, "--random-events", 6, "--gap-ms", 40, "--install-ms", 3, "-o", file
    run(*flags, "--strategies", "controller")
    run(*flags, "--strategies", f"controller,{NAME}", "--resume", "--plot", plot)
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert len(rows) == 4
    assert "dark time of a receiver" in plot.read_text()
    for row in rows:
        seed, options = int(row["seed"]), {"install_ms": 3} if row["strategy"] != NAME else {}
        topology = make_topology("grid", 16, 100, seed)
        source, *receivers = with_terminals(topology, 4, seed=seed).terminals
        events = treecast.random_events(topology, source, receivers, 6, seed=seed, gap_ms=40)
        timeline = treecast.emulate(topology, source, receivers, events, row["strategy"], **options)
        for key in ("messages", "cost_ratio", "mean_dark_ms"):
            assert float(row[key]) == pytest.approx(summarize(timeline)[key], abs=1e-6)
    assert "with the same" in run(*flags, "--detection-ms", 1, "--resume", status=1).stderr
    assert "does not apply" in run(*flags, "--ratio", status=2).stderr
    assert "needs --random-events" in run(*SWEEP, "--gap-ms", 1, status=2).stderr


@pytest.mark.sqlite
def test_a_sweep_of_timelines_can_go_to_other_processes_and_to_a_server(server):
    flags = *SWEEP, "--random-events", 4, "--strategies"
    assert pickle.loads(pickle.dumps(strategies.strategy_name(NAME))).program is HopFlooding
    assert run(*flags, "pim", "--server", server.address).stdout == run(*flags, "pim").stdout
