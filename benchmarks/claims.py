"""Test the DST paper's claims, and rewrite the plots and tables of docs/reference/claims.md.

    python -m benchmarks.claims

The sweeps are the `treecast sweep` commands on that page. Their rows are kept in build/claims.
Everything here is a count, so the result does not depend on the machine.
"""

import csv
import re
import shlex
import subprocess
import sys
from math import log2, sqrt
from pathlib import Path
from statistics import linear_regression, mean
from types import SimpleNamespace

import networkx as nx
import numpy as np

import treecast
from benchmarks.__main__ import write_between_marks
from benchmarks.support import table
from treecast.experiments.plots import PEER_BOUNDS

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "reference/claims.md"
ROWS = ROOT / "build" / "claims"
LOG_STAR = 4  # For every n from 17 to 65,536.

BOUNDS = {
    ("dst", "rounds"): lambda n, m, s: s + sqrt(n) * LOG_STAR,
    ("dst", "messages"): lambda n, m, s: m * s + n**1.5,
    ("dst-elkin", "rounds"): lambda n, m, s: (s + sqrt(n)) * log2(n),
    ("dst-elkin", "messages"): lambda n, m, s: m * s + (m + n * LOG_STAR) * log2(n),
}


class Rows(list):
    def where(self, **wanted):
        return Rows(row for row in self if all(row[key] == wanted[key] for key in wanted))

    def values(self, column):
        return list(dict.fromkeys(row[column] for row in self))

    def split(self, column):
        return [(value, self.where(**{column: value})) for value in self.values(column)]

    def mean(self, column):
        return mean(row[column] for row in self)


def run_sweeps(page):
    """The rows of each sweep on the page, by the name of its plot."""
    ROWS.mkdir(parents=True, exist_ok=True)
    sweeps = {}
    for command in re.findall(r"^treecast sweep .*", page.replace("\\\n", ""), re.MULTILINE):
        name = re.search(r"claims-(\w+)\.svg", command)[1]
        path = ROWS / f"{name}.csv"
        print(command, file=sys.stderr)
        arguments = [sys.executable, "-m", *shlex.split(command), "--output", path]
        subprocess.run(arguments, cwd=ROOT, check=True)
        with path.open() as file:
            sweeps[name] = Rows(map(with_numbers, csv.DictReader(file)))
    return sweeps


def with_numbers(row):
    return {
        key: float(text) if text[:1].isdigit() and key != "group" else text
        for key, text in row.items()
    }


def growth(rows, measure):
    """For each family: how the count grows, and how it stands to the claimed bound."""
    yield "family", "protocol", measure, "exponent", "over the bound", "in the MST step"
    for family, of_family in rows.split("family"):
        for algorithm, runs in of_family.split("algorithm"):
            sizes = [own for _, own in runs.split("nodes")]
            first, last = sizes[0], sizes[-1]
            logs = ([log2(own.mean(key)) for own in sizes[-3:]] for key in ("nodes", measure))
            over = ""
            if bound := BOUNDS.get((algorithm, measure)):
                shape = ("nodes", "links", "path_diameter")
                shares = (own.mean(measure) / bound(*map(own.mean, shape)) for own in (first, last))
                over = " → ".join(
                    f"{share:.3g}" if share >= 1 else f"{share:.2g}" for share in shares
                )
            yield (
                family if algorithm == "dst" else "",
                f"`{algorithm}`",
                f"{last.mean(measure):,.0f}",
                f"{linear_regression(*logs).slope:.2f}",
                over,
                f"{last.mean(f'mst_{measure}') / last.mean(measure):.0%}",
            )


def shapes(rows):
    yield "family", "links", "D", "S"
    for family, runs in rows.where(nodes=max(rows.values("nodes"))).split("family"):
        yield (
            family,
            *(f"{runs.mean(key):,.0f}" for key in ("links", "hop_diameter", "path_diameter")),
        )


