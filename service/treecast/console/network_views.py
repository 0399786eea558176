"""The network as the page shows it: the whole, a switch or a link, its users, and its failure."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from treecast.console import mirror
from treecast.console import network as limits
from treecast.console.group_views import group_row, member_name, node_of
from treecast.console.mirror import State
from treecast.console.network import Cable, Network, fullest_share, uses_of
from treecast.names import natural
from treecast.v1.graph_pb2 import Node
from treecast.v1.group_pb2 import Endpoint, RuleUpdate
from treecast.v1.load_service_pb2 import FailureImpact, LinkUse
from treecast.v1.switch_service_pb2 import RuleBatch
from treecast.wire.members import decode_member

_BUSIEST_SHOWN = 8
_FAULTS_SHOWN = 50
_MEMBERS_NAMED = 3
_TREE_ID_MASK = 0xFFFF
"""The part of a flow's cookie that is its tree's ID on the switches."""


def overview(state: State, with_drawing: bool) -> dict[str, Any]:
    """The totals, the map's colours, and what is down or busy."""
    topology, network, groups = state.topology, state.network, state.groups.values()
    view: dict[str, Any] = {
        "version": state.version,
        "etag": topology.etag,
        "title": topology.display_name,
        "revision": topology.revision,
        "nodes": topology.node_count,
        "links": topology.link_count,
        "groups": len(groups),
        "receivers": sum(len(group.receivers) for group in groups),
        "dark": sum(len(group.unreachable) for group in groups),
        "unprotected": sum(len(group.unprotected) for group in groups),
        "darkGroups": sum(bool(group.unreachable) for group in groups),
        "darkNodes": sorted({node_of(one) for group in groups for one in group.unreachable}),
        "notes": [],
    }
    if len(groups) >= mirror.MAX_GROUPS:
        view["notes"].append(f"Only the first {mirror.MAX_GROUPS:,} groups are shown.")
    if network is None:
        limit = f"{limits.MAX_NODES:,} nodes and {limits.MAX_LINKS:,} links"
        return view | {"tooLarge": limit}
    if with_drawing and network.nodes:
        view["drawing"] = network.drawing()
    cables = network.all_cables()
    faulty = [cable for cable in cables if cable.link.down or cable.link.drained]
    down_nodes = [node for node in network.nodes.values() if node.down]
    busiest = sorted(state.uses.values(), key=_fullness, reverse=True)[:_BUSIEST_SHOWN]
    return view | {
        "conditions": network.conditions(state.uses),
        "linksDown": sum(network.state_of(cable.link) == "down" for cable in cables),
        "faultCount": len(faulty) + len(down_nodes),
        "downNodes": [_node_row(node) for node in down_nodes[:_FAULTS_SHOWN]],
        "faults": [_cable_row(state, network, cable) for cable in faulty[:_FAULTS_SHOWN]],
        "busiest": [_use_row(state, use) for use in busiest],
    }


def listing(state: State, words: Sequence[str], most: int) -> dict[str, Any]:
    """The nodes whose ID or label holds all the words: those that are down first, hosts last."""
    nodes = state.network.nodes.values() if state.network else ()
    found = [one for one in nodes if all(w in f"{one.id} {one.label}".casefold() for w in words)]
    found.sort(key=lambda node: (not node.down, node.host, natural(node.label or node.id)))
    return {"count": len(found), "rows": list(map(_node_row, found[:most]))}


def switch_details(state: State, network: Network, node_id: str, most: int) -> dict[str, Any]:
    """A node with its links, and the loads of its ports that lead to no node."""
    cables = network.cables(node_id)
    uses = state.uses.values()
    access = [use for use in uses if {use.tail, use.head} == {node_id, ""}]
    return _node_row(network.nodes[node_id]) | {
        "linkCount": len(cables),
        "links": [_cable_row(state, network, cable) for cable in cables[:most]],
        "accessCount": len(access),
        "access": [_use_row(state, use) for use in access[:most]],
    }


def link_details(state: State, network: Network, cable: Cable) -> dict[str, Any]:
    """A link with the load of each direction, and the links that run beside it."""
    link, parallel = cable.link, network.cables_between(cable.near, cable.far)
    (back,) = (one for one in network.cables(cable.far) if one.link is link)
    ways = []
    for way in (cable, back):
        unused = LinkUse(tail=way.near, tail_port=way.port, head=way.far)
        if way.capacity_mbps is not None and way.capacity_mbps < float("inf"):
            unused.reservable_mbps = way.capacity_mbps * (1 - state.topology.headroom)
        if way.near == link.tail or not link.one_way:
            ways.append(_use_row(state, state.uses.get((way.near, way.port), unused)))
    return _cable_row(state, network, cable) | {
        "cost": link.cost,
        "reverseCost": link.reverse_cost if link.HasField("reverse_cost") else None,
        "delay": link.delay_ms if link.HasField("delay_ms") else None,
        "ways": ways,
        "parallel": [_cable_row(state, network, one) for one in parallel if len(parallel) > 1],
    }


