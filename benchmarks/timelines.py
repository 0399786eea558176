"""The strategies of a timeline side by side: single failures, churn, and growing networks."""

import random
import tempfile
from dataclasses import replace
from statistics import fmean, median

import networkx as nx
import numpy as np

import treecast
from benchmarks.support import as_graph, table
from tests.servers import running
from tests.service.timelines.test_fairness import costs_on_a_server
from treecast import generators
from treecast.formats.graphs import from_networkx
from treecast.options import Control
from treecast.timelines.options import RANDOM_KINDS, TimelineOptions
from treecast.timelines.playing import Player
from treecast.timelines.result import kind_of, summarize
from treecast.timelines.script import ResolvedEvent

BACKBONES = (
    *("sndlib/abilene", "sndlib/geant", "sndlib/cost266", "sndlib/janos-us-ca"),
    *("sndlib/germany50", "topozoo/TataNld"),
)
GROUPS = 3
FAILURES = 8
DATA_CENTRE_DELAY_MS = 0.005


def networks():
    for key in BACKBONES:
        yield key.partition("/")[2], treecast.load(f"topohub:{key}")
    for name, made in (
        ("fat tree", generators.fat_tree(8)),
        ("leaf-spine", generators.leaf_spine(48, 4)),
    ):
        yield name, replace(made, delays_ms=np.full(len(made.tails), DATA_CENTRE_DELAY_MS))


def groups(topology):
    """In a data centre the members are at the edge."""
    edge = [node for node in topology.nodes if str(node).startswith(("leaf", "edge"))]
    for seed in range(GROUPS):
        count = 1 + len(topology.nodes) // 4
        source, *receivers = random.Random(seed).sample(edge or list(topology.nodes), count)
        yield source, receivers


def contenders(topology):
    reach = nx.eccentricity(as_graph(topology, topology.delays_ms), weight="weight")
    # Of equal seats take the last: trees take the first spine, which then could not fail.
    reach = dict(reversed(reach.items()))
    return {
        "`dst-live`": {},
        "`pim`": {"strategy": "pim"},
        "`controller`, central": {
            "strategy": "controller",
            "controller": min(reach, key=reach.get),
        },
        "`controller`, remote": {"strategy": "controller", "controller": max(reach, key=reach.get)},
        "`rerun` `dst-ghs`": {"strategy": "rerun", "algorithm": "dst-ghs"},
        "`rerun` `dst-cells`": {"strategy": "rerun"},
    }


def single_failures(topology, options, kind):
    """A step for each of some links or inner nodes of the strategy's own first tree.

    Failures that split the network are left out, and so is that of the controller's own node.
    """
    for source, receivers in groups(topology):
        links = treecast.emulate(topology, source, receivers, [], **options).initial.links
        targets = [{"index": link.index} for link in links]
        if kind == "node_down":
            spared = source, options.get("controller")
            targets = list(dict.fromkeys(one.parent for one in links if one.parent not in spared))
        for target in random.Random(0).sample(targets, min(len(targets), FAILURES)):
            events = [{kind: target}]
            (step,) = treecast.emulate(topology, source, receivers, events, **options).steps
            if not step.unreached:
                yield step


def failure_tables(kind):
    outages, messages = [], []
    for name, topology in networks():
        label, options = f"{name} ({len(topology.nodes)})", contenders(topology)
        runs = [list(single_failures(topology, each, kind)) for each in options.values()]
        times = [[step.outage_ms for step in steps] for steps in runs]
        form = ",.0f" if topology.delays_ms.max() > DATA_CENTRE_DELAY_MS else ".1f"
        outages.append([label, *(f"{median(one):{form}} / {max(one):{form}}" for one in times)])
        counts = [[step.messages + step.overhead_messages for step in steps] for steps in runs]
        messages.append([label, *(f"{median(each):,.0f}" for each in counts)])
    return "\n\n".join(
        [
            table(["Outage, ms: median / longest", *options], outages),
            table(["Messages: median", *options], messages),
        ]
    )


def failures():
    return failure_tables("link_down")


def node_failures():
    return failure_tables("node_down")


def churn():
    runs = {}
    for key in BACKBONES:
        topology = treecast.load(f"topohub:{key}")
        for (seed, group), gap_ms in zip(
            enumerate(groups(topology)), (None, None, 100), strict=True
        ):
            events = treecast.random_events(topology, *group, 60, seed=seed, gap_ms=gap_ms)
            for name, options in contenders(topology).items():
                summary = summarize(treecast.emulate(topology, *group, events, **options))
                runs.setdefault(gap_ms, {}).setdefault(name, []).append(summary)

    def row(name, runs):
        ratios, events = [run["cost_ratio"] for run in runs], sum(run["events"] for run in runs)
        return [
            name,
            f"{fmean(ratios):.3f} / {max(ratios):.3f}",
            f"{fmean(run['mean_dark_ms'] for run in runs):,.0f}",
            f"{sum(run['messages'] + run['overhead_messages'] for run in runs) / events:,.0f}",
            f"{sum(run['links_changed'] for run in runs) / events:.1f}",
        ]

    header = ["Cost over a fresh tree's: mean / worst run", "Dark time of a receiver, ms"]
    header += ["Messages per event", "Links changed per event"]
    return "\n\n".join(
        table([title, *header], [row(*each) for each in runs[gap_ms].items()])
        for gap_ms, title in ((None, "One event at a time"), (100, "Events 100 ms apart"))
    )


