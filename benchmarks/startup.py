"""Whole processes, beside the least that any program with a cached Numba function takes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.support import table, verdict

BARE = "import numba\n\n@numba.njit(cache=True)\ndef add(a, b):\n    return a + b\n\nadd(1, 2)\n"
RING = "from,to,cost\n" + "".join(f"{node},{(node + 1) % 12},{node + 1}\n" for node in range(12))


def _seconds(command, folder, **environment):
    start = time.perf_counter()
    subprocess.run(
        command, cwd=folder, env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def startup():
    treecast = [sys.executable, "-m", "treecast"]
    solve = [*treecast, "solve", "ring.csv", "--source", "0", "--receivers", "4,8"]
    commands = {
        "a bare cached Numba call": [sys.executable, "bare.py"],
        "`treecast --help`": [*treecast, "--help"],
        "`treecast solve`, 12 nodes": solve,
        "the same with `--json`": [*solve, "--json"],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bare.py").write_text(BARE)
        Path(folder, "ring.csv").write_text(RING)
        samples = [[_seconds(command, folder) for command in commands.values()] for _ in range(12)]
        seconds = dict(zip(commands, map(median, zip(*samples[1:], strict=True)), strict=True))
        for name in ("dst", "dst-cells"):
            cold = _seconds(
                [*solve, "--algorithm", name], folder, NUMBA_CACHE_DIR=f"{folder}/{name}"
            )
            seconds[f"the first `{name}` after installing, which compiles"] = cold
    rows, bare = [], next(iter(seconds.values()))
    for name, took in seconds.items():
        has_target = "solve" in commands.get(name, ())
        rows.append(
            [
                name,
                f"{took:.2f}",
                f"{took / bare:.2f}",
                verdict(took <= 2 * bare) if has_target else "",
            ]
        )
    return table(["process", "s", "/ bare", "target, at most 2"], rows)
