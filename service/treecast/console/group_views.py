"""Groups and runs as the page shows them."""

from collections.abc import Iterable, Sequence
from typing import Any

from treecast.console.mirror import State
from treecast.v1 import group_pb2 as pb
from treecast.v1.group_pb2 import Endpoint, Group, GroupRevision
from treecast.v1.tree_pb2 import TreeLink
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.members import decode_member
from treecast.wire.states import state_name

_PROTECTIONS = {pb.PROTECTION_DISJOINT: "two trees", pb.PROTECTION_FAST_FAILOVER: "detours"}
_KINDS = {
    pb.REVISION_KIND_COMPUTED: "new tree",
    pb.REVISION_KIND_GRAFT: "grafted",
    pb.REVISION_KIND_PRUNE: "pruned",
    pb.REVISION_KIND_PRUNE_AND_GRAFT: "rerouted",
    pb.REVISION_KIND_SAME_LINKS: "same links",
    pb.REVISION_KIND_DELETED: "deleted",
    pb.REVISION_KIND_REDUNDANT: "two trees",
}
_FAULTS = {
    pb.REASON_NOT_IN_TOPOLOGY: "is no longer in the topology",
    pb.REASON_DOWN: "is down",
    pb.REASON_NO_ACCESS_LINK: "has no access link",
    pb.REASON_ACCESS_LINK_DOWN: "is behind an access link or a switch that is down",
    pb.REASON_RESERVED_PORT: "is on a port that OpenFlow reserves",
    pb.REASON_PORT_TAKEN: "has lost its port to a link or to the source",
}
"""What can be wrong with a member itself, be it the source or a receiver."""
_WHY_DARK = {
    pb.REASON_NO_PATH: "No path leads to it.",
    pb.REASON_BANDWIDTH: "Every path to it has too little free bandwidth.",
    **{reason: f"It {fault}." for reason, fault in _FAULTS.items()},
}
_WHY_UNPROTECTED = {
    pb.REASON_NO_PATH: "There is no second path to it.",
    pb.REASON_BANDWIDTH: "A second path has too little free bandwidth.",
    pb.REASON_SOURCE: "The source sends only one of the two streams.",
    pb.REASON_SINGLE_ACCESS_LINK: "Both streams cross one access link.",
    pb.REASON_DRAINED: "Its second path would cross a drained link.",
    **{reason: f"For one stream, it {fault}." for reason, fault in _FAULTS.items()},
}


def listing(state: State, words: Sequence[str], most: int) -> dict[str, Any]:
    """The groups whose name, addresses or members hold all the words, those in trouble first."""
    found = state.by_trouble
    for word in words:
        nodes = state.network.nodes if state.network else {}
        labelled = {one.id for one in nodes.values() if word in one.label.casefold()}
        found = [group for group in found if _mentions(group, word, labelled)]
    return {"count": len(found), "rows": [group_row(state, group) for group in found[:most]]}


def group_row(state: State, group: Group) -> dict[str, Any]:
    """A group in a list."""
    return {
        "id": group.name.partition("/")[2],
        "address": _address(group),
        "source": member_name(state, group.source, with_port=False),
        "receivers": len(group.receivers),
        "dark": len(group.unreachable),
        "unprotected": len(group.unprotected),
        "bandwidth": group.bandwidth_mbps,
    }


def details(
    state: State, shown: GroupRevision, revisions: Sequence[GroupRevision], most: int
) -> dict[str, Any]:
    """One revision with its trees and each receiver's way, and the group's latest `revisions`."""
    group = state.groups.get(shown.name.partition("@")[0], Group())
    unprotected = {decode_member(one): one for one in shown.unprotected}
    served = sorted(shown.receivers, key=lambda one: decode_member(one) not in unprotected)
    rows = [
        _receiver(state, one, "dark", _why_dark(shown, one)) for one in shown.unreachable[:most]
    ]
    first, second = _uplinks(shown.links), _uplinks(shown.backup_links)
    for one in served[: max(0, most - len(rows))]:
        if weak := unprotected.get(decode_member(one)):
            row = _receiver(state, one, "unprotected", _WHY_UNPROTECTED.get(weak.reason, ""))
        else:
            row = _receiver(state, one, "served", "")
        rows.append(row | _ways(state, shown, one, first, second))
    return {
        "id": shown.name.partition("/")[2].partition("@")[0],
        "revision": shown.revision,
        "latest": revisions[0].revision,
        "deleted": shown.kind == pb.REVISION_KIND_DELETED,
        "address": _address(shown),
        "source": node_of(shown.source),
        "sourceName": member_name(state, shown.source),
        "bandwidth": shown.bandwidth_mbps,
        "priority": group.priority,
        "protection": _PROTECTIONS.get(shown.protection, ""),
        "sharedNodes": list(map(state.label, shown.shared_nodes[:most])),
        "secondStream": _second_stream(shown),
        "cost": shown.cost,
        "backupCost": shown.backup_cost,
        "notes": [*group.warnings, *shown.notes],
        "links": _ends(shown.links) + _access_ends(shown, 1),
        "backupLinks": _ends(shown.backup_links) + _access_ends(shown, 2),
        "detourLinks": _ends(link for detour in shown.detours for link in detour.links),
        "detourCount": len(shown.detours),
        "detours": [
            [state.label(node) for node in (one.links[0].parent, *(x.child for x in one.links))]
            for one in shown.detours[:most]
        ],
        "served": sorted(set(map(node_of, shown.receivers))),
        "darkNodes": sorted(set(map(node_of, shown.unreachable))),
        "receiverCount": len(shown.receivers) + len(shown.unreachable),
        "dark": len(shown.unreachable),
        "unprotected": len(shown.unprotected),
        "receivers": rows,
        "revisions": list(map(_revision_row, revisions)),
    }


