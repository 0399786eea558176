"""What a thousand agents cost a server."""

import os
import random
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

import treecast
from benchmarks.support import table
from tests.servers import mesh, serving
from treecast.v1.graph_pb2 import Graph

ROUTERS, GROUPS, JOINS = 1000, 100, 100


def named_mesh():
    nodes = [
        {"id": str(n), "access_ports": [{"port": 1, "interface": "lan"}]} for n in range(ROUTERS)
    ]
    links = [
        {"tail": a, "head": b, "tail_interface": f"to{b}", "head_interface": f"to{a}", "cost": cost}
        for a, b, cost in mesh(ROUTERS).edges(data="weight")
    ]
    return Graph(nodes=nodes, links=links)


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def watchers():
    rng, rows = random.Random(0), []
    with ExitStack() as stack:
        database = f"sqlite:///{stack.enter_context(TemporaryDirectory())}/db"
        flags = "--listen=127.0.0.1:0", "--database", database, f"--max-watchers={ROUTERS}"
        server, address = stack.enter_context(serving(*flags))
        client = stack.enter_context(treecast.Client(address))
        client.create_topology(named_mesh(), "net")
        for number in range(GROUPS):
            source, *receivers = rng.sample(range(ROUTERS), 11)
            client.create_group(
                "net", f"239.1.1.{number}", source, receivers, group_id=f"g{number}"
            )
        for count in (0, ROUTERS):
            for node in range(count):
                next(stack.enter_context(closing(client.watch_routes("net", node))))
            start = cpu_seconds(server)
            time.sleep(30)
            idle, start = cpu_seconds(server) - start, cpu_seconds(server)
            for number in range(JOINS):
                group = client.get_group(f"g{number % GROUPS}")
                others = [node for node in range(ROUTERS) if str(node) != group.source.node]
                client.join_group(group.name, [rng.choice(others)])
            time.sleep(1)
            busy = (cpu_seconds(server) - start) / JOINS
            rows.append([f"{count:,}", f"{idle / 30:.1%}", f"{1000 * busy:.0f}"])
    return table(["Watchers", "Idle, of a core", "CPU for a join, ms"], rows)
