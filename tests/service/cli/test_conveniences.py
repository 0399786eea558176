"""What scripts and shells need of every command: JSON, completion, and a quick health check."""

import json
import os
import subprocess
import sys

import pytest
from click.shell_completion import BashComplete

from tests.servers import eventually, free_port, ring
from tests.service.cli.test_commands import run
from treecast.cli import main


def as_json(*arguments, **how):
    return json.loads(run(*arguments, "--json", **how).stdout)


def completions(line):
    *words, start = line.split(" ")
    found = BashComplete(main, {}, "treecast", "").get_completions(words, start)
    return [item.value for item in found]


def test_inspect_reads_a_stored_topology_unless_a_file_has_the_name(
    server, client, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    client.create_topology(ring(), "net")
    assert as_json("inspect", "topologies/net", server=server)["nodes"] == 6
    assert "--server" in run("solve", "topologies/net", status=1).stderr
    (tmp_path / "topologies").mkdir()
    (tmp_path / "topologies/net").write_text("a b 1\n")
    assert as_json("inspect", "topologies/net", server=server)["nodes"] == 2


def test_health_prints_json_whatever_the_answer_and_loads_no_numpy(server, client):
    eventually(client.is_ready)
    command = [sys.executable, "-X", "importtime", "-m", "treecast", "health", "--json"]
    environment = os.environ | {"TREECAST_SERVER": server.address}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert json.loads(result.stdout) == {"ready": True, "reason": ""}
    assert ("grpc" in loaded, "numpy" in loaded) == (True, False)
    away = as_json("health", "--server", f"127.0.0.1:{free_port()}", status=1)
    assert (away["ready"], "cannot reach" in away["reason"]) == (False, True)


def test_a_deletion_names_what_it_deleted(server, client):
    client.create_topology(ring(), "net")
    name = client.compute_tree("net", "a", ["c"]).name
    assert as_json("runs", "delete", name, server=server) == {"deleted": name}
    assert as_json("topologies", "delete", "net", server=server) == {"deleted": "topologies/net"}
    assert not [*client.list_runs(), *client.list_topologies()]


def test_the_database_commands_print_json(tmp_path):
    database = "--database", f"sqlite:///{tmp_path}/a.db"
    assert as_json("db", "upgrade", *database)["version"].isdigit()
    assert set(as_json("db", "prune", "--keep-days=1", *database)["deleted"].values()) == {0}
    assert as_json("db", "backup", f"{tmp_path}/b.db", *database)["file"] == f"{tmp_path}/b.db"


def test_a_sweep_gives_the_same_rows_as_json(tmp_path):
    sweep = "sweep", "--families=ring", "--sizes=20", "--algorithms=spt", "--seeds=2"
    header, *lines = run(*sweep).stdout.splitlines()
    rows = as_json(*sweep)
    assert [list(row) for row in rows] == [header.split(",")] * 2
    assert [str(row["messages"]) for row in rows] == [line.split(",")[12] for line in lines]


@pytest.mark.sqlite
def test_completion_offers_the_servers_names(server, client, monkeypatch):
    monkeypatch.setenv("TREECAST_SERVER", server.address)
    for name in ("core", "campus", "lab"):
        client.create_topology(ring(), name)
    name = client.compute_tree("lab", "a", ["c"]).name
    assert completions("topologies show c") == ["campus", "core"]
    assert completions("runs list --topology topologies/l") == ["topologies/lab"]
    assert completions("runs show runs/") == [name]
    assert completions("solve x --algorithm dst-e") == ["dst-elkin"]
    assert completions(f"topologies show --server 127.0.0.1:{free_port()} c") == []
