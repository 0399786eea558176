"""Seeded networks, and answers for them that owe nothing to Treecast."""

import itertools
import random

import networkx as nx

from treecast_emulator.network import BARRED, Network

COST_RANGES = [(0, 1), (1, 1), (0, 3), (1, 10), (1, 1000)]


def random_multigraph(seed, largest=40):
    """Connected, with ties, zero costs, parallel links and self-loops; from a path to dense."""
    rng = random.Random(seed)
    count = rng.randint(2, largest)
    order = rng.sample(range(count), count)
    reach, costs = rng.choice([1, 3, count]), rng.choice(COST_RANGES)
    pairs = [(order[i], order[rng.randrange(max(0, i - reach), i)]) for i in range(1, count)]
    extra = rng.choice([0, 2, count, 4 * count])
    pairs += [(rng.randrange(count), rng.randrange(count)) for _ in range(extra)]
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(count))
    graph.add_weighted_edges_from((*pair, rng.randint(*costs)) for pair in pairs)
    return graph


def random_group(graph, seed, most=None):
    """A source and its receivers."""
    rng = random.Random(seed)
    count = len(graph)
    size = min(rng.choice([2, 3, 5, count // 2 + 1, count]), count, most or count)
    source, *receivers = rng.sample(sorted(graph), size)
    return source, receivers


def weighted(graph, seed=0, costs=(1, 100)):
    rng = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(graph)
    for _, _, attributes in graph.edges(data=True):
        attributes["weight"] = rng.randint(*costs)
    return graph


def as_network(graph):
    """Of a graph on the nodes 0 to n - 1. Each arc of a digraph becomes a one-way link."""
    links = list(graph.edges(data="weight"))
    tails, heads, costs = zip(*links, strict=True) if links else ((), (), ())
    back = [BARRED] * len(links) if graph.is_directed() else None
    return Network.from_links(len(graph), tails, heads, costs, back)


def mst_cost(graph):
    return nx.minimum_spanning_tree(graph).size("weight")


def distance_graph(graph, members):
    closure = nx.Graph()
    closure.add_nodes_from(members)
    for index, member in enumerate(members):
        distances = nx.single_source_dijkstra_path_length(graph, member)
        closure.add_weighted_edges_from((member, to, distances[to]) for to in members[:index])
    return closure


def steiner_optimum(graph, members):
    """By trying every set of other nodes."""
    others = [node for node in graph if node not in members]
    subgraphs = (
        graph.subgraph([*members, *chosen]).copy()
        for size in range(len(others) + 1)
        for chosen in itertools.combinations(others, size)
    )
    return min(mst_cost(subgraph) for subgraph in subgraphs if nx.is_connected(subgraph))


def arborescence_cost(digraph, root):
    """Edmonds's, on what the root reaches.

    It goes by `maximum_branching`, since `minimum_spanning_arborescence` refuses some digraphs
    that have one.
    """
    reached = nx.descendants(digraph, root)
    arcs = sorted(digraph.edges(data="weight"), key=lambda arc: -arc[2])
    large = 1 + sum(cost for _, _, cost in arcs)
    flipped = nx.DiGraph()
    flipped.add_weighted_edges_from(
        (tail, head, large - cost)
        for tail, head, cost in arcs
        if tail != head and head in reached and (tail in reached or tail == root)
    )
    branching = nx.maximum_branching(flipped)
    assert branching.number_of_edges() == len(reached)
    return sum(large - weight for _, _, weight in branching.edges(data="weight"))


def assert_is_tree_of(tree, graph, members):
    """On the graph's own links at their own costs, reaching all members, with no other leaf."""
    shape = tree.to_networkx()
    assert nx.is_arborescence(shape)
    assert shape.number_of_edges() == len(tree.links)
    assert shape.in_degree(tree.source) == 0
    assert {node for node, degree in shape.out_degree if degree == 0} <= set(members) <= set(shape)
    for link in tree.links:
        ends = (link.parent, link.child, link.key)[: 2 + graph.is_multigraph()]
        assert graph.edges[ends]["weight"] == link.cost
    assert abs(tree.cost - sum(link.cost for link in tree.links)) <= 1e-9 * tree.cost
