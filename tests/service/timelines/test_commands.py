"""Timelines on the command line and on a server."""

import csv
import json

import networkx as nx
import pytest
from click.testing import CliRunner

import treecast
from tests.manual import check_console_examples
from tests.servers import running, sample
from tests.service.report.pages import data_of
from tests.service.timelines.test_emulate import GRID, link, square
from treecast.cli import main
from treecast.timelines.options import RANDOM_KINDS, STRATEGIES
from treecast.timelines.result import summarize

ABILENE = "topohub:topozoo/Abilene", "Seattle", ["New York", "Houston"]
FLAGS = [ABILENE[0], "--source", "Seattle", "--receivers", "New York,Houston"]


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_manuals_commands_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_console_examples("guides/timelines.md")


def test_drawn_events_can_be_kept_and_played_again(tmp_path):
    file = tmp_path / "events.json"
    drawing = "--random-events", 12, "--gap-ms", 30, "--save-events", file
    drawn = json.loads(run("emulate", *FLAGS, *drawing, "--json").stdout)
    assert json.loads(run("emulate", *FLAGS, "--events", file, "--json").stdout) == drawn
    timeline = treecast.emulate(treecast.load(ABILENE[0]), *ABILENE[1:], file)
    assert [int(step["messages"]) for step in drawn["steps"]] == [
        s.messages for s in timeline.steps
    ]


def test_compare_sets_the_strategies_side_by_side():
    flags = *FLAGS, "--random-events", 8, "--seed", 2, "--controller", "Denver"
    rows = json.loads(run("compare", *flags, "--json").stdout)
    network = treecast.load(ABILENE[0])
    events = treecast.random_events(network, *ABILENE[1:], 8, seed=2)
    for row, strategy in zip(rows, STRATEGIES, strict=True):
        seat = "Denver" if strategy == "controller" else None
        timeline = treecast.emulate(network, *ABILENE[1:], events, strategy, controller=seat)
        assert row == summarize(timeline) | {"run": None, "skipped": None}
    table = list(csv.DictReader(run("compare", *flags, "--csv").stdout.splitlines()))
    assert [int(row["messages"]) for row in table] == [row["messages"] for row in rows]
    limited = run("compare", *flags, "--max-messages", 1000)
    assert limited.stdout.split()[:3] == ["dst-live", "controller", "pim"]
    assert "rerun: skipped: the timeline went past its budget" in limited.stderr
    assert "--refine does not apply" in run("compare", *flags, "--refine", status=2).stderr


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_server_gives_the_same_timeline_at_once_or_later(client, server, strategy):
    events = treecast.random_events(GRID, 0, [12, 24], 12, kinds=RANDOM_KINDS, gap_ms=30)
    events += [{"node_down": 0}, {"add_link": {"tail": 0, "head": 24, "cost": 1}}, {"node_up": 0}]
    request = GRID, 0, [12, 24], events, strategy
    local = treecast.emulate(*request, loss=0.1, seed=3)
    assert client.emulate(*request, loss=0.1, seed=3) == local

    later = client.wait_for_run(client.submit_timeline(*request, loss=0.1, seed=3).name)
    listed = list(client.list_runs(algorithm=strategy))
    assert [one.timeline.messages for one in listed] == [local.messages] * 2
    assert not listed[0].timeline.steps
    assert client.get_run(listed[1].name).timeline == later.timeline
    assert sample(server, "treecast_timelines_total", strategy=strategy, outcome="ok") == 2
    counted = sample(
        server, "treecast_timeline_event_messages_sum", strategy=strategy, event="join"
    )
    assert counted == 2 * sum(step.messages for step in local.steps if "join" in step.event)


def test_a_server_names_a_bad_event_and_stores_nothing(client):
    for call in (client.emulate, client.submit_timeline):
        with pytest.raises(treecast.InvalidInputError, match=r"events\[1\]: there is no link"):
            call(square(), "s", ["r"], [{"join": "b"}, link("link_down", "a", "b")])
    assert not list(client.list_runs())


def test_a_retry_returns_the_first_timeline(client):
    request = square(), "s", ["r"], [{"join": "b"}]
    for call in (client.emulate_timeline, client.submit_timeline):
        assert len({call(*request, request_id=call.__name__).name for _ in range(2)}) == 1


def test_the_servers_limit_holds_on_both_paths(tmp_path):
    with running(f"sqlite:///{tmp_path}/db", max_run_messages=100) as (_, client):
        request = GRID, 0, [24], [{"node_down": 0}]
        with pytest.raises(treecast.LimitError, match="this server allows 100"):
            client.emulate(*request, max_messages=10**9)
        with pytest.raises(treecast.LimitError, match="this server allows 100"):
            client.wait_for_run(client.submit_timeline(*request).name)


@pytest.mark.sqlite
def test_a_submitted_timeline_can_be_watched_and_replayed(server, client, tmp_path):
    client.create_topology(nx.relabel_nodes(GRID, str), "grid")
    at, file = ("--server", server.address), tmp_path / "events.csv"
    flags = "topologies/grid", "--source", 0, "--receivers", 24, "--events", file, *at
    file.write_text("event,node\njoin,4\nleave,99\n")
    assert "events.csv: line 3: no node" in run("emulate", *flags, "--submit", status=1).stderr
    file.write_text("event,node\njoin,4\nleave,24\n")
    name = run("emulate", *flags, "--submit").stdout.strip()
    assert run("runs", "watch", name, *at).stdout.endswith(run("emulate", *flags).stdout)
    assert "dst-live" in run("runs", "list", *at).stdout
    run("runs", "show", name, "--report", tmp_path / "page.html", *at)
    page = data_of((tmp_path / "page.html").read_text())
    assert [step["title"] for step in page["steps"][1:]] == ["1. join 4", "2. leave 24"]
    assert page["omissions"] == []
