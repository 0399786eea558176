"""The planner when bandwidth is short, and many changes in one call."""

import random
import time
from statistics import median

from benchmarks.groups import address, repair_after, service, wait_for_runs
from benchmarks.support import table
from tests.postgres import postgres_server
from treecast.v1.graph_pb2 import Graph

LEAVES = [f"leaf{number}" for number in range(16)]
CHANNELS, DELETES, CREATES, REPAIRS = 400, 41, 1000, 3
FLOWS = (2000, 20_000)


def two_spines(capacity_mbps):
    """Each leaf is on both spines, and the switch `single` on one of them."""
    ends = [(leaf, spine) for leaf in LEAVES for spine in ("spine0", "spine1")]
    links = [{"tail": u, "head": v, "capacity_mbps": capacity_mbps} for u, v in ends]
    return Graph(links=[*links, {"tail": "single", "head": "spine0"}])


def flows(count, receivers=1, extra=(), **settings):
    """The arguments of groups of 1 Mbit/s, with sources and receivers spread evenly."""
    rng = random.Random(0)
    for number in range(count):
        turn, source = divmod(number, len(LEAVES))
        steps = (1 + (turn + one) % (len(LEAVES) - 1) for one in range(receivers))
        yield {
            "group_id": str(number),
            "address": address(number),
            "source": LEAVES[source],
            "receivers": [*(LEAVES[(source + step) % len(LEAVES)] for step in steps), *extra],
            "bandwidth_mbps": 1,
            "priority": rng.randrange(10),
        } | settings


def create_together(client, groups):
    changes = [{"create": group} for group in groups]
    for start in range(0, len(changes), 10_000):
        client.change_groups("net", changes[start : start + 10_000])


def delete_seconds(postgres, extra):
    """The links are just full, so that each delete frees bandwidth that could matter."""
    with service(postgres) as (client, _, _):
        client.create_topology(two_spines(3 * CHANNELS // len(LEAVES) + 1), "net")
        create_together(client, flows(CHANNELS, 3, extra, protection="disjoint"))
        wait_for_runs(client)
        turns = []
        for number in range(DELETES):
            start = time.perf_counter()
            client.delete_group(str(number))
            turns.append(time.perf_counter() - start)
    return median(turns)


def repair_seconds(postgres, count, share):
    """One spine can carry this share of the flows."""
    with service(postgres) as (client, database, _):
        client.create_topology(two_spines(share * count / len(LEAVES)), "net")
        create_together(client, flows(count))
        return repair_after(client, database, [{"node_down": "spine0"}])[0]


def creation_cpu_seconds(postgres):
    """Single calls, then one call until it returns, and that with the runs that follow it."""
    figures = []
    for together in (False, True):
        with service(postgres) as (client, _, cpu_seconds):
            client.create_topology(two_spines(CREATES), "net")
            start = cpu_seconds()
            if together:
                create_together(client, flows(CREATES, 3))
                figures.append(cpu_seconds() - start)
                wait_for_runs(client)
            else:
                for group in flows(CREATES, 3):
                    client.create_group("net", **group)
            figures.append(cpu_seconds() - start)
    return figures


def figures_on(postgres):
    plain, single_homed = (delete_seconds(postgres, extra) for extra in ((), ["single"]))
    spare, short = (
        [median(repair_seconds(postgres, count, share) for _ in range(REPAIRS)) for count in FLOWS]
        for share in (2, 0.6)
    )
    singly, together, with_runs = creation_cpu_seconds(postgres)
    return [
        f"{1000 * plain:.1f} ms",
        f"{1000 * single_homed:.1f} ms ({single_homed / plain:.2f} times)",
        *(
            text
            for one, other in zip(spare, short, strict=True)
            for text in (f"{one:.2f} s", f"{other:.2f} s ({other / one:.2f} times)")
        ),
        f"{short[1] / short[0]:.1f} times",
        f"{singly:.2f} s",
        *(f"{one:.2f} s ({one / singly:.2f} times)" for one in (together, with_runs)),
    ]


def shortage():
    with postgres_server(durable=True) as postgres:
        columns = [figures_on(database) for database in (None, postgres)]
    names = [
        f"A delete among {CHANNELS} disjoint groups",
        "The same, with a single-homed receiver in each",
        *(
            name
            for count in FLOWS
            for name in (
                f"{count:,} flows lose a spine: bandwidth to spare",
                "The same, short of it",
            )
        ),
        f"Short of it, {FLOWS[1]:,} flows over {FLOWS[0]:,}",
        f"{CREATES:,} groups created by single calls: CPU",
        "The same by one call",
        "That, with the runs that follow",
    ]
    return table(["", "SQLite", "PostgreSQL"], zip(names, *columns, strict=True))
