"""Large grids: time per message, memory, and two runs at once."""

import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import treecast
from benchmarks.memory import peak_mib
from benchmarks.support import column_medians, table, timed, verdict
from treecast.generators import grid, with_terminals
from treecast.planning.compute import warm_up


def _grid(side):
    return with_terminals(grid(side, side, max_cost=100, seed=1), 1001, seed=1)


def _solve_alone(side, algorithm):
    warm_up([algorithm])
    tree, seconds = timed(treecast.solve, _grid(side), algorithm=algorithm)
    return tree.rounds, tree.messages, seconds, peak_mib() / 1024


def million():
    rows = []
    for algorithm in ("dst", "dst-cells"):
        per_message = []
        for side in (316, 1000):
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                rounds, messages, seconds, peak = process.submit(
                    _solve_alone, side, algorithm
                ).result()
            per_message.append(1e9 * seconds / messages)
            counts = (f"{count:,}" for count in (side * side, rounds, messages))
            rows.append(
                [
                    f"`{algorithm}`",
                    *counts,
                    f"{seconds:.1f}",
                    f"{per_message[-1]:.0f}",
                    f"{peak:.2f}",
                    "",
                ]
            )
        growth = per_message[1] / per_message[0]
        rows[-1][-1] = f"{growth:.2f} times: {verdict(growth <= 2 and peak <= 4)}"
    header = ["protocol", "nodes", "rounds", "messages", "s", "ns a message", "peak GiB"]
    return table([*header, "target: 4 GiB, twice the time a message"], rows)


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
        f"process take {two:.2f} s: {gain:.2f} times the throughput. "
        f"Target, 1.7: {verdict(gain >= 1.7)}."
    )
