import time

import sqlalchemy as sa
from click.testing import CliRunner

from tests.servers import eventually, failing_with, mesh, ring, running
from treecast.cli import main
from treecast_storage import retention, schema


def numbers(revisions):
    return [revision.revision for revision in revisions]


def recost(client, cost):
    client.update_topology(
        "ring", [{"set_cost": {"link": {"tail": "e", "head": "f"}, "cost": cost}}]
    )
    client.get_group("tv", wait=True)


def test_what_is_old_goes_unless_something_kept_stands_on_it(server, client, gate, monkeypatch):
    monkeypatch.setattr(retention, "BATCH", 2)
    client.create_topology(ring(), "ring")
    client.create_group("ring", "239.1.1.1", "a", group_id="tv", request_id="create")
    recost(client, 2)
    for node in "bcd":
        client.join_group("tv", [node])
    recost(client, 3), recost(client, 4)  # No news to the group, which stays on revision 2.
    old_run, open_run = client.compute_tree(mesh(9), "0"), client.submit_run(ring(), "f")
    before = time.time()
    client.leave_group("tv", ["d"])
    new_run = client.compute_tree("ring", "a")

    deleted = retention.prune(server.database, before)
    assert deleted == {"group_revisions": 3, "runs": 4, "topology_revisions": 2, "receipts": 1}
    assert not +retention.prune(server.database, before)
    revisions = list(client.list_group_revisions("tv"))
    assert numbers(revisions) == [5, 4]
    assert numbers(client.list_topology_revisions("ring")) == [4, 2]
    kept = {open_run.name, new_run.name, *(revision.run for revision in revisions)}
    assert {run.name for run in client.list_runs()} == kept
    assert old_run.name not in kept
    with server.database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count()).select_from(schema.graphs)) == 3

    assert [next(client.watch_group("tv", after)).revision for after in (0, 3)] == [4, 4]
    assert list(client.list_rule_updates("tv", from_revision=4))
    with failing_with("OUT_OF_RANGE", "oldest revision kept is 4"):
        next(client.watch_group("tv", 2))

    client.delete_group("tv")
    retention.prune(server.database, time.time())
    assert client.create_group("ring", "239.1.1.1", "a", group_id="tv").revision == 7


def test_the_server_and_the_command_prune_only_when_told_to(database_url):
    def prune(*flags):
        return CliRunner().invoke(main, ["db", "prune", "--database", database_url, *flags])

    with running(database_url) as (_, client):
        client.solve(ring(), "a")
        assert prune().exit_code == 2
        assert prune("--keep-days", "1").exit_code == 0
        assert len(list(client.list_runs())) == 1
        assert prune("--keep-days", "1e-9").exit_code == 0
        assert list(client.list_runs()) == []
        client.solve(ring(), "a")
    with running(database_url, keep_days=1e-9) as (_, client):
        eventually(lambda: not list(client.list_runs()))
