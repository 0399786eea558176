import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from treecast import InvalidInputError, Topology
from treecast import tree as model
from treecast.client.options import OptionArguments
from treecast.options import Options
from treecast.topology import AccessPort
from treecast.v1 import tree_pb2
from treecast.v1.graph_pb2 import Graph
from treecast.v1.tree_service_pb2 import Run
from treecast.wire import parts
from treecast.wire.graphs import complete_graph, decode_graph, encode_graph
from treecast.wire.options import decode_options, encode_options
from treecast.wire.trees import decode_tree, encode_tree

OPTIONS = Options(
    algorithm="spt",
    symmetrize="mean",
    delays="random",
    loss=0.25,
    seed=-3,
    links_per_message=4,
    max_rounds=0,
    max_messages=2**40,
    refine=True,
    effort=0.0,
    max_delay_ms=2.5,
    min_capacity_mbps=10.0,
    avoid_nodes=("a",),
    avoid_links=(("b", "c"),),
)
TREE = model.Tree(
    algorithm="dst",
    source="s",
    receivers=("r",),
    links=(model.TreeLink("s", "m", 0.1, 3, "", 0, 2, 0.0), model.TreeLink("m", "r", 0.0, 0)),
    cost=0.1,
    protocol_cost=0.3,
    phases=(model.Phase("bfs", 1, 2**40, 3),),
    busiest_link=model.LinkLoad("s", "m", 4),
    timing=model.Timing(0.0, 0, 0, 1, 2, 3),
    overlay=model.Overlay(0.0, (model.OverlayLink("s", "r", 0.1, ("s", "m", "r")),)),
    deliveries=(model.Delivery("r", 2, None),),
    shortest_path_tree_cost=0.0,
    lower_bound=0.0,
    proven_optimal=True,
    notes=("note",),
)


@pytest.mark.parametrize(
    ("value", "encode", "decode"),
    [(OPTIONS, encode_options, decode_options), (TREE, encode_tree, decode_tree)],
)
def test_every_field_crosses_the_wire(value, encode, decode):
    at_default = [f.name for f in dataclasses.fields(value) if getattr(value, f.name) == f.default]
    assert at_default == [], "give the new field a value in this test"
    assert decode(encode(value)) == value


def test_an_empty_message_means_the_default_options():
    assert decode_options(tree_pb2.Options()) == Options()


def test_the_client_takes_every_option():
    assert set(OptionArguments.__annotations__) == {f.name for f in dataclasses.fields(Options)}


@st.composite
def topologies(draw):
    nodes = draw(st.lists(st.text(min_size=1, max_size=3), min_size=1, max_size=5, unique=True))
    count = draw(st.integers(1, 6))

    def column(values, size=count):
        return draw(st.lists(values, min_size=size, max_size=size))

    ends, costs = st.integers(0, len(nodes) - 1), st.floats(0, 1e12)
    measures = costs | st.just(math.nan)
    delays, capacities = np.array(column(measures)), np.array(column(measures))
    hosts = column(st.booleans(), len(nodes))
    named = (AccessPort(77, "eth7"), AccessPort(78, "", 0))
    return Topology(
        nodes=nodes,
        tails=np.array(column(ends), np.int32),
        heads=np.array(column(ends), np.int32),
        costs=np.array(column(costs)),
        reverse_costs=np.array(column(measures)),
        keys=column(st.none() | st.text(max_size=2)),
        reverse_keys=column(st.none() | st.text(max_size=2)),
        tail_ports=np.array(column(st.integers(-1, 3) | st.integers(100, 2**32 - 1))),
        head_ports=np.array(column(st.integers(-1, 3))),
        delays_ms=delays,
        capacities_mbps=capacities,
        tail_interfaces=column(st.none() | st.text(max_size=2)),
        head_interfaces=column(st.none() | st.text(max_size=2)),
        reverse_delays_ms=np.where(np.isnan(delays), np.nan, column(costs)),
        reverse_capacities_mbps=np.where(np.isnan(capacities), np.nan, column(costs)),
        down_links=np.array(column(st.booleans())),
        down_nodes=np.array(column(st.booleans(), len(nodes))),
        hosts=np.array(hosts),
        access_ports=None if all(hosts) else [() if host else named for host in hosts],
        labels=column(st.text(max_size=2), len(nodes)),
        longitudes=np.array(column(measures, len(nodes))),
        latitudes=np.array(column(measures, len(nodes))),
        terminals=nodes[::-2],
    )


@settings(max_examples=30, derandomize=True, deadline=None)
@given(topologies())
def test_a_topology_crosses_the_wire(topology):
    back = decode_graph(Graph.FromString(encode_graph(topology).SerializeToString()))
    blanks = {"reverse_costs": topology.costs, "tail_ports": -1, "head_ports": -1, "labels": ""}
    blanks |= dict.fromkeys(("keys", "reverse_keys", "tail_interfaces", "head_interfaces"))
    blanks |= dict.fromkeys(("down_links", "down_nodes", "hosts"), False)
    blanks["reverse_delays_ms"] = topology.delays_ms
    blanks["reverse_capacities_mbps"] = topology.capacities_mbps
    for field in dataclasses.fields(Topology):
        sent, received = getattr(topology, field.name), getattr(back, field.name)
        if received is None and sent is not None:
            received = np.broadcast_to(blanks.get(field.name, math.nan), len(sent)).tolist()
        np.testing.assert_equal(received, sent, field.name)


LINK = {"tail": "a", "head": "b", "cost": 1}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"links": [LINK, {"tail": "b", "head": "c"}]}, "no cost: 'b' - 'c'"),
        ({"links": [LINK | {"cost": -1}]}, "'a' - 'b' has the cost -1"),
        ({"links": [LINK | {"cost": math.nan}]}, "has the cost nan"),
        ({"links": [LINK | {"reverse_cost": math.nan}]}, "reverse_cost nan"),
        ({"links": [LINK | {"reverse_cost": 2, "one_way": True}]}, "one_way but"),
        ({"links": [LINK | {"delay_ms": -2}]}, "delay_ms -2"),
        ({"links": [LINK | {"head": ""}]}, "empty ID"),
        ({"links": [LINK], "nodes": [{"id": "a"}]}, "names 'b'"),
        ({"links": [LINK], "terminals": ["z"]}, "names 'z'"),
        ({"nodes": [{"id": "a"}, {"id": "a"}]}, "these do not: 'a'"),
    ],
)
def test_a_bad_graph_is_refused_by_name(fields, message):
    def check(graph):
        complete_graph(graph)
        decode_graph(graph)

    with pytest.raises(InvalidInputError, match=message):
        check(Graph(**fields))


def test_parts_fit_and_merge_to_the_whole(monkeypatch):
    monkeypatch.setattr(parts, "MAX_BYTES", 200)
    tree = dataclasses.replace(TREE, links=TREE.links * 50, receivers=("é" * 20,) * 50)
    run = Run(name="runs/1", tree=encode_tree(tree), options=encode_options(OPTIONS))
    pieces = list(parts.split(run))
    assert max(piece.ByteSize() for piece in pieces) <= 210
    assert parts.merge(pieces) == run
