import networkx as nx
import numpy as np
import pytest

import treecast
from tests.datasets import ZOO

pytestmark = pytest.mark.datasets


def ends(topology):
    names = [str(node) for node in topology.nodes]
    pairs = zip(topology.tails, topology.heads, strict=True)
    return sorted(sorted((names[tail], names[head])) for tail, head in pairs)


def test_the_zoo_reads_alike_as_gml_and_graphml():
    paths = sorted(ZOO.glob("*.gml"))
    assert paths
    for path in paths:
        twin = path.with_suffix(".graphml")
        gml, graphml = treecast.load(path), treecast.load(twin)
        graph = nx.read_graphml(twin, force_multigraph=True)
        assert [str(node) for node in gml.nodes] == graphml.nodes == list(graph), path
        assert ends(gml) == ends(graphml) == sorted(map(sorted, graph.edges())), path
        assert gml.labels == graphml.labels, path
        np.testing.assert_equal(gml.longitudes, graphml.longitudes)

        source, *receivers = sorted(max(nx.connected_components(graph), key=len))[::3]
        for weight in {"hops", "hops" if gml.longitudes is None else "distance"}:
            one, other = (
                treecast.solve(
                    treecast.load(file, weight=weight, default_cost=100), source, receivers
                )
                for file in (path, twin)
            )
            assert one.cost == other.cost, path
