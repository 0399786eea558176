"""A whole `treecast sweep` on one core and on all of them."""

import os
import subprocess
import sys
import time

from benchmarks.support import column_medians
from treecast.solving.compute import warm_up

ALGORITHMS = ("dst", "dst-cells")
CASES = "--families scale-free,grid --sizes 10000,40000 --seeds 6"
TURNS = 3


def _seconds(jobs):
    command = [sys.executable, "-m", "treecast", "sweep", *CASES.split()]
    command += ["--algorithms", ",".join(ALGORITHMS), "--jobs", str(jobs)]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def sweeping():
    warm_up(ALGORITHMS)
    cores = len(os.sched_getaffinity(0))
    alone, together = column_medians([(_seconds(1), _seconds(cores)) for _ in range(TURNS)])
    return (
        f"`{CASES}` with `dst` and `dst-cells`\ntakes {alone:.1f} s with one job and "
        f"{together:.1f} s with {cores}: {alone / together:.1f} times as fast."
    )
