"""With nothing in the cache, small work is interpreted, to the same result."""

import json
import os
import subprocess
import sys

import pytest

REQUESTS = """
import json, networkx as nx, treecast
network = treecast.load("topohub:sndlib/germany50")
cities = "Hamburg Muenchen Koeln Dresden Freiburg Kiel Saarbruecken Passau".split()
hard = nx.convert_node_labels_to_integers(nx.hypercube_graph(4))
nx.set_edge_attributes(hard, 2**45, "weight")
briefly = {"refine": True, "effort": 0.003}
trees = [
    treecast.solve(network, "Berlin", cities, refine=True),
    treecast.solve(network, "Berlin", cities, "dst-cells", max_delay_ms=4.5, **briefly),
    treecast.solve(hard, 0, [3, 5, 6, 9, 10, 12, 15], "dst-ghs", **briefly),
]
answers = json.dumps([repr((t.links, t.phases, t.lower_bound, t.timing)) for t in trees])
"""
GROWING = """
import numpy as np
from treecast_emulator import compiling
compiling._SECONDS_FOR_A_KERNEL = 0.05

def count(values):
    total = 0
    for value in values:
        total += value
    return total

small, large, elsewhere = (compiling.kernel(count) for _ in range(3))
with compiling.interpreting_small_work():
    calls = 0
    while not small.compiled:
        calls += 1
        assert small(np.full(1000, 2**30, np.int32)) == 1000 * 2**30
    large(np.ones(10**5, np.int32))
elsewhere(np.ones(1, np.int32))
print(calls > 2, bool(large.compiled), bool(elsewhere.compiled))
"""


def run(script, cache, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("variables", [{}, {"NUMBA_DISABLE_JIT": "1"}], ids=["first", "no jit"])
def test_the_first_answers_need_no_compiler(tmp_path, variables):
    first = run(REQUESTS + "print(answers)", tmp_path, **variables)
    assert first.stderr == ""
    assert not list(tmp_path.rglob("*.nbc"))
    exec(
        "from treecast_emulator.compiling import always_compile\nalways_compile()" + REQUESTS,
        compiled := {},
    )
    assert json.loads(first.stdout) == json.loads(compiled["answers"])


def test_a_kernel_is_compiled_once_that_pays_and_at_once_for_other_callers(tmp_path):
    assert run(GROWING, tmp_path).stdout.split() == ["True"] * 3


WARMING = """
import gc
from treecast.solving.compute import warm_up
from treecast_emulator.fabric import Program
from treecast_emulator.registry import BUILT_IN

warm_up(BUILT_IN)
programs = [one for one in gc.get_objects() if type(one) is Program]
print(len(programs) > 30, *(one.start.__module__ for one in programs if not one.kernel.compiled))
"""


def test_warming_up_compiles_every_stage_of_every_protocol():
    printed = subprocess.check_output([sys.executable, "-c", WARMING], text=True)
    assert printed.split() == ["True", "treecast_emulator.fabric.synchronizer"]