def local_event(side, dear):
    """A link fails between a source and its receiver, in the middle of a grid of unit costs."""
    graph, middle = nx.grid_2d_graph(side, side), side // 2
    nx.set_edge_attributes(graph, 1, "weight")
    source, between, receiver = ((middle, middle + step) for step in (-2, -1, 0))
    if dear:
        graph.add_edge(receiver, (0, 0), weight=65535)
    numbers = {node: number for number, node in enumerate(graph)}
    events = [{"link_down": {"tail": numbers[between], "head": numbers[receiver]}}]
    group = numbers[source], [numbers[receiver]]
    return treecast.emulate(nx.relabel_nodes(graph, numbers), *group, events).messages


def spine_failure(leaves, strategy):
    """Every leaf is a member, and the spine that feeds them fails."""
    topology = generators.leaf_spine(leaves, 4)
    group = "leaf0", [f"leaf{number}" for number in range(1, leaves)]
    spine = treecast.emulate(topology, *group, [], strategy).initial.links[0].child
    return treecast.emulate(topology, *group, [{"node_down": spine}], strategy).messages


def ring_failure(nodes, strategy):
    """The stream has to go the other way round."""
    events = [{"link_down": {"tail": 0, "head": 1}}]
    return treecast.emulate(nx.cycle_graph(nodes), 0, [nodes // 4], events, strategy).messages


def scaling():
    cases = [
        ("A local failure on a grid, `dst-live`", local_event, False, (10, 100)),
        ("The same, beside a link of cost 65,535", local_event, True, (10, 100)),
    ]
    for title, count in (("A spine fails", spine_failure), ("A ring breaks", ring_failure)):
        sizes = (100, 400) if count is spine_failure else (50, 200)
        cases += [(f"{title}, `{s}`", count, s, sizes) for s in ("dst-live", "controller", "pim")]
    rows = []
    for title, count, variant, sizes in cases:
        small, large = (count(size, variant) for size in sizes)
        shown = [size * size if count is local_event else size for size in sizes]
        unit = "leaves" if count is spine_failure else "nodes"
        figures = f"{small:,}", f"{large:,}", f"{large / small:.1f}"
        rows.append([title, f"{shown[0]:,} and {shown[1]:,} {unit}", *figures])
    return table(["Messages", "Sizes", "Small", "Large", "Growth"], rows)


def planner():
    rows, kinds = [], RANDOM_KINDS
    with tempfile.TemporaryDirectory() as folder, running(f"sqlite:///{folder}/db") as (_, client):
        for key in BACKBONES[1:5]:
            name, topology = key.partition("/")[2], treecast.load(f"topohub:{key}")
            group = next(groups(topology))
            events = treecast.random_events(topology, *group, 40, kinds=kinds)
            real = fmean(costs_on_a_server(client, topology, *group, events, name))
            steps = treecast.emulate(topology, *group, events, "controller").steps
            emulated = fmean(step.cost for step in steps)
            rows.append([name, f"{real:,.0f}", f"{emulated:,.0f}", f"{emulated / real - 1:+.1%}"])
    return table(["Mean cost", "A real server", "`controller`", "Difference"], rows)


def grid_timeline(seed, strategy):
    """Each failure strikes the strategy's own tree, so the events are chosen as it plays."""
    draws = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(70, 70))
    nx.set_edge_attributes(graph, {ends: draws.randint(1, 100) for ends in graph.edges}, "weight")
    source, *receivers = draws.sample(range(len(graph)), 61)
    options = TimelineOptions(strategy=strategy)
    player = Player(from_networkx(graph, "weight", None), source, receivers, [], options, Control())
    player.set_up()
    for kind in draws.sample(["join", "leave", "link_down"], 120, counts=[40] * 3):
        members, links = player.network.members, player.wait().links
        if kind == "link_down":
            player.play(ResolvedEvent({kind: {}}, "link", draws.choice(links).index, False))
        else:
            nodes = set(graph) - members - {source} if kind == "join" else members
            player.play(
                ResolvedEvent({kind: {}}, "member", draws.choice(sorted(nodes)), kind == "join")
            )
    return player.finish()


def grid():
    rows = []
    for strategy in ("dst-live", "controller", "pim"):
        timeline = grid_timeline(0, strategy)
        shares = [step.messages / step.fresh_messages for step in timeline.steps]
        failed = [s for s in timeline.steps if kind_of(s.event) == "link_down" and not s.unreached]
        rows.append(
            [
                *(f"`{strategy}`", f"{timeline.cost_ratio:.3f}"),
                f"{median(shares):.2%} / {fmean(shares):.2%} / {max(shares):.1%}",
                f"{median(step.outage_ms for step in failed):.0f}",
            ]
        )
    header = ["Cost over a fresh tree's", "Messages: median / mean / most", "Median outage, ms"]
    return table(["", *header], rows)
