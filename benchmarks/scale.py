"""Large grids: time per message, memory, and two runs at once."""

import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from unittest import mock

import treecast
from benchmarks.memory import peak_mib
from benchmarks.support import column_medians, table, timed
from treecast.generators import grid, with_terminals
from treecast.solving.compute import warm_up

SIDES = {"dst-cells": (316, 1000, 3162), "dst": (316, 1000)}


def _grid(side):
    # The largest has more links than a file or a generator may.
    with mock.patch("treecast.generators.MAX_LINKS", 2 * side * side):
        return with_terminals(grid(side, side, max_cost=100, seed=1), 1001, seed=1)


def _solve_alone(side, algorithm):
    warm_up([algorithm])
    tree, seconds = timed(treecast.solve, _grid(side), algorithm=algorithm)
    return tree.rounds, tree.messages, seconds, peak_mib() / 1024


def _in_a_new_process(*arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_solve_alone, *arguments).result()


def million():
    warm_up(SIDES)
    treecast.solve(_grid(730), algorithm="dst-cells")  # So that no peak is the compiler's.
    rows = []
    for algorithm, sides in SIDES.items():
        for side in sides:
            rounds, messages, seconds, peak = _in_a_new_process(side, algorithm)
            counts = (f"{count:,}" for count in (side * side, rounds, messages))
            costs = f"{seconds:.1f}", f"{1e9 * seconds / messages:.0f}", f"{peak:.2f}"
            rows.append([f"`{algorithm}`", *counts, *costs])
    return table(["protocol", "nodes", "rounds", "messages", "s", "ns a message", "peak GiB"], rows)


def two_at_once():
    warm_up(["dst"])
    topology = _grid(500)

    def wall_seconds(threads):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(treecast.solve, [replace(topology) for _ in range(threads)]))
        return time.perf_counter() - start

    pairs = [(wall_seconds(1), wall_seconds(2)) for _ in range(5)]
    one, two = column_medians(pairs)
    gain = 2 * one / two
    return (
        f"One `dst` run on a grid of 250,000 nodes takes {one:.2f} s, and two in threads of one "
        f"process take {two:.2f} s: {gain:.2f} times the throughput."
    )
