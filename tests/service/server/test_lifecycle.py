import dataclasses
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, build_opener

import grpc
import networkx as nx
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import treecast
from tests.servers import eventually, failing_with, ring, running, sample, serving
from treecast.app.runs import runner
from treecast.app.settings import ServerSettings
from treecast.v1.tree_service_pb2 import ComputeTreeRequest
from treecast.v1.tree_service_pb2_grpc import TreeServiceStub


def test_it_listens_on_loopback_by_default():
    assert {ServerSettings.listen.split(":")[0], ServerSettings.metrics_listen.split(":")[0]} == {
        "127.0.0.1"
    }


def test_health_reflection_and_the_metrics_page(database_url):
    with (
        running(database_url, metrics_listen="127.0.0.1:0") as (server, _),
        grpc.insecure_channel(server.address) as channel,
    ):
        check, response = health_pb2_grpc.HealthStub(channel).Check, health_pb2.HealthCheckResponse
        eventually(lambda: check(health_pb2.HealthCheckRequest()).status == response.SERVING)
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert "treecast.v1.GroupService" in reflected.get_services()
        assert (
            reflected.FindFileContainingSymbol("treecast.v1.Run").service[0].name == "TreeService"
        )
        with build_opener(ProxyHandler({})).open(
            f"http://{server.metrics_address}/metrics"
        ) as page:
            assert b"\ntreecast_groups 0.0\n" in page.read()


def test_a_port_in_use_is_an_error(server, tmp_path):
    with (
        pytest.raises(treecast.InvalidInputError, match="cannot listen"),
        running(str(tmp_path / "other.db"), listen=server.address),
    ):
        pass


@pytest.mark.parametrize("how", ["deadline", "cancellation"])
def test_a_caller_who_gives_up_stops_the_emulation(server, client, monkeypatch, how):
    client.create_topology(nx.grid_2d_graph(60, 60), "grid")
    compute_tree, midway = runner.compute_tree, threading.Event()

    def stalling(*arguments):
        """The real run, slowed down so that it is certain to be under way."""
        *request, control, _surcharges = arguments

        def progress(_report):
            midway.set()
            eventually(control.cancelled)

        return compute_tree(*request, dataclasses.replace(control, progress=progress))

    monkeypatch.setattr(runner, "compute_tree", stalling)
    request = ComputeTreeRequest(topology="topologies/grid", source="(0, 0)", broadcast=True)
    with grpc.insecure_channel(server.address) as channel:
        call = TreeServiceStub(channel).ComputeTree.future(
            request, 1 if how == "deadline" else None
        )
        if how == "cancellation":
            assert midway.wait(120)
            call.cancel()
        outcome = {"algorithm": "dst", "outcome": "cancelled"}
        eventually(lambda: sample(server, "treecast_runs_total", **outcome) == 1)
    code = "DEADLINE_EXCEEDED" if how == "deadline" else "CANCELLED"
    rpc = {"grpc_service": "treecast.v1.TreeService", "grpc_method": "ComputeTree"}
    eventually(lambda: sample(server, "grpc_server_handled_total", **rpc, grpc_code=code) == 1)
    assert list(client.list_runs()) == []


def test_long_runs_hold_up_no_short_ones_and_have_a_cap(database_url, gate):
    with running(database_url, max_runs=21) as (server, client), ThreadPoolExecutor(21) as pool:
        slow = [pool.submit(client.solve, ring(), "f") for _ in range(20)]
        eventually(lambda: sample(server, "treecast_runs_in_flight") == 20)
        assert client.solve(ring(), "a").cost == 5
        slow.append(pool.submit(client.solve, ring(), "f"))
        eventually(lambda: sample(server, "treecast_runs_in_flight") == 21)
        with pytest.raises(treecast.LimitError, match="21 runs in flight"):
            client.solve(ring(), "a")
        assert len(list(client.list_runs())) == 1
        gate.set()
        assert {run.result().cost for run in slow} == {5}


def test_the_smallest_runs_count_against_the_cap(database_url, gate):
    def solve():
        return client.solve(ring(), "f", algorithm="spt")

    with (
        running(database_url, max_runs=2, warm_up=("spt",)) as (server, client),
        ThreadPoolExecutor(12) as pool,
    ):
        eventually(lambda: server.warm, 600)
        calls = [pool.submit(solve) for _ in range(12)]
        try:
            eventually(lambda: sum(call.done() for call in calls) == 10)
        finally:
            gate.set()
        outcomes = [type(call.exception()) for call in calls]
    assert outcomes.count(treecast.LimitError) == 10
    assert outcomes.count(type(None)) == 2


def test_stopping_lets_a_run_finish_and_refuses_new_ones(database_url, gate):
    def refused():
        try:
            client.list_algorithms()
        except treecast.ServiceError:
            return True

    def open_once_stopping():
        eventually(refused)
        gate.set()

    with ThreadPoolExecutor(2) as pool:
        with running(database_url, grace_seconds=120) as (server, _):
            client = treecast.Client(server.address)
            run = pool.submit(client.compute_tree, ring(), "f")
            eventually(lambda: sample(server, "treecast_runs_in_flight") == 1)
            pool.submit(open_once_stopping)
        with client, running(database_url) as (_, successor):
            assert successor.get_run(run.result().name).tree.cost == 5


def test_a_fault_of_ours_is_logged_and_not_shown(client, monkeypatch, caplog):
    monkeypatch.setattr(runner, "compute_tree", lambda *_: {}["a secret"])
    with failing_with("INTERNAL", "^internal error; see the server's log$"):
        client.solve(ring(), "a")
    assert "a secret" in caplog.text


def test_the_command_is_set_by_variables_survives_a_kill_and_stops_on_sigterm(database_url):
    settings = {"DATABASE": database_url, "LISTEN": "127.0.0.1:0", "WARM_UP": "none"}
    env = os.environ | {f"TREECAST_{name}": value for name, value in settings.items()}
    with serving(env=env) as (process, address), treecast.Client(address) as client:
        created = client.create_topology(ring(), "ring")
        process.kill()
    with serving(env=env) as (process, address), treecast.Client(address) as client:
        assert client.get_topology("ring") == created
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        with failing_with("UNAVAILABLE", address):
            client.get_topology("ring")


def test_a_second_server_on_one_sqlite_file_is_refused_by_any_name(tmp_path, gate):
    (link := tmp_path / "link.db").symlink_to(file := tmp_path / "treecast.db")
    with running(str(file)) as (_, client):
        name = client.submit_run(ring(), "f").name
        for url in (str(link), f"sqlite:///{file}"):
            with pytest.raises(treecast.InvalidInputError, match="another server"), running(url):
                pass
        gate.set()
        assert client.wait_for_run(name).attempts == 1
    with running(str(link)) as (_, client):
        assert client.get_run(name).tree.cost == 5


def test_a_groups_run_that_keeps_failing_is_given_up(database_url, monkeypatch):
    with running(database_url, max_attempts=2) as (server, client):
        client.create_topology(ring(), "ring")
        client.create_group("ring", "239.1.1.1", "a", ["c"], group_id="tv")
        monkeypatch.setattr(runner, "compute_tree", lambda *_: 1 / 0)
        client.update_topology("ring", [{"link_down": {"tail": "a", "head": "b"}}])
        eventually(lambda: not client.get_group("tv").reconciling, 30)
        assert client.get_group("tv").cost == 5
        assert sample(server, "treecast_runs_total", algorithm="dst", outcome="error") == 2
        assert sample(server, "treecast_group_runs_given_up_total") == 1
