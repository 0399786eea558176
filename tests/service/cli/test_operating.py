"""The commands for long runs, and those that look after a deployment."""

import json

import pytest

import treecast
from tests.servers import eventually, free_port, ring, running
from tests.service.cli.test_commands import run


def test_submit_watch_list_and_cancel(server, client, tmp_path):
    (file := tmp_path / "net.csv").write_text("from,to,cost\na,b,1\nb,c,2\n")
    submit = "runs", "submit", str(file), "--source", "a", "--receivers", "c"
    name = run(*submit, server=server).stdout.strip()
    assert (
        json.loads(run("runs", "watch", name, "--json", server=server).stdout)["tree"]["cost"] == 3
    )
    assert "succeeded" in run("runs", "cancel", name, server=server).stdout

    assert "round" in run(*submit, "--max-rounds=1", "--wait", status=1, server=server).stderr
    _, row = run("runs", "list", "--state", "failed", server=server).stdout.splitlines()
    assert "budget" in run("runs", "show", row.split()[0], server=server).stdout
    run("runs", "show", row.split()[0], "--export", "csv", status=1, server=server)


def test_a_server_told_not_to_upgrade_needs_db_upgrade_first(database_url):
    with (
        pytest.raises(treecast.InvalidInputError, match="treecast db upgrade"),
        running(database_url, upgrade=False),
    ):
        pass
    for _ in range(2):
        assert "is at version" in run("db", "upgrade", "--database", database_url).stdout
    with running(database_url, upgrade=False) as (server, client):
        eventually(client.is_ready)
        assert run("health", server=server).stdout == "ready\n"
    run("health", "--server", f"127.0.0.1:{free_port()}", status=1)


@pytest.mark.sqlite
def test_a_backup_of_a_live_database_serves_and_overwrites_nothing(client, database_url, tmp_path):
    stored, copy = client.compute_tree(ring(), "a"), str(tmp_path / "it's a copy.db")
    run("db", "backup", copy, "--database", database_url)
    assert "exists" in run("db", "backup", copy, "--database", database_url, status=1).stderr
    run("db", "backup", f"{copy}2", "--database", str(tmp_path / "typo.db"), status=1)
    with running(copy) as (_, restored):
        assert restored.get_run(stored.name) == stored


def test_a_worker_needs_postgresql():
    assert "SQLite" in run("worker", "--database", "treecast.db", status=2).stderr
