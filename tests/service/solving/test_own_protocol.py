"""A user's tree protocol runs wherever a built-in one does, but no request can name its module."""

import sys

import networkx as nx
import pytest

import treecast
from examples import flood_and_prune
from tests.graphs import assert_is_tree_of, random_group, random_multigraph
from treecast_emulator import registry

MODULE = "examples.flood_and_prune"


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package beside Treecast, with one good entry point, a broken one and a taken name."""
    (record := tmp_path / "site" / "flooding-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text("Name: flooding\nVersion: 1\n")
    (record / "entry_points.txt").write_text(
        f"[treecast.protocols]\nflood = {MODULE}\nbroken = no_such_module\ndst = {MODULE}:run\n"
    )
    monkeypatch.syspath_prepend(record.parent)
    registry._installed.cache_clear()
    yield
    registry._installed.cache_clear()


@pytest.mark.parametrize("algorithm", [MODULE, f"{MODULE}:run", flood_and_prune.run])
def test_it_is_named_by_module_or_given_as_a_function(algorithm):
    for seed in range(10):
        graph = random_multigraph(seed)
        source, receivers = random_group(graph, seed)
        tree = treecast.solve(graph, source, receivers, algorithm, interpreted=True)
        assert_is_tree_of(tree, graph, [source, *receivers])
        assert tree.messages == 2 * (graph.number_of_edges() - nx.number_of_selfloops(graph))
        assert tree.algorithm.startswith(MODULE)


def leave_no_tree(fabric):
    pass


def leave_a_port_too_many(fabric):
    fabric.assign(toward_source=5)


def flood_after_a_global_test(fabric):
    try:
        fabric.agreed("id")
    except Exception:
        flood_and_prune.run(fabric)


@pytest.mark.parametrize(
    ("algorithm", "error", "cause"),
    [
        ("no.such_module", treecast.InvalidInputError, "cannot be loaded: No module named 'no'"),
        ("examples.luby_mis", treecast.InvalidInputError, "nor a module with a `run"),
        (leave_no_tree, treecast.VerificationError, "hold no tree: .* 'toward_source'"),
        (leave_a_port_too_many, treecast.VerificationError, "node 0 holds a port that it lacks"),
    ],
)
def test_a_faulty_one_is_told_why(algorithm, error, cause):
    with pytest.raises(error, match=cause):
        treecast.solve(nx.path_graph(3), 0, [2], algorithm)


def test_a_free_barrier_shows_in_the_trees_notes():
    tree = treecast.solve(
        nx.path_graph(3), 0, [2], flood_after_a_global_test, delays="random", interpreted=True
    )
    assert tree.notes == (
        "the counts rest on a free barrier: the error of agreed('id') was caught",
    )


@pytest.mark.usefixtures("installed")
def test_a_server_runs_what_is_installed_beside_it_and_imports_nothing_for_a_request(client):
    graph = nx.path_graph(3)
    assert client.solve(graph, 0, [2], algorithm="flood").messages == 4
    assert client.solve(graph, 0, [2], algorithm="dst").phases[0].name == "bfs"
    listed = {one.name: one.messages for one in client.list_algorithms()}
    assert (listed.keys() - registry.BUILT_IN.keys(), listed["flood"]) == ({"flood"}, "2m")

    treecast.solve(graph, 0, [2], MODULE, interpreted=True)
    for name in (MODULE, "this.s", "broken"):
        with pytest.raises(treecast.InvalidInputError, match="there is no algorithm"):
            client.solve(graph, 0, [2], algorithm=name)
    assert "this" not in sys.modules
