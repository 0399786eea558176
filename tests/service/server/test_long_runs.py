from concurrent.futures import ThreadPoolExecutor

import pytest

import treecast
from tests.servers import eventually, failing_with, mesh, ring, running, sample
from treecast.app.runs import runner
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.trees import decode_tree
from treecast_storage import open_runs


def in_flight(server, count):
    eventually(lambda: sample(server, "treecast_runs_in_flight") == count)


def test_a_submitted_run_gives_the_tree_that_the_library_gives(client):
    graph = mesh(30)
    for receivers in (["7", "21"], None, []):
        submitted = client.submit_run(graph, "0", receivers, seed=3)
        assert (submitted.state, submitted.HasField("tree")) == (pb.RUN_STATE_QUEUED, False)
        run = client.wait_for_run(submitted.name)
        assert decode_tree(run.tree) == treecast.solve(graph, "0", receivers, seed=3)
        assert (run.create_time, run.attempts) == (submitted.create_time, 1)
        assert run.receiver_count == submitted.receiver_count
    assert client.cancel_run(run.name) == run == client.get_run(run.name)


def test_a_watcher_sees_progress_and_the_end_even_if_the_topology_goes(server, client, gate):
    client.create_topology(ring(), "ring")
    name = client.submit_run("ring", "f", ["b"], request_id="once").name
    assert client.submit_run("ring", "f", ["b"], request_id="once").name == name
    client.delete_topology("ring")
    watch = client.watch_run(name)
    run = next(run for run in watch if run.HasField("progress"))
    assert (run.state, run.progress) == (
        pb.RUN_STATE_RUNNING,
        pb.RunProgress(phase="held", rounds=3, messages=5),
    )
    assert [run.name for run in client.list_runs(state="running")] == [name]
    assert sample(server, "treecast_submitted_runs_running") == 1
    gate.set()
    *_, last = watch
    assert (last.state, last.tree.cost, last.HasField("progress")) == (
        pb.RUN_STATE_SUCCEEDED,
        3,
        False,
    )
    assert list(client.list_runs(state="running")) == []


def test_bad_input_is_refused_at_once_and_a_later_failure_is_kept(client):
    with pytest.raises(treecast.UnknownNodeError):
        client.submit_run(ring(), "a", ["zz"])
    assert list(client.list_runs()) == []
    name = client.submit_run(ring(), "a", max_rounds=1).name
    with pytest.raises(treecast.BudgetExceededError, match="round"):
        client.wait_for_run(name)
    run = client.get_run(name)
    assert (run.state, run.error.reason, run.attempts) == (
        pb.RUN_STATE_FAILED,
        "BUDGET_EXCEEDED",
        1,
    )


def test_a_fault_of_ours_fails_the_run_and_is_logged_with_its_name(client, monkeypatch, caplog):
    monkeypatch.setattr(runner, "compute_tree", lambda *_: {}["a secret"])
    name = client.submit_run(ring(), "a").name
    with failing_with("INTERNAL", "^internal error; see the server's log$"):
        client.wait_for_run(name)
    assert [record.run for record in caplog.records if record.exc_info] == [name]


def test_cancelling_or_deleting_stops_a_run_and_makes_room(database_url, gate):
    with running(database_url, concurrency=2, max_queued_runs=3) as (server, client):
        first, second, waiting = (client.submit_run(ring(), "f").name for _ in range(3))
        in_flight(server, 2)
        assert sample(server, "treecast_submitted_runs_queued") == 1
        assert sample(server, "treecast_submitted_runs_oldest_queued_seconds") > 0
        with pytest.raises(treecast.LimitError, match="3 submitted runs"):
            client.submit_run(ring(), "a")

        # A full queue holds up no group.
        client.create_topology(ring(), "ring")
        client.create_group("ring", "239.1.1.1", "a", group_id="tv")
        assert client.join_group("tv", ["c"]).cost == 2

        assert client.cancel_run(waiting).attempts == 0
        assert client.cancel_run(first).state == pb.RUN_STATE_CANCELLED
        client.delete_run(second)
        in_flight(server, 0)
        assert client.wait_for_run(client.submit_run(ring(), "a").name).tree.cost == 5
        for name in (first, waiting):
            with pytest.raises(treecast.CancelledError, match=name):
                client.wait_for_run(name)
        with failing_with("NOT_FOUND"):
            client.wait_for_run(second)
        assert sample(server, "treecast_submitted_runs_ended_total", state="cancelled") == 2


def test_a_restart_resumes_runs_and_uses_up_no_attempt(database_url, gate):
    with running(database_url, concurrency=1, max_attempts=1) as (server, client):
        names = [client.submit_run(ring(), "f").name for _ in range(2)]
        in_flight(server, 1)
    gate.set()
    with running(database_url, max_attempts=1) as (_, client):
        ended = [client.wait_for_run(name) for name in names]
    assert [(run.tree.cost, run.attempts) for run in ended] == [(5, 2), (5, 1)]


@pytest.mark.sqlite
def test_attempts_that_were_taken_for_dead_stop_and_are_bounded(database_url, gate):
    with running(database_url, max_attempts=2) as (server, client), ThreadPoolExecutor(1) as pool:
        name = client.submit_run(ring(), "f").name
        in_flight(server, 1)
        takeover = server.long_runs.attempt, name.removeprefix("runs/"), lambda: False
        second = pool.submit(*takeover)
        outcome = {"algorithm": "dst", "outcome": "cancelled"}
        eventually(lambda: sample(server, "treecast_runs_total", **outcome) == 1)
        assert client.get_run(name).attempts == 2

        takeover[0](*takeover[1:])
        gate.set()  # The second attempt now has a tree, too late.
        second.result(120)
        with failing_with("ABORTED", "died 2 times"):
            client.wait_for_run(name)
        with server.database.read() as connection:
            assert open_runs.totals(connection) == (0, 0, None)
        assert sample(server, "treecast_run_attempts_lost_total") == 2


@pytest.mark.postgres
def test_replicas_that_submit_together_keep_to_the_limit(database_url, gate):
    def accepted(client):
        try:
            return bool(client.submit_run(ring(), "f"))
        except treecast.LimitError:
            return False

    with (
        running(database_url, max_queued_runs=5) as (_, one),
        running(database_url, max_queued_runs=5) as (_, two),
        ThreadPoolExecutor(12) as pool,
    ):
        assert sum(pool.map(accepted, [one, two] * 12)) == 5
