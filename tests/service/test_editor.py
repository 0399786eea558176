"""A stored topology and a timeline give events one meaning, that of a plain model of the graph."""

import random

import networkx as nx
import pytest

import treecast
from tests.servers import ring
from treecast.app.topologies.editing import patch_for
from treecast.client.topologies import as_topology, change_messages
from treecast.wire.graphs import encode_graph
from treecast.wire.ports import assign_ports
from treecast.wire.snapshots import decode_snapshot, encode_snapshot, patch_snapshot


def stored_after(graph, events):
    message = encode_graph(as_topology(graph, "weight", None))
    assign_ports(message.links)
    snapshot = decode_snapshot(message)
    patch, _ = patch_for(snapshot, 0, change_messages(events), lambda _node: ())
    return encode_snapshot(patch_snapshot(snapshot, patch))


def emulated(graph, events, strategy="pim"):
    return treecast.emulate(graph, "a", ["d"], events, strategy)


def random_events(rng, model):
    """Events that are valid for `model`, which they change."""
    for _ in range(12):
        absent = sorted(set("bcdefxy") - set(model))
        apart = sorted(map(sorted, nx.non_edges(model)))
        kind = rng.choice(["add_node", "remove_node", "add_link", "add_link", "set_cost"])
        if kind == "add_node" and absent:
            model.add_node(node := rng.choice(absent))
            yield {kind: {"id": node}}
        elif kind == "remove_node" and len(model) > 2:
            model.remove_node(node := rng.choice(sorted(set(model) - {"a"})))
            yield {kind: node}
        elif kind == "add_link" and apart:
            (tail, head), cost = rng.choice(apart), rng.randint(1, 9)
            model.add_edge(tail, head, weight=cost)
            yield {kind: {"tail": tail, "head": head, "cost": cost}}
        elif model.edges:
            (head, tail), cost = rng.choice(sorted(model.edges)), rng.randint(1, 9)
            model.add_edge(tail, head, weight=cost)
            yield {"set_cost": {"link": {"tail": tail, "head": head}, "cost": cost}}


@pytest.mark.parametrize("seed", range(40))
def test_both_end_with_the_models_graph(seed):
    events = list(random_events(random.Random(seed), model := ring()))
    stored = stored_after(ring(), events)
    assert {node.id for node in stored.nodes} == set(model)
    assert {frozenset((link.tail, link.head)): link.cost for link in stored.links} == {
        frozenset(ends): cost for *ends, cost in model.edges(data="weight")
    }
    last = emulated(ring(), events).steps[-1]
    distances = nx.single_source_dijkstra_path_length(model, "a")
    assert last.cost == last.fresh_cost == distances.get("d", 0)


@pytest.mark.parametrize("strategy", ["dst-live", "rerun", "controller", "pim"])
def test_a_node_that_is_added_again_is_a_member_and_has_no_links(strategy):
    link = {"tail": "a", "head": "d", "cost": 9}
    events = [{"remove_node": "d"}, {"add_node": {"id": "d"}}, {"add_link": link}]
    steps = emulated(ring(), events, strategy).steps
    assert [(step.cost, step.unreached) for step in steps] == [(0, ()), (0, ("d",)), (9, ())]


@pytest.mark.parametrize("apply", [stored_after, emulated])
@pytest.mark.parametrize(
    ("end", "name"), [({"tail_port": 0}, "0"), ({"tail_interface": "eth1"}, "'eth1'")]
)
def test_a_port_takes_one_link_until_that_is_removed(apply, end, name):
    first, second = ({"add_link": {"tail": "a", "head": to, "cost": 1} | end} for to in "cd")
    with pytest.raises(treecast.InvalidInputError, match=f"port {name} of 'a' already leads to"):
        apply(ring(), [first, second])
    apply(ring(), [first, {"remove_link": {"tail": "a"} | end}, second])


def test_a_timelines_links_name_their_interfaces():
    link = {"tail": "d", "head": "a", "cost": 1, "tail_interface": "x", "head_interface": "y"}
    (only,) = emulated(ring(), [{"add_link": link}]).steps[0].links
    assert (only.parent_interface, only.child_interface) == ("y", "x")
