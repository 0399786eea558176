"""The replay against the trace, the tree and networkx."""

import csv
import io
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest

import treecast
from tests.graphs import random_group, random_multigraph
from tests.service.report.pages import ABILENE, data_of, pairs, report, state_after, styled
from treecast import generators
from treecast.formats.graphs import from_networkx
from treecast.options import Options
from treecast.report import drawing, recording
from treecast.report.page import make_page
from treecast.report.phases import STORIES
from treecast.solving import steering
from treecast_emulator.registry import PROTOCOLS


def random_case(seed):
    graph = random_multigraph(seed)
    members = random_group(graph, seed)
    return graph, from_networkx(graph, "weight", None), *members


def ends_of(links):
    return {frozenset((str(link.parent), str(link.child))) for link in links}


def grid():
    return generators.with_terminals(generators.grid(12, 12, max_cost=9), 9)


@pytest.mark.parametrize("algorithm", PROTOCOLS)
def test_the_messages_alone_give_the_protocols_tree(algorithm):
    cases = [random_case(seed)[1:] for seed in range(15)] + [(grid(), 0, None)]
    for case in cases:
        tree, page = report(*case, algorithm=algorithm)
        data = data_of(page.html)
        assert sum(step["messages"] for step in data["steps"]) == tree.messages
        assert {phase.name for phase in tree.phases} <= STORIES.keys()
        if tree.links:
            # Joins keep only the bridges and the links that they cross, which may be none.
            kept = () if tree.phases[-1].name == "join" else ("JOINED",)
            built = styled(state_after(data)[1], "BRIDGE", "STREAM", *kept)
            assert built == ends_of(tree.overlay.links if tree.overlay else tree.links)
        rounds = [number for _, first, last in data["spans"] for number in range(first, last + 1)]
        assert rounds == list(range(1, tree.rounds + 1))
        for step in data["steps"]:
            (phase,) = (
                name for name, first, last in data["spans"] if first <= step["last"] <= last
            )
            assert phase == step["phase"]


@pytest.mark.parametrize(
    ("side", "max_cost", "seeds", "pruned"),
    [(9, 9, (16, 0), 0), (12, 1, (130, 130), 1)],
    ids=["a late report crosses a new link", "a branch leads only to a waypoint"],
)
def test_sphs_last_tree_is_what_is_left(side, max_cost, seeds, pruned):
    topology = generators.grid(side, side, max_cost=max_cost, seed=seeds[0])
    topology = generators.with_terminals(topology, 9, seed=seeds[1])
    tree, page = report(topology, None, None, algorithm="sph")
    styles = state_after(data_of(page.html))[1]
    assert styled(styles, "STREAM") == ends_of(tree.links)
    assert len(styled(styles, "PRUNED")) == pruned


@pytest.mark.parametrize("algorithm", ["dst", "dst-cells", "dst-ghs"])
def test_the_bfs_tree_and_the_cells_are_the_true_ones(algorithm):
    for seed in range(15):
        graph, topology, source, receivers = random_case(seed)
        tree, page = report(topology, source, receivers, algorithm=algorithm)
        if not tree.links:
            continue
        graph, data = nx.relabel_nodes(graph, str), data_of(page.html)
        if not PROTOCOLS[algorithm].asynchronous:
            bfs = nx.Graph(map(tuple, styled(state_after(data, "bfs")[1], "SCAFFOLD")))
            assert nx.is_tree(bfs)
            hops = nx.single_source_shortest_path_length
            assert hops(bfs, str(source)) == hops(graph, str(source))

        cells, styles = state_after(data, "spf")
        members = {str(node) for node in (source, *receivers)}
        nearest = nx.multi_source_dijkstra_path_length(graph, members)
        paths = styled(styles, "PATH")
        forest = nx.subgraph_view(graph, filter_edge=lambda u, v, _, own=paths: {u, v} in own)
        assert len(paths) == len(nearest) - len(members)
        ids, steps = data["nodes"]["ids"], data["steps"]
        assert paths == {
            frozenset(ids[end] for end in ends)
            for step in steps
            for ends, payload in zip(pairs(step["shown"]), step["payloads"], strict=True)
            if payload.startswith("cell_of_child")
        }
        for node, distance in nearest.items():
            assert cells[node] in members
            assert nx.dijkstra_path_length(forest, cells[node], node) == pytest.approx(distance)


def test_fragments_are_the_components_of_the_joined_links():
    groups, styles = state_after(data_of(report(grid())[1].html), "merge")
    fragments = list(nx.connected_components(nx.Graph(map(tuple, styled(styles, "JOINED")))))
    assert len(fragments) == len(set(groups.values())) > 1
    assert all(len({groups[node] for node in fragment}) == 1 for fragment in fragments)