def run_row(run: Run) -> dict[str, Any]:
    """A run in a list."""
    return {
        "id": run.name.partition("/")[2],
        "time": run.create_time.ToMilliseconds(),
        "state": state_name(run.state),
        "error": run.error.message,
        "algorithm": run.options.algorithm,
        "group": run.group.partition("/")[2],
        "receivers": run.receiver_count,
        "events": run.timeline.event_count if run.HasField("timeline") else None,
        "rounds": run.tree.rounds,
        "messages": run.tree.messages or run.timeline.messages,
    }


def member_name(state: State, member: Endpoint, with_port: bool = True) -> str:
    """A source or receiver as the user named it."""
    named = decode_member(member)
    ports = [port for port in (named.port, named.backup_port) if port is not None]
    if not with_port or not ports:
        return state.label(named.node)
    if named.backup_node:
        ports[-1] = f"{state.label(named.backup_node)}:{ports[-1]}"
    return f"{state.label(named.node)}:{'+'.join(map(str, ports))}"


def node_of(member: Endpoint) -> str:
    """Where a member is drawn: at its host, if the topology has that, or else at its switch."""
    return member.named_as.node or member.node


def _mentions(group: Group, word: str, labelled: set[str]) -> bool:
    own = group.name.partition("/")[2], group.address, group.source_address, group.backup_address
    if word in " ".join(own).casefold():
        return True
    members = (group.source, *group.receivers)
    nodes = {one.node for one in members} | {one.named_as.node for one in members}
    return not nodes.isdisjoint(labelled) or word in " ".join(nodes).casefold()


def _address(item: Group | GroupRevision) -> str:
    return _stream(item.address, item.source_address, item.vlan)


def _stream(address: str, sender: str, vlan: int) -> str:
    return address + (f" from {sender}" if sender else "") + (f" on VLAN {vlan}" if vlan else "")


def _second_stream(revision: GroupRevision) -> str:
    if revision.protection != pb.PROTECTION_DISJOINT:
        return ""
    return _stream(
        revision.backup_address or revision.address,
        revision.backup_source_address or revision.source_address,
        revision.backup_vlan or revision.vlan,
    )


def _why_dark(revision: GroupRevision, member: Endpoint) -> str:
    if member.reason == pb.REASON_SOURCE:
        return f"The source {_FAULTS.get(revision.source.reason, 'cannot send')}."
    return _WHY_DARK.get(member.reason, "The group's notes say why.")  # An older release's.


def _receiver(state: State, member: Endpoint, condition: str, why: str) -> dict[str, Any]:
    return {
        "node": node_of(member),
        "name": member_name(state, member),
        "state": condition,
        "why": why,
    }


def _uplinks(links: Iterable[TreeLink]) -> dict[str, TreeLink]:
    return {link.child: link for link in links}


def _ways(
    state: State,
    revision: GroupRevision,
    member: Endpoint,
    first: dict[str, TreeLink],
    second: dict[str, TreeLink],
) -> dict[str, Any]:
    """The nodes from the source to a receiver, on each tree that serves it."""

    def way(node: str, uplinks: dict[str, TreeLink]) -> dict[str, Any]:
        nodes, links = [node], []
        while link := uplinks.get(nodes[-1]):
            nodes.append(link.parent)
            links.append(link)
        nodes = [*_host_of(member), *nodes, *_host_of(revision.source)]
        known = all(link.HasField("delay_ms") for link in links)
        return {
            "nodes": nodes[::-1],
            "labels": [state.label(one) for one in reversed(nodes)],
            "delay": sum(link.delay_ms for link in links) if known else None,
        }

    ways = {} if member.only_stream == 2 else {"path": way(member.node, first)}
    if revision.protection == pb.PROTECTION_DISJOINT and member.only_stream != 1:
        ways["backupPath"] = way(member.backup_node or member.node, second)
    return ways


def _host_of(member: Endpoint) -> list[str]:
    """The member's node if that is a host, and so no node of a tree."""
    return [node_of(member)] if node_of(member) != member.node else []


def _access_ends(revision: GroupRevision, stream: int) -> list[str]:
    """As `_ends`, for the links between hosts and their switches that carry stream 1 or 2."""
    if stream == 2 and revision.protection != pb.PROTECTION_DISJOINT:
        return []
    ends, members = [], [revision.source, *revision.receivers] if revision.receivers else []
    for member in members:
        switch = member.backup_node if stream == 2 and member.backup_node else member.node
        for host in _host_of(member) if member.only_stream in (0, stream) else ():
            ends += [host, switch] if member is members[0] else [switch, host]
    return ends


def _ends(links: Iterable[TreeLink]) -> list[str]:
    """Each parent and then its child."""
    return [end for link in links for end in (link.parent, link.child)]


def _revision_row(revision: GroupRevision) -> dict[str, Any]:
    return {
        "revision": revision.revision,
        "time": revision.create_time.ToMilliseconds(),
        "kind": _KINDS.get(revision.kind, "changed"),
        "added": len(revision.added_links),
        "removed": len(revision.removed_links),
        "dark": len(revision.unreachable),
        "run": revision.run.partition("/")[2],
    }