def users(state: State, held: Iterable[tuple[RuleBatch, int | None]], most: int) -> dict[str, Any]:
    """The rules that some switches should hold, each for one port or for all, and their groups."""
    owners = {
        tree_id: group
        for group in state.groups.values()
        for tree_id in (group.switch_group_id, group.backup_switch_group_id)
        if tree_id
    }
    names, rules = set(), []
    for batch, port in held:
        for update, tree_id in _rules_on(batch.updates, port):
            name = owners[tree_id].name if tree_id in owners else ""
            names.add(name)
            rules.append((update, name))
    groups = [group for group in state.by_trouble if group.name in names]
    return {
        "groupCount": len(groups),
        "groups": [group_row(state, group) for group in groups[:most]],
        "ruleCount": len(rules),
        "rules": [
            {"node": state.label(update.node), "text": update.text, "group": name.partition("/")[2]}
            for update, name in rules[:most]
        ],
    }


def impact(state: State, failure: FailureImpact, most: int) -> dict[str, Any]:
    """Who a failure would hit, the worst hit first."""
    groups = sorted(failure.groups, key=lambda one: (-len(one.lost), -len(one.interrupted)))

    def some(members: Sequence[Endpoint]) -> dict[str, Any]:
        names = [member_name(state, one) for one in members[:_MEMBERS_NAMED]]
        return {"count": len(members), "names": names}

    rows = []
    for group in groups[:most]:
        for_good = set(map(decode_member, group.lost))
        brief = [one for one in group.interrupted if decode_member(one) not in for_good]
        rows.append(
            {"id": group.group.partition("/")[2], "lost": some(group.lost), "brief": some(brief)}
        )
    lost = [node_of(one) for group in groups for one in group.lost]
    interrupted = [node_of(one) for group in groups for one in group.interrupted]
    return {
        "groupCount": len(groups),
        "groups": rows,
        "lost": len(lost),
        "interrupted": len(interrupted),
        "lostNodes": sorted(set(lost)),
        "interruptedNodes": sorted(set(interrupted) - set(lost)),
        "filling": [_use_row(state, use) for use in failure.filling_links[:most]],
    }


def _rules_on(updates: Sequence[RuleUpdate], port: int | None) -> Iterator[tuple[RuleUpdate, int]]:
    """The rules that name a port, or with `None` all, each with the ID of its tree."""
    flows = (update.flow for update in updates if update.HasField("flow"))
    trees = {flow.switch_group_id: flow.cookie & _TREE_ID_MASK for flow in flows}
    for copy in (update.replication for update in updates):
        trees |= dict.fromkeys(copy.failover_group_ids, trees.get(copy.switch_group_id, 0))
    for update in updates:
        flow, copy, failover = update.flow, update.replication, update.failover
        if update.HasField("flow"):
            tree_id, ports = flow.cookie & _TREE_ID_MASK, [flow.in_port]
            ports += [flow.output_port] if flow.HasField("output_port") else []
        elif update.HasField("replication"):
            tree_id, ports = trees.get(copy.switch_group_id, 0), list(copy.ports)
        else:
            tree_id = trees.get(failover.switch_group_id, 0)
            ports = [failover.port, failover.detour_port]
        if port is None or port in ports:
            yield update, tree_id


def _fullness(use: LinkUse) -> tuple[float, float, int]:
    return fullest_share([use]) or 0, use.reserved_mbps, use.trees


def _node_row(node: Node) -> dict[str, Any]:
    return {"node": node.id, "label": node.label or node.id, "down": node.down, "host": node.host}


def _cable_row(state: State, network: Network, cable: Cable) -> dict[str, Any]:
    ways = uses_of(cable.link, state.uses)
    return {
        "node": cable.near,
        "peer": cable.far,
        "port": cable.port,
        "labels": [network.label(cable.near), network.label(cable.far)],
        "ports": [cable.interface or str(cable.port), cable.far_interface or str(cable.far_port)],
        "state": network.state_of(cable.link),
        "share": fullest_share(ways),
        "trees": sum(use.trees for use in ways),
    }


def _use_row(state: State, use: LinkUse) -> dict[str, Any]:
    """An access link has no node at one end, which then goes by the switch's port."""
    row: dict[str, Any] = {"node": use.tail or use.head}
    labels = [state.label(use.tail), state.label(use.head)]
    if use.tail and use.head:
        row |= {"peer": use.head, "port": use.tail_port}
    elif use.tail:
        labels[1] = f"port {use.tail_interface or use.tail_port}"
    else:
        labels[0] = f"port {use.head_interface or use.head_port}"
    return row | {
        "labels": labels,
        "trees": use.trees,
        "reserved": use.reserved_mbps,
        "reservable": use.reservable_mbps if use.HasField("reservable_mbps") else None,
        "share": fullest_share([use]),
    }
