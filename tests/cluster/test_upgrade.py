"""From the release to this code, while a client goes on writing."""

import itertools
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import grpc
import networkx as nx
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import treecast
from tests.cluster.ledger import GRAPH, Ledger
from tests.processes import node
from tests.servers import eventually, failing_with, places
from tests.service.release.checkout import LATEST, RELEASES, released
from tests.switches import Switches
from treecast_storage import versions
from treecast_storage.database import Database
from treecast_storage.errors import UnavailableError

pytestmark = pytest.mark.cluster

ALGORITHM = "spt"  # The quickest for the release to compile.
FLAGS = "--warm-up=none", "--stall-seconds=3"


@pytest.fixture(scope="module")
def old_node(tmp_path_factory):
    env = released(tmp_path_factory.mktemp("release"), LATEST)
    subprocess.run([sys.executable, "-m", "treecast", "warm", ALGORITHM], env=env, check=True)
    return lambda *where: node(*where, *FLAGS, env=env)


def stands_by(process):
    with grpc.insecure_channel(process.health) as channel:
        request = health_pb2.HealthCheckRequest(service="rollout")
        return health_pb2_grpc.HealthStub(channel).Check(request, wait_for_ready=True).status == 1


def test_new_processes_wait_for_the_old_to_stop_and_nothing_is_lost(old_node, postgres, tmp_path):
    url, roles = postgres.new_database(), ("serve", "worker")
    members, updates, submitted, done = set(), [], {}, threading.Event()

    def write(call):
        for step, link in zip(range(500), itertools.cycle(GRAPH.edges)):
            member, ends = str(1 + step % 15), dict(zip(("tail", "head"), link, strict=True))
            method = "leave_group" if member in members else "join_group"
            call(method, "tv", [member], request_id=f"member-{step}")
            members.symmetric_difference_update({member})
            run = call(
                "submit_run", "net@1", "0", [member], algorithm=ALGORITHM, request_id=f"r{step}"
            )
            submitted[run.name] = nx.dijkstra_path_length(GRAPH, "0", member)
            change = {"set_cost": {"link": ends, "cost": 10 + step}}
            updates.append(call("update_topology", "net", [change], request_id=f"cost-{step}"))
            if done.wait(0.1):
                return

    def make_progress():
        enough = len(updates) + 3
        eventually(lambda: len(updates) >= enough or writer.done())
        assert not writer.done(), writer.result()

    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(done.set)
        old = [stack.enter_context(old_node(role, tmp_path / f"old-{role}", url)) for role in roles]
        new = [node(role, tmp_path / f"new-{role}", url, *FLAGS) for role in roles]
        addresses = [old[0].address, new[0].address]
        call = Ledger(addresses, url).call
        for one in old:
            one.wait_until_ready()
        call("create_topology", GRAPH, "net")
        call("create_group", "net", "239.1.1.1", "0", group_id="tv", algorithm=ALGORITHM)
        watcher = stack.enter_context(treecast.Client("ipv4:" + ",".join(addresses)))
        seen, writer = pool.submit(list, watcher.watch_group("tv", 0)), pool.submit(write, call)
        make_progress()

        with closing(Database(url)) as database, pytest.raises(UnavailableError, match="older"):
            versions.upgrade(database)
        for one in new:
            stack.enter_context(one)
        eventually(lambda: all("older servers and workers" in one.log.read_text() for one in new))
        make_progress()
        # A rollout is told to stop the old workers first, and clients stay with the old server.
        eventually(lambda: stands_by(new[1]))
        assert not stands_by(new[0])
        with treecast.Client(new[0].address) as early, failing_with("UNAVAILABLE", "cannot reach"):
            early.get_group("tv")
        assert old[1].stop() == 0
        eventually(lambda: stands_by(new[0]))
        assert old[0].stop() == 0
        make_progress()
        done.set()
        writer.result()

        assert call("list_topology_revisions", "net")[-2::-1] == updates
        assert {one.name for one in call("list_runs")} >= submitted.keys()
        assert {name: call("wait_for_run", name).tree.cost for name in submitted} == submitted
        wanted = {(member, 1) for member in members}
        assert places(call("get_group", "tv", wait=True).receivers) == wanted
        switches = Switches(call("read_graph", "net"))
        switches.follow(call("read_switch_state", "net"))
        assert switches.deliveries("0", 1, "239.1.1.1") == dict.fromkeys(wanted, 1)
        call("delete_group", "tv")
        assert seen.result(60) == call("list_group_revisions", "tv")[::-1]


STRAY = """
import sys
from treecast_storage import graphs, versions
from treecast_storage.database import Database

versions.upgrade(database := Database(sys.argv[1]))
print(flush=True)
input()
with database.write() as connection:
    graphs.put(connection, graphs.pack(b"graph", "digest"))
"""


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
@pytest.mark.parametrize("schema", RELEASES)
def test_an_old_process_that_was_overlooked_cannot_write(kind, schema, postgres, tmp_path):
    url = str(tmp_path / "treecast.db") if kind == "sqlite" else postgres.new_database()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", STRAY, url]
    with subprocess.Popen(command, env=released(tmp_path, schema), text=True, **pipes) as stray:
        assert stray.stdout.readline()
        with closing(Database(url)) as database:
            versions.upgrade(database)
        error = stray.communicate("\n")[1]
    assert ("function: treecast_0003" if kind == "sqlite" else "an older Treecast") in error
