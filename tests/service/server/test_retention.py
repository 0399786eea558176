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
    assert deleted.pop("plan_commits")
    assert +deleted == {"group_revisions": 3, "runs": 4, "topology_revisions": 2, "receipts": 1}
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

    for number in (7, 1):  # An ID goes on counting until its deletion has expired.
        before = time.time()
        client.delete_group("tv")
        retention.prune(server.database, before if number == 7 else time.time())
        assert client.create_group("ring", "239.1.1.1", "a", group_id="tv").revision == number


def test_under_steady_churn_every_table_reaches_a_steady_size(server, client):
    """As with a controller, which makes a group for each sender."""
    client.create_topology(ring(), "ring")
    client.create_group("ring", "239.1.1.1", "a", ["b"], group_id="tv", algorithm="spt")
    sizes, began = [], 0
    for period in range(6):
        before, began = began, time.time()
        for sender in (f"192.0.{period}.{number}" for number in (1, 2)):
            given = {"source_address": sender, "request_id": sender, "algorithm": "spt"}
            name = client.create_group("ring", "239.1.1.1", "a", ["c"], **given).name
            client.join_group(name, ["d"])
            client.delete_group(name)
        recost(client, 2 + period)
        retention.prune(server.database, before)
        with server.database.read() as connection:
            count = sa.select(sa.func.count())
            tables = schema.metadata.tables.items()
            sizes.append({name: connection.scalar(count.select_from(one)) for name, one in tables})
    assert sizes[3] == sizes[4] == sizes[5]


def test_an_address_keeps_its_count_for_the_whole_period_after_its_last_use(server, client):
    def priority():
        client.create_group("ring", "239.1.1.1", "a", ["b"], group_id="tv", algorithm="spt")
        return client.get_group_revision("tv").flow_priority

    client.create_topology(ring(), "ring")
    first = priority()
    for _ in range(2):
        retention.prune(server.database, time.time())
    client.delete_group("tv")
    retention.prune(server.database, time.time())
    second = priority()
    client.delete_group("tv")
    retention.prune(server.database, time.time())
    assert len({first, second, priority()}) == 3


def test_a_resume_token_outlasts_the_period_for_as_long_as_it_was_the_latest(server, client):
    client.create_topology(ring(), "ring")
    client.create_group("ring", "239.1.1.1", "a", ["b"], group_id="tv", algorithm="spt")
    token = client.read_switch_state("ring").resume_token
    recost(client, 2), recost(client, 3)
    before = time.time()
    client.join_group("tv", ["c"])
    assert retention.prune(server.database, before)["plan_commits"]
    assert not next(client.watch_switches("ring", token)).snapshot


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
