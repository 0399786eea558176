"""How the rounds and messages of the three directed MST protocols grow. They are counts."""

import random
from math import log
from pathlib import Path
from statistics import linear_regression

import networkx as nx
from matplotlib import rc_context
from matplotlib.figure import Figure

import treecast
from benchmarks.support import table

PLOT = Path(__file__).parents[1] / "docs" / "images" / "directed-growth.svg"
SIZES = (27, 64, 125, 216, 343)
PROTOCOLS = ("dmst", "dmst-one-way", "dmst-clique")


def _costed(graph):
    rng = random.Random(len(graph))
    nx.set_edge_attributes(graph, {arc: rng.randint(1, 1000) for arc in graph.edges}, "weight")
    return graph


def _with_ring(graph):
    nx.add_cycle(graph, list(graph))
    return _costed(graph)


FAMILIES = {
    "a two-way ring": lambda n: _costed(nx.cycle_graph(n).to_directed()),
    "sparse": lambda n: _with_ring(nx.gnm_random_graph(n, 3 * n, seed=n, directed=True)),
    "dense": lambda n: _with_ring(nx.gnp_random_graph(n, 0.2, seed=n, directed=True)),
}


def directed():
    figure, rows = Figure(figsize=(10, 5.6), layout="constrained"), []
    panels = figure.subplots(2, len(FAMILIES), sharex=True, sharey="row")
    for column, (family, make) in enumerate(FAMILIES.items()):
        graphs = list(map(make, SIZES))
        for name, marker in zip(PROTOCOLS, "osD", strict=True):
            trees = [treecast.solve(graph, 0, None, name) for graph in graphs]
            rows.append([family if name == PROTOCOLS[0] else "", f"`{name}`"])
            for panel, unit in zip(panels[:, column], ("rounds", "messages"), strict=True):
                counts = [getattr(tree, unit) for tree in trees]
                panel.loglog(SIZES, counts, marker=marker, label=name)
                panel.set_xticks(SIZES, list(map(str, SIZES)))
                panel.set_xticks([], minor=True)
                panel.set_ylabel(unit if column == 0 else "")
                slope = linear_regression(list(map(log, SIZES)), list(map(log, counts))).slope
                rows[-1] += [f"{counts[-1]:,}", f"n^{slope:.2f}"]
        panels[0, column].set_title(family)
        panels[1, column].set_xlabel("nodes")
    panels[0, 0].legend()
    with rc_context({"svg.hashsalt": "treecast", "svg.fonttype": "none"}):
        figure.savefig(PLOT, metadata={"Date": None})
    header = ["network", "protocol", f"rounds, n = {SIZES[-1]}", "growth", "messages", "growth"]
    return table(header, rows)
