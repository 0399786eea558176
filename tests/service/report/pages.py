"""Making reports for tests, and reading their data back."""

import json
import re

import networkx as nx

import treecast
from treecast.formats.graphs import from_networkx
from treecast.options import Options
from treecast.report.page import make_page

ABILENE = ("topohub:topozoo/Abilene", "Seattle", ["New York", "Houston", "Los Angeles"])
HOSTILE = [
    "</script><script>window.broken = 1</script>",
    '"><img src=x onerror="window.broken = 1">',
    "<!-- <script>",
    "${data} $script `x` \\u003c",
    "&lt;b&gt; ]]> ' \u2028",
    "=1+1,\r\n\x00\x1b[31m",
    "__proto__",
    "\u202eمرحب 東京 🙂",
    "long " * 2000,
]


def hostile_ring():
    graph = nx.cycle_graph(HOSTILE)
    graph.name = "</title>" + HOSTILE[0]
    return from_networkx(graph, None, None)


def report(topology, source=None, receivers=None, **options):
    """The tree and its page."""
    topology = treecast.load(topology) if isinstance(topology, str) else topology
    tree = treecast.solve(topology, source, receivers, **options)
    return tree, make_page(topology, tree, Options(**options))


def data_of(html):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', html, re.DOTALL)[1])


def pairs(flat):
    return list(zip(flat[::2], flat[1::2], strict=True))


def state_after(data, phase=None):
    """By IDs, each node's group and each line's style, when this phase or the run is over."""
    ids, lines = data["nodes"]["ids"], pairs(data["lines"]["ends"])
    names = {number: name for name, number in data["styles"].items()}
    last = max(at for at, step in enumerate(data["steps"]) if phase in (step["phase"], None))
    groups, styles = {}, {}
    for step in data["steps"][: last + 1]:
        groups |= {ids[node]: group >= 0 and ids[group] for node, group in pairs(step["groups"])}
        for line, style in pairs(step["styles"]):
            styles[frozenset(ids[end] for end in lines[line])] = names[style]
    return groups, styles


def styled(styles, *wanted):
    return {ends for ends, style in styles.items() if style in wanted}