def test_a_small_run_holds_every_message_of_its_trace():
    data = data_of(report(*ABILENE)[1].html)
    treecast.solve(treecast.load(ABILENE[0]), *ABILENE[1:], trace=(trace := io.StringIO()))
    columns = ("round", "phase", "sender", "receiver", "payload")
    traced = [
        [row[name] for name in columns] for row in csv.DictReader(trace.getvalue().split("\n"))
    ]
    ids = data["nodes"]["ids"]
    assert traced == [
        [str(step["first"]), step["phase"], ids[sender], ids[receiver], payload]
        for step in data["steps"]
        for (sender, receiver), payload in zip(pairs(step["shown"]), step["payloads"], strict=True)
    ]
    assert data["omissions"] == []


def test_a_summary_keeps_counts_and_states_exact(monkeypatch):
    tree, page = report(grid())
    monkeypatch.setattr(recording, "MAX_MESSAGES_IN_FULL", 100)
    monkeypatch.setattr(recording, "MAX_SINGLE_ROUNDS", 100)
    monkeypatch.setattr(recording, "_STEPS_PER_PHASE", 20)
    monkeypatch.setattr(recording, "_MOST_SHOWN", 500)
    full, brief = data_of(page.html), data_of(report(grid())[1].html)
    assert len(brief["steps"]) <= 20 * len(tree.phases)
    assert 0 < sum(len(pairs(step["shown"])) for step in brief["steps"]) <= 500
    assert "in merge" in brief["omissions"][0]
    assert "at most" in brief["omissions"][1]
    counts = Counter()
    for step in brief["steps"]:
        counts[step["phase"]] += step["messages"]
        within = [one for one in full["steps"] if step["first"] <= one["first"] <= step["last"]]
        assert step["peak"] == max(one["messages"] for one in within)
    assert counts == {phase.name: phase.messages for phase in tree.phases}
    assert max(brief["lines"]["loads"]) == tree.busiest_link.messages
    for phase in counts:
        assert state_after(brief, phase) == state_after(full, phase)


@pytest.mark.parametrize(
    "options",
    [
        {"avoid_nodes": ("Denver",), "avoid_links": (("Atlanta", "Washington DC"),)},
        {"delays": "random", "seed": 7},
        {"algorithm": "dst-ghs", "delays": "random", "seed": 7},
        {"algorithm": "clique-mst", "links_per_message": 2},
        {"max_delay_ms": 24},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_run_is_repeated_with_its_own_options(options):
    tree, page = report(*ABILENE, **options)
    data = data_of(page.html)
    assert sum(step["messages"] for step in data["steps"]) == tree.messages
    assert bool(data["tree"]["dropped"]) == ("max_delay_ms" in options)
    assert (data["links"]["allowed"] or []).count(0) == 4 * ("avoid_nodes" in options)


def test_another_run_is_never_passed_off_as_this_one():
    topology = grid()
    tree = treecast.solve(topology)
    first, *rest = tree.phases
    older = replace(tree, phases=(replace(first, messages=first.messages + 1), *rest))
    page = make_page(topology, older, Options())
    assert data_of(page.html)["steps"] == []
    assert "Another version" in page.omissions[0]


def test_a_steered_run_has_no_replay():
    tree, _ = report(topology := grid())
    page = make_page(topology, replace(tree, notes=(steering.NOTE,)), Options())
    assert data_of(page.html)["steps"] == []
    assert "raised on busy links" in page.omissions[0]


def test_what_is_too_large_is_left_out_and_said(monkeypatch):
    monkeypatch.setattr(recording, "MAX_MESSAGES", 1000)
    monkeypatch.setattr(drawing, "MAX_SPARE_LINES", 10)
    tree, page = report(grid())
    data = data_of(page.html)
    assert data["steps"] == []
    assert len(data["lines"]["loads"]) == len(tree.links) + 10
    assert page.omissions == [
        "There is no replay: the run has more than 1,000 messages.",
        f"{264 - len(tree.links) - 10} links outside the tree are not drawn.",
    ]
    for most, words in ((100, "those of the tree"), (10, "those nearest the source")):
        monkeypatch.setattr(drawing, "MAX_NODES", most)
        data = data_of(report(grid())[1].html)
        ids = data["nodes"]["ids"]
        drawn = [(int(ids[one]), int(ids[other])) for one, other in pairs(data["tree"]["branches"])]
        assert drawn == [(link.parent, link.child) for link in tree.links[: most - 1]]
        assert words in data["omissions"][1]