def elkin_over_dst(rows):
    yield "family", "`dst-elkin` / `dst`", *(f"n = {size:,.0f}" for size in rows.values("nodes"))
    for family, runs in rows.split("family"):
        for measure in ("messages", "rounds"):
            counts = (
                [own.where(algorithm=name).mean(measure) for name in ("dst-elkin", "dst")]
                for _, own in runs.split("nodes")
            )
            name = family if measure == "messages" else ""
            yield name, measure, *(f"{elkin / dst:.2f}" for elkin, dst in counts)


def cost_ratios(rows):
    yield "family", "`dst`: mean", "worst", "at members", "`spt`: worst", "optimum proven"
    for family, runs in rows.split("family"):
        dst, spt = runs.where(algorithm="dst"), runs.where(algorithm="spt")
        worst = max(dst, key=lambda row: row["ratio"])
        yield (
            family,
            f"{dst.mean('ratio'):.3f}",
            f"{worst['ratio']:.3f}",
            f"{worst['members']:.0f}",
            f"{max(spt.values('ratio')):.3f}",
            f"{sum(row['best_cost'] == row['lower_bound'] for row in dst)} of {len(dst)}",
        )


def tight_cases():
    """A star of spokes that cost 1,000, whose tips are the members and form a ring at 1,999."""
    sizes, ratios = (3, 4, 8, 32, 128), []
    for members in sizes:
        graph = nx.wheel_graph(members + 1)
        for tail, head, link in graph.edges(data=True):
            link["weight"] = 1999 if tail and head else 1000
        ratios.append(treecast.solve(graph, 1, range(2, members + 1)).cost / (1000 * members))
    yield "members", *map(str, sizes)
    yield "`dst` / optimum", *(f"{ratio:.3f}" for ratio in ratios)
    yield "2(1 - 1/l)", *(f"{2 - 2 / members:.3f}" for members in sizes)


def dense_cases():
    sizes = (64, 256, 1024)
    yield "nodes", *(f"{size:,}" for size in sizes)
    for algorithm in ("dst", "dst-elkin"):
        per_link = []
        for size in sizes:
            tails, heads = np.array(np.triu_indices(size, 1), np.int32)
            costs = 100 + np.floor(np.log2(tails ^ heads))
            clique = treecast.Topology(nodes=range(size), tails=tails, heads=heads, costs=costs)
            phases = treecast.solve(clique, 0, algorithm=algorithm).phases
            per_link += [
                f"{one.messages / len(tails):.2f}" for one in phases if one.name == "merge"
            ]
        yield f"`{algorithm}`", *per_link


def over_peers(rows):
    pairs = [(name, measure) for measure in ("rounds", "messages") for name in PEER_BOUNDS]
    yield "family", *(f"{measure}, {name.split()[0]}" for name, measure in pairs)
    largest = rows.where(nodes=max(rows.values("nodes")), algorithm="dst")
    for family, runs in largest.split("family"):
        shares = (
            mean(row[measure] / PEER_BOUNDS[name][measure](SimpleNamespace(**row)) for row in runs)
            for name, measure in pairs
        )
        yield (
            family,
            *(np.format_float_positional(x, 2, fractional=False, trim="-") for x in shares),
        )


def main():
    page = PAGE.read_text(encoding="utf-8")
    sweeps = run_sweeps(page)
    tables = {
        "shapes": shapes(sweeps["growth"]),
        "rounds": growth(sweeps["growth"], "rounds"),
        "messages": growth(sweeps["growth"], "messages"),
        "dense": dense_cases(),
        "peers": over_peers(sweeps["growth"]),
        "elkin": elkin_over_dst(sweeps["elkin"]),
        "cost": cost_ratios(sweeps["cost"]),
        "tight": tight_cases(),
    }
    for name, (header, *rows) in tables.items():
        write_between_marks(PAGE, name, table(header, rows))


if __name__ == "__main__":
    main()
