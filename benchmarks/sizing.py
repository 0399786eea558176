"""The memory of a server as it takes on one large topology."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import treecast
from benchmarks.memory import peak_mib
from benchmarks.support import table
from tests.processes import node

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


def sizing():
    columns = [measure(*size) for size in SIZES]
    header = ["Peak so far, and time", *(f"{n:,} nodes, {m:,} links" for n, m in SIZES)]
    return table(header, [[step, *(column[step] for column in columns)] for step in columns[0]])
