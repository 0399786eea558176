"""The memory of a server as it takes on one large topology, or too much at once; and its disk."""

import gzip
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import treecast
from benchmarks.memory import peak_mib
from benchmarks.support import table
from tests.processes import node
from tests.servers import running, sample

# The chart's limits, and a server's own.
SIZES = ((100_000, 250_000), (1_000_000, 2_000_000))
RECEIVERS = 1000


def edge_list(nodes, links):
    """A ring with random chords."""
    rng = random.Random(0)
    ends = [(one, (one + 1) % nodes) for one in range(nodes)]
    ends += [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(links - nodes)]
    return "".join(f"n{tail} n{head} {rng.randint(1, 99)}\n" for tail, head in ends).encode()


def steps(client, nodes, links):
    """Each step's name, once it has been done."""
    members = [f"n{one}" for one in range(1, nodes, nodes // RECEIVERS)]
    content = edge_list(nodes, links)
    yield "Ready"
    client.upload_topology(content, "net")
    yield "Uploaded as an edge list"
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda source: client.solve("net", source, members), ("n0", "n2")))
    yield f"Two runs of `dst` at once, {RECEIVERS:,} receivers"
    client.create_group("net", "239.1.1.1", "n0", members, group_id="tv")
    yield "A group created"
    client.update_topology("net", [{"node_down": members[0]}])
    client.get_group("tv", wait=True)
    yield "A node down, and the group has followed"


def measure(nodes, links):
    limits = f"--max-nodes={nodes}", f"--max-links={links}"
    with (
        TemporaryDirectory() as name,
        node("serve", Path(name, "log"), f"{name}/treecast.db", *limits) as server,
        treecast.Client(server.address) as client,
    ):
        server.wait_until_ready()
        figures, start = {}, time.monotonic()
        for step in steps(client, nodes, links):
            peak = peak_mib(server.process.pid)
            took = f", {time.monotonic() - start:.0f} s" if figures else ""
            figures[step], start = f"{peak:,.0f} MiB{took}", time.monotonic()
        return figures


def overloads():
    """How many calls come at once, what they are, and one of them."""
    members = [f"n{one}" for one in range(1, SIZES[0][0], 100)]

    def create(client, number):
        client.create_group("net", f"239.1.1.{number + 1}", "n0", members)

    def upload(content):
        packed = gzip.compress(content)
        return lambda client, _number: client.upload_topology(packed)

    yield 14, "`CreateGroup` on 100,000 nodes", create
    empty = b'{"nodes":[' + b"{}," * 9_999_999 + b"{}]}"
    yield 6, "A gzipped JSON file of ten million empty items", upload(empty)
    yield 6, "A gzipped file of 15 million comment lines", upload(b"#\n" * 15_000_000)


def overload():
    def timed(call, number):
        start = time.monotonic()
        try:
            call(client, number)
        except treecast.LimitError:
            return time.monotonic() - start

    rows, (nodes, links) = [], SIZES[0]
    limits = f"--max-nodes={nodes}", f"--max-links={links}", "--max-upload-mib=32"
    with (
        TemporaryDirectory() as name,
        node("serve", Path(name, "log"), f"{name}/treecast.db", *limits) as server,
        treecast.Client(server.address) as client,
    ):
        server.wait_until_ready()
        client.upload_topology(edge_list(nodes, links), "net")
        for count, what, call in overloads():
            with ThreadPoolExecutor(count) as pool:
                refusals = [one for one in pool.map(timed, [call] * count, range(count)) if one]
            slowest, peak = max(refusals, default=0), peak_mib(server.process.pid)
            rows.append([what, count, len(refusals), f"{slowest:.1f} s", f"{peak:,.0f} MiB"])
    return table(["Sent at once", "Calls", "Refused", "Slowest refusal", "Peak so far"], rows)


def disk():
    """What each kind of write adds to a SQLite database, on 1,000 nodes and 2,500 links."""
    count, members = 100, [f"n{one}" for one in range(1, 1000, 50)]

    writes = {
        "A run with 20 receivers": lambda _: client.solve("net", "n0", members),
        "A broadcast run": lambda _: client.solve("net", "n0", None),
        "A join or a leave among 20 receivers, with its run": lambda step: (
            client.leave_group if step % 2 else client.join_group
        )("tv", [f"n{2 + step // 2 * 10}"]),
    }
    with TemporaryDirectory() as name, running(f"{name}/treecast.db") as (server, client):
        client.upload_topology(edge_list(1000, 2500), "net")
        client.create_group("net", "239.1.1.1", "n0", members, group_id="tv")
        rows = []
        for what, write in writes.items():
            before = sample(server, "treecast_database_size_bytes")
            for step in range(count):
                write(step)
            grown = sample(server, "treecast_database_size_bytes") - before
            rows.append([what, f"{grown / count / 1024:.1f} KiB"])
    return table(["Write", "Adds"], rows)


def sizing():
    columns = [measure(*size) for size in SIZES]
    header = ["Peak so far, and time", *(f"{n:,} nodes, {m:,} links" for n, m in SIZES)]
    return table(header, [[step, *(column[step] for column in columns)] for step in columns[0]])
