"""A program written against the releases, which must keep working.

    user.py write|read SCHEMA ADDRESS [PORT]

The studio uses what came with schema 0002.
"""

import json
import sys

import networkx as nx
from google.protobuf.json_format import MessageToDict

import treecast
from treecast.v1.graph_pb2 import Graph

GROUPS = ("any", "specific", "gone", "late", "flood")
STUDIO = ("hosts", "pair", "tagged", "detour", "high", "low")


def link(tail, head):
    return {"tail": tail, "head": head}


def write(client, reserved_port=65531):
    ring = nx.cycle_graph("abcdef")
    nx.set_edge_attributes(ring, 1, "weight")
    nx.set_edge_attributes(ring, 100, "capacity_mbps")
    for name in ("ring", "moving", "wide", "dropped"):
        client.create_topology(ring, name, request_id=f"create-{name}")
    client.compute_tree("dropped", "a", ["c"])
    client.delete_topology("dropped")
    client.compute_tree(nx.path_graph(3), 0)

    client.create_group("ring", "239.1.1.1", "a", ["c"], group_id="any")
    client.create_group(
        "ring", "239.1.1.1", "a", ["f"], group_id="specific", source_address="192.0.2.1"
    )
    client.create_group("ring", "ff02::5", "b", ["d"], group_id="gone")
    client.join_group("any", [("d", 2)])
    client.leave_group("any", ["c"])
    client.update_topology("ring", [{"link_down": link("b", "c")}, {"add_node": {"id": "g"}}])
    for name in GROUPS[:3]:
        client.get_group(name, wait=True)
    client.delete_group("gone")
    client.create_group("wide", "239.1.1.2", "a", [("b", reserved_port), "c"], group_id="flood")

    client.create_group("moving", "239.1.1.1", "a", ["c"], group_id="late")
    client.update_topology("moving", [{"link_down": link("a", "b")}])  # It has yet to follow.


def write_studio(client):
    """A ring of four switches, a fifth behind a thin link, and hosts with one link or two."""
    ends = ("s1", "s2"), ("s2", "s3"), ("s3", "s4"), ("s4", "s1"), ("s3", "s5")
    links = [link(*two) | {"cost": 1 + n, "capacity_mbps": 100} for n, two in enumerate(ends)]
    hosts = ("camera", 0, "s1"), ("tv", 0, "s2"), ("monitor", 1, "s3"), ("monitor", 2, "s4")
    links += [
        link(host, switch) | {"cost": 1, "tail_port": port, "head_port": 7, "capacity_mbps": 20}
        for host, port, switch in hosts
    ]
    names = dict.fromkeys(one[end] for one in links for end in ("tail", "head"))
    nodes = [{"id": name, "host": not name.startswith("s")} for name in names]
    client.create_topology(Graph(nodes=nodes, links=links), "studio")

    def create(name, source, receivers, **fields):
        address = f"239.2.0.{STUDIO.index(name)}"
        client.create_group("studio", address, source, receivers, group_id=name, **fields)

    create("hosts", "camera", ["tv", ("monitor", 2)], bandwidth_mbps=8)
    create("detour", "camera", [("monitor", 1), "s5"], bandwidth_mbps=3, protection="fast-failover")
    second = {"backup_address": "239.3.0.1", "source_address": "192.0.2.1"}
    create("pair", ("s1", 1, 2), [("s3", 1, 2)], bandwidth_mbps=5, protection="disjoint", **second)
    create("tagged", "s2", ["s4", "tv"], protection="disjoint")
    create("high", "s1", ["s5"], bandwidth_mbps=6, priority=5)
    create("low", "s1", ["s5", "tv"], bandwidth_mbps=4, priority=-1)
    client.update_topology("studio", [thin_link(10)])
    for name in STUDIO:
        client.get_group(name, wait=True)


def thin_link(mbps):
    return {"set_capacity": {"link": link("s3", "s5"), "capacity_mbps": mbps}}


def read(client, schema):
    def listed(messages):
        return [MessageToDict(message) for message in messages]

    found = {"groups": listed(client.list_groups())}
    for topology in client.list_topologies():
        for one in client.list_topology_revisions(topology.name):
            name = f"{one.name}@{one.revision}"
            found[name] = listed([one, client.read_graph(name)])
    for run in client.list_runs():
        found[run.name] = listed([client.get_run(run.name), client.read_graph(run.name)])
    if schema != "0001":
        found["loads"] = listed(client.list_link_loads("studio"))
        found["switches"] = MessageToDict(client.read_switch_state("studio"))
    for name in GROUPS if schema == "0001" else GROUPS + STUDIO:
        for revision in client.list_group_revisions(name):
            found[revision.name] = listed([revision])
            updates = client.list_rule_updates(revision.name)
            found[f"rules of {revision.name}"] = [
                f"{update.node} {update.ovs_command} {update.ovs_argument}" for update in updates
            ]
    return found


if __name__ == "__main__":
    action, version, address, *port = sys.argv[1:]
    with treecast.Client(address) as connected:
        if action == "read":
            print(json.dumps(read(connected, version)))
        else:
            if version != "0001":
                write_studio(connected)
            write(connected, *map(int, port))
