import gzip
import resource
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treecast
from tests.servers import eventually, mesh, ring, running, sample, serving
from treecast.app.runs import runner
from treecast.v1 import group_service_pb2 as groups
from treecast.v1.graph_pb2 import Graph
from treecast.v1.topology_service_pb2 import CreateTopologyRequest
from treecast.v1.tree_service_pb2 import ComputeTreeRequest
from treecast.wire.counting import count_items

pytestmark = pytest.mark.sqlite


def refused(match):
    return pytest.raises(treecast.LimitError, match=match)


def test_a_topology_may_reach_the_limits_and_pass_them_by_no_road(database_url):
    with running(database_url, max_nodes=6, max_links=7) as (_, client):
        client.create_topology(ring(), "ring")
        chord = {"add_link": {"tail": "a", "head": "c", "cost": 1}}
        assert client.update_topology("ring", [chord]).link_count == 7
        for change, match in ((chord, "7 links"), ({"add_node": {"id": "g"}}, "6 nodes")):
            with refused(match):
                client.update_topology("ring", [change])
        for graph, match in ((nx.path_graph(7), "6 nodes"), (nx.complete_graph(5), "7 links")):
            links_alone = Graph(links=[{"tail": str(u), "head": str(v)} for u, v in graph.edges])
            for call, *arguments in (
                (client.create_topology, graph),
                (client.create_topology, links_alone),
                (client.upload_topology, "".join(f"{u} {v} 1\n" for u, v in graph.edges).encode()),
                (client.solve, graph, 0),
                (client.submit_run, graph, 0),
            ):
                with refused(match):
                    call(*arguments)
        assert [topology.revision for topology in client.list_topologies()] == [2]


def test_members_have_a_limit_in_runs_and_groups(database_url):
    with running(database_url, max_members=2) as (_, client):
        client.create_topology(ring(), "ring")
        assert client.solve("ring", "a", ["b", "c"]).cost == 2
        group = client.create_group("ring", "239.1.1.1", "a", ["b", "c"], group_id="tv")
        for call in (
            lambda: client.solve("ring", "a", list("bcd")),
            lambda: client.submit_run("ring", "a", list("bcd")),
            lambda: client.create_group("ring", "239.1.1.2", "a", list("bcd")),
            lambda: client.update_group("tv", receivers=list("bcd")),
            lambda: client.join_group("tv", ["d"]),
        ):
            with refused("2 receivers"):
                call()
        assert client.get_group("tv") == group


def test_work_has_a_limit_that_a_request_cannot_raise(database_url):
    needed = treecast.solve(ring(), "a").messages
    with running(database_url, max_run_messages=needed) as (_, client):
        run = client.compute_tree(ring(), "a")
        assert (run.tree.messages, run.options.HasField("max_messages")) == (needed, False)
        with refused(f"allows {needed} messages"):
            client.solve(mesh(30), "0", max_messages=10**15)
    with running(database_url, max_run_seconds=1e-6) as (server, client):
        with refused("--max-run-seconds"):
            client.solve(ring(), "a")
        with refused("--max-run-seconds"):
            client.wait_for_run(client.submit_run(ring(), "a").name)
        assert sample(server, "treecast_runs_total", algorithm="dst", outcome="over_limit") == 2


def test_large_graphs_in_flight_have_a_limit_that_small_ones_pass(database_url, gate):
    large = nx.star_graph(["f", *range(11_000)])
    with (
        running(database_url, max_nodes=12_000, max_links=12_000) as (server, client),
        ThreadPoolExecutor(2) as pool,
    ):
        client.create_topology(large, "large")
        held = [pool.submit(client.solve, "large", "f", ["1"]) for _ in range(2)]
        eventually(lambda: sample(server, "treecast_runs_in_flight") == 2)
        with refused("nodes and links in flight"):
            client.solve("large", "0", ["1"])
        assert client.solve(ring(), "a").cost == 5
        gate.set()
        assert [run.result().cost for run in held] == [1, 1]
        assert client.solve("large", "0", ["1"]).cost == 2


def test_running_out_of_memory_is_a_refusal(client, monkeypatch):
    monkeypatch.setattr(runner, "compute_tree", lambda *_: bytes(1 << 60))
    with refused("too little memory"):
        client.solve(ring(), "a")


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 200), st.integers(0, 200), st.binary(max_size=30))
def test_counting_agrees_with_the_parser_and_survives_junk(links, receivers, junk):
    graph = {"links": [{"tail": "é" * 99, "cost": 1, "tail_port": 2**31}] * links}
    request = ComputeTreeRequest(graph=graph, receivers=["x"] * receivers, broadcast=True)
    data = request.SerializeToString()
    assert count_items(ComputeTreeRequest, data, 1000) == links + receivers + 2
    assert count_items(ComputeTreeRequest, data, 1) == 2
    assert count_items(ComputeTreeRequest, junk, 1000) <= len(junk)


def delimited(field, payload):
    size, varint = len(payload), b""
    while size >= 0x80:
        size, varint = size >> 7, varint + bytes([size & 0x7F | 0x80])
    return bytes([field << 3 | 2]) + varint + bytes([size]) + payload


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="the cap needs Linux")
def test_input_past_the_limits_is_refused_within_a_memory_cap(database_url):
    limits = "--max-nodes", "20000", "--max-links", "40000", "--max-upload-mib", "32"
    with (
        serving("--listen", "127.0.0.1:0", "--database", database_url, *limits) as (
            process,
            address,
        ),
        treecast.Client(address, timeout=120) as client,
        grpc.insecure_channel(address) as channel,
    ):
        eventually(client.is_ready)
        client.solve(ring(), "a")
        status = Path(f"/proc/{process.pid}/status").read_text()
        cap = (int(status.partition("VmData:")[2].split()[0]) << 10) + (400 << 20)
        resource.prlimit(process.pid, resource.RLIMIT_DATA, (cap, cap))

        for content, match in (
            (b"a b 1\n" * 6_000_000, "upload has more than"),
            (gzip.compress(b" " * (16 << 20), 1) * 64, "once decompressed"),
            (b"a b 1\n" * 5_000_000, "40,000 links"),
            (b"SECTION Graph\nNodes 9000000\nEdges 0\nEND\nEOF\n", "20,000 nodes"),
        ):
            with refused(match):
                client.upload_topology(content)
        create = channel.unary_unary("/treecast.v1.TopologyService/CreateTopology")
        empty_links = delimited(2, delimited(3, delimited(2, b"") * 15_000_000))  # 2 GB, if parsed.
        assert CreateTopologyRequest.FromString(
            delimited(2, delimited(3, delimited(2, b"")))
        ).topology.graph.links
        for data, match in (
            (empty_links, "items"),
            (bytes(33 << 20), "larger"),
            (b"\xff", "valid"),
        ):
            with pytest.raises(grpc.RpcError, match=match):
                create(data, timeout=120)
        assert client.solve(mesh(300), "0", ["7"]).links


def test_every_request_can_be_counted_and_a_member_counts_with_those_nested_in_it():
    requests = [kind for name, kind in vars(groups).items() if name.endswith("Request")]
    assert {count_items(kind, b"", 10) for kind in requests} == {0}
    plain, nested = {"node": "a", "port": 2}, {"named_as": {"named_as": {"node": "a"}}}
    data = groups.JoinGroupRequest(receivers=[plain, plain, nested]).SerializeToString()
    assert count_items(groups.JoinGroupRequest, data, 100) == 3 + 2
