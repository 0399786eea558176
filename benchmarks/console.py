"""The console in Chromium, with 5,000 groups on 500 switches."""

import os
import random
import shutil
import time
from contextlib import ExitStack
from dataclasses import replace
from statistics import median

import numpy as np

from benchmarks.groups import address, edge_groups, service
from benchmarks.support import table
from tests.service.console.support import console_of
from treecast import generators

GROUPS, RECEIVERS, TURNS = 5_000, 8, 5
_HOLDS = "([selector, text]) => document.querySelector(selector).textContent.includes(text)"


def console(screenshots=None):
    from playwright.sync_api import sync_playwright

    network = generators.fat_tree(20)
    network = replace(network, capacities_mbps=np.full(len(network.tails), 10_000.0))
    with ExitStack() as stack:
        client, _, cpu_seconds = stack.enter_context(service())
        client.create_topology(network, "net")
        changes = [
            {"group_id": f"g{n}", "address": address(n), "source": source, "receivers": receivers}
            | {"bandwidth_mbps": 50, "algorithm": "spt"}
            for n, (source, *receivers) in enumerate(edge_groups(network, GROUPS, RECEIVERS))
        ]
        client.change_groups("net", [{"create": change} for change in changes])
        url = stack.enter_context(console_of(client._address))
        driver = stack.enter_context(sync_playwright())
        path = os.environ.get("CHROMIUM") or shutil.which("chromium")
        browser = driver.chromium.launch(executable_path=path, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        seconds = {}

        def settle():
            """Until the protocol runs that follow a change are done."""
            while any(group.reconciling for group in client.list_groups(topology="net")):
                time.sleep(2)
            while True:
                before = cpu_seconds()
                time.sleep(0.5)
                if cpu_seconds() - before < 0.1:
                    return

        def timed(name, action, selector, text):
            settle()
            start = time.perf_counter()
            action()
            while not page.evaluate(_HOLDS, [selector, text]):
                time.sleep(0.02)
            seconds.setdefault(name, []).append(time.perf_counter() - start)
            if screenshots and len(seconds[name]) == 1:
                page.screenshot(path=f"{screenshots}{len(seconds)}.png")

        def view(fields):
            return lambda: page.goto(f"{url}#topology=net&{fields}")

        timed("Open the page", view(""), "#list", "g0")
        rng = random.Random(0)
        for turn in range(TURNS):
            used = rng.choice(
                [one for one in client.list_link_loads("net") if one.tail and one.head]
            )
            link = {"tail": used.tail, "head": used.head}
            timed(
                "A link goes down, until the page shows it",
                lambda link=link: client.update_topology("net", [{"link_down": link}]),
                "#totals",
                f"Links down{turn + 1} of",
            )
            timed(
                "A receiver joins, likewise",
                lambda turn=turn: client.join_group("g0", [("edge0-0", 10 + turn)]),
                "#list a",
                f"{RECEIVERS + turn + 1} receivers",
            )
        for turn in range(TURNS):
            timed("Search the groups", view(f"find=g499{turn}"), "#list a", f"g499{turn}")
            timed("Open a group", view(f"group=g{turn}"), "#panel", "Revisions")
            ends = f"node=edge{turn}-0&peer={_neighbour(network, f'edge{turn}-0')}"
            timed("A link's failure, users and rules", view(ends), "#panel", "its ends should")
            switch = f"node={_neighbour(network, f'edge{turn}-1')}"
            timed("A switch's failure, users and rules", view(switch), "#panel", "it should hold")
    rows = [(name, f"{median(times):.2f}", f"{max(times):.2f}") for name, times in seconds.items()]
    return (
        f"With {GROUPS:,} groups of {RECEIVERS} receivers on a fat tree of {len(network.nodes)} "
        f"switches and {len(network.tails):,} links. The server (on SQLite), the console and "
        "Chromium share two cores. `make bench BENCH=console` measures it.\n\n"
        + table(("Step", "Median s", "Longest s"), rows)
    )


def _neighbour(network, name):
    node = network.nodes.index(name)
    link = np.flatnonzero((network.tails == node) | (network.heads == node))[0]
    return network.nodes[network.tails[link] + network.heads[link] - node]
