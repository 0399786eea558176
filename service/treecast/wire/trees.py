"""`Tree` to and from its message."""

from collections.abc import Callable, Hashable
from dataclasses import asdict, fields
from typing import Any

from google.protobuf.message import Message

from treecast.tree import Delivery, LinkLoad, Overlay, OverlayLink, Phase, Timing, Tree, TreeLink
from treecast.v1 import tree_pb2


def encode_tree(tree: Tree) -> tree_pb2.Tree:
    message = tree_pb2.Tree(
        algorithm=tree.algorithm,
        source=str(tree.source),
        receivers=map(str, tree.receivers),
        cost=tree.cost,
        rounds=tree.rounds,
        messages=tree.messages,
        bits=tree.bits,
        protocol_cost=tree.protocol_cost,
        shortest_path_tree_cost=tree.shortest_path_tree_cost,
        saving=tree.saving,
        lower_bound=tree.lower_bound,
        gap=tree.gap,
        proven_optimal=tree.proven_optimal,
        notes=tree.notes,
    )
    for link in tree.links:
        message.links.add(**link_fields(link))
    for phase in tree.phases:
        message.phases.add(
            name=phase.name, rounds=phase.rounds, messages=phase.messages, bits=phase.bits
        )
    for way in tree.deliveries:
        message.deliveries.add(receiver=str(way.receiver), hops=way.hops, delay_ms=way.delay_ms)
    if load := tree.busiest_link:
        message.busiest_link.tail = str(load.tail)
        message.busiest_link.head = str(load.head)
        message.busiest_link.messages = load.messages
    if timing := tree.timing:
        message.timing.CopyFrom(tree_pb2.Timing(**asdict(timing)))
    if overlay := tree.overlay:
        message.overlay.cost = overlay.cost
        for tunnel in overlay.links:
            message.overlay.links.add(
                parent=str(tunnel.parent),
                child=str(tunnel.child),
                cost=tunnel.cost,
                path=map(str, tunnel.path),
            )
    return message


def decode_tree(
    message: tree_pb2.Tree,
    node: Callable[[str], Hashable] = str,
) -> Tree:
    """`node` gives back the caller's own name for an ID."""
    load, timing = message.busiest_link, message.timing
    tunnels = tuple(
        OverlayLink(node(link.parent), node(link.child), link.cost, tuple(map(node, link.path)))
        for link in message.overlay.links
    )
    return Tree(
        algorithm=message.algorithm,
        source=node(message.source),
        receivers=tuple(map(node, message.receivers)),
        links=tuple(decode_link(link, node) for link in message.links),
        cost=message.cost,
        protocol_cost=message.protocol_cost,
        phases=tuple(Phase(p.name, p.rounds, p.messages, p.bits) for p in message.phases),
        busiest_link=LinkLoad(node(load.tail), node(load.head), load.messages)
        if message.HasField("busiest_link")
        else None,
        timing=Timing(*(getattr(timing, field.name) for field in fields(Timing)))
        if message.HasField("timing")
        else None,
        overlay=Overlay(message.overlay.cost, tunnels) if message.HasField("overlay") else None,
        deliveries=tuple(
            Delivery(node(way.receiver), way.hops, _optional(way, "delay_ms"))
            for way in message.deliveries
        ),
        shortest_path_tree_cost=_optional(message, "shortest_path_tree_cost"),
        lower_bound=_optional(message, "lower_bound"),
        proven_optimal=message.proven_optimal,
        notes=tuple(message.notes),
    )


def link_fields(link: TreeLink) -> dict[str, Any]:
    return {
        "parent": str(link.parent),
        "child": str(link.child),
        "cost": link.cost,
        "index": link.index,
        "key": None if link.key is None else str(link.key),
        "parent_port": link.parent_port,
        "child_port": link.child_port,
        "delay_ms": link.delay_ms,
        "parent_interface": link.parent_interface,
        "child_interface": link.child_interface,
    }


def decode_link(link: tree_pb2.TreeLink, node: Callable[[str], Hashable]) -> TreeLink:
    return TreeLink(
        node(link.parent),
        node(link.child),
        link.cost,
        link.index,
        _optional(link, "key"),
        _optional(link, "parent_port"),
        _optional(link, "child_port"),
        _optional(link, "delay_ms"),
        _optional(link, "parent_interface"),
        _optional(link, "child_interface"),
    )


def _optional(message: Message, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None
