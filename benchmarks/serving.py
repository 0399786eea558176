"""ComputeTree on a stored germany50, committed, beside the least it could take."""

import random
import sqlite3
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

import treecast
from benchmarks.support import column_medians, table
from tests.processes import node
from treecast.v1.tree_service_pb2 import ComputeTreeRequest
from treecast.v1.tree_service_pb2_grpc import TreeServiceStub

ALGORITHMS = ("dst-cells", "dst")
MEMBERS = 10
CLIENTS = (1, 8, 64)
SAMPLES = 1000
LOAD_SECONDS = 1
TURNS = 7


def seconds_of(call, *arguments):
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def requests_for(algorithm, nodes):
    """Different groups, so that nothing could be answered from a cache."""
    rng = random.Random(0)
    groups = (rng.sample(nodes, MEMBERS) for _ in range(SAMPLES))
    shared = {"topology": "topologies/net", "options": {"algorithm": algorithm}}
    return [ComputeTreeRequest(source=first, receivers=rest, **shared) for first, *rest in groups]


def medians(address, directory, requests):
    """An empty call, a commit and ComputeTree, taken in turns so that all see the same machine."""
    with (
        grpc.insecure_channel(address) as channel,
        closing(sqlite3.connect(directory / "floor.db", isolation_level=None)) as floor,
    ):
        floor.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE IF NOT EXISTS t (x)"
        )
        check, compute = (
            health_pb2_grpc.HealthStub(channel).Check,
            TreeServiceStub(channel).ComputeTree,
        )
        samples = [
            (
                seconds_of(check, health_pb2.HealthCheckRequest()),
                seconds_of(floor.execute, "INSERT INTO t VALUES (1)"),
                seconds_of(compute, request),
            )
            for request in requests
        ]
    return column_medians(samples)


def under_load(address, requests, clients):
    """Calls a second and their p99, when each client sends its next as soon as it has a reply."""
    end = time.perf_counter() + LOAD_SECONDS

    def client(number):
        own_connection = [("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(address, own_connection) as channel:
            compute, taken = TreeServiceStub(channel).ComputeTree, []
            while time.perf_counter() < end:
                taken.append(
                    seconds_of(compute, requests[(number + clients * len(taken)) % SAMPLES])
                )
        return taken

    with ThreadPoolExecutor(clients) as pool:
        taken = [one for own in pool.map(client, range(clients)) for one in own]
    elapsed = time.perf_counter() - end + LOAD_SECONDS
    return len(taken) / elapsed, statistics.quantiles(taken, n=100)[-1]


@contextmanager
def serving_germany50(directory):
    """A warm server's address, and the names of the nodes that it has stored."""
    database, warm = f"{directory}/treecast.db", f"--warm-up={','.join(ALGORITHMS)}"
    with node("serve", directory / "log", database, warm) as server:
        server.wait_until_ready()
        with treecast.Client(server.address) as client:
            client.create_topology(treecast.load("topohub:sndlib/germany50"), "net")
            yield server.address, [one.id for one in client.read_graph("net").nodes]


def rate_and_tail(address, requests, clients):
    rate, p99 = column_medians([under_load(address, requests, clients) for _ in range(TURNS)])
    return f"{rate:,.0f}", f"{p99 * 1e3:,.0f}"


def serving():
    latency, load = [], []
    with (
        TemporaryDirectory() as directory,
        serving_germany50(Path(directory)) as (address, nodes),
    ):
        for algorithm in ALGORITHMS:
            requests = requests_for(algorithm, nodes)
            empty, commit, whole = times = medians(address, Path(directory), requests)
            shown = (f"{seconds * 1e3:.2f}" for seconds in times)
            latency.append([f"`{algorithm}`", *shown, f"{whole / (empty + commit):.1f}"])
        for algorithm in ALGORITHMS:
            for clients in CLIENTS:
                requests = requests_for(algorithm, nodes)
                figures = rate_and_tail(address, requests, clients)
                load.append([f"`{algorithm}`", clients, *figures])
    header = "algorithm", "empty RPC, ms", "one commit, ms", "ComputeTree, ms", "ratio"
    load_header = "algorithm", "clients", "calls a second", "99th percentile, ms"
    return f"{table(header, latency)}\n\n{table(load_header, load)}"


if __name__ == "__main__":
    print(serving())
