"""Deciding a group's next tree: keep the one in use, unless a new one saves enough."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from treecast.errors import InvalidInputError, LimitError, name_some
from treecast.groups.branches import Branches, Terrain, cost_of, prune
from treecast.groups.snapshot import Arc, Snapshot
from treecast.groups.spec import place
from treecast.options import Options
from treecast.v1 import group_pb2 as pb
from treecast.v1.tree_pb2 import Tree, TreeLink
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.options import decode_options

Compute = Callable[[str, Sequence[str], Options], Run]
"""Runs the protocol for a source, receivers and options."""

_KINDS = {  # By whether links were removed, and whether links were added.
    (False, False): pb.REVISION_KIND_SAME_LINKS,
    (False, True): pb.REVISION_KIND_GRAFT,
    (True, False): pb.REVISION_KIND_PRUNE,
    (True, True): pb.REVISION_KIND_PRUNE_AND_GRAFT,
}


def plan(
    group: pb.Group, snapshot: Snapshot, previous: pb.GroupRevision, compute: Compute, afresh: bool
) -> tuple[pb.GroupRevision, Run | None]:
    """The revision to follow `previous`, as yet without name or number, and its run.

    With `afresh` the protocol's tree is taken whatever it saves, and its errors are raised.
    Otherwise a run that fails is noted, and the receivers are served by grafting.
    """
    revision = _blank(group)
    source, options = group.source.node, _options_in_force(group, snapshot)
    terrain = Terrain(snapshot, source, options)
    obstacle = _obstacle(group.source, snapshot)
    if obstacle:
        revision.notes.append(f"the source {source!r} {obstacle}")
        revision.unreachable.extend(group.receivers)
    else:
        _sort_receivers(group, snapshot, terrain, revision)
    nodes = list(dict.fromkeys(receiver.node for receiver in revision.receivers))

    run = None
    if not obstacle:
        try:
            run = compute(source, nodes, options)
        except (InvalidInputError, LimitError) as error:
            if afresh:
                raise
            revision.notes.append(f"the protocol run failed: {error}")

    kept = None if afresh else _keep(terrain, previous, nodes)
    if run is not None:
        revision.run, revision.run_cost = run.name, run.tree.cost
        computed = _branches_of(run.tree, snapshot)
        if kept is None or _saves(computed, kept, group.reroute_threshold):
            kept, revision.kind = computed, pb.REVISION_KIND_COMPUTED
    elif kept is None:
        kept = terrain.graft({}, nodes, fastest=True)
    revision.cost = cost_of(kept)
    revision.links.extend(_link_message(arc, snapshot) for arc in kept.values())
    _compare(previous, revision)
    return revision, run


def final(group: pb.Group, previous: pb.GroupRevision) -> pb.GroupRevision:
    """The revision that marks a group's deletion."""
    revision = _blank(group)
    revision.kind, revision.topology = pb.REVISION_KIND_DELETED, previous.topology
    _compare(previous, revision)
    return revision


def is_news(previous: pb.GroupRevision, revision: pb.GroupRevision) -> bool:
    """Whether a watcher would see a difference in links, cost or who is served."""
    return bool(
        revision.added_links
        or revision.removed_links
        or revision.cost != previous.cost
        or revision.receivers != previous.receivers
        or revision.notes != previous.notes
    )


def _blank(group: pb.Group) -> pb.GroupRevision:
    return pb.GroupRevision(
        source=group.source, address=group.address, source_address=group.source_address
    )


def _options_in_force(group: pb.Group, snapshot: Snapshot) -> Options:
    """What has left the graph needs no avoiding."""
    options = decode_options(group.options)
    return replace(
        options,
        avoid_nodes=tuple(node for node in options.avoid_nodes if node in snapshot.nodes),
        avoid_links=tuple(pair for pair in options.avoid_links if snapshot.joins(*pair)),
    )


def _obstacle(endpoint: pb.Endpoint, snapshot: Snapshot) -> str:
    if endpoint.node not in snapshot.nodes:
        return "is not in the topology"
    if endpoint.node in snapshot.down_nodes:
        return "is down"
    if place(endpoint) in snapshot.link_ports:
        return "is on a port that a link has taken"
    return ""


def _sort_receivers(
    group: pb.Group, snapshot: Snapshot, terrain: Terrain, revision: pb.GroupRevision
) -> None:
    reachable = terrain.within_reach(receiver.node for receiver in group.receivers)
    unserved: dict[str, list[str]] = {}
    for receiver in group.receivers:
        obstacle = _obstacle(receiver, snapshot)
        if obstacle or receiver.node not in reachable:
            reason = obstacle or "has no path from the source that the options allow"
            unserved.setdefault(reason, []).append(repr(receiver.node))
            revision.unreachable.append(receiver)
        else:
            revision.receivers.append(receiver)
    for reason, names in unserved.items():
        revision.notes.append(f"not served, as each {reason}: {name_some(names)}")


def _keep(terrain: Terrain, previous: pb.GroupRevision, nodes: Sequence[str]) -> Branches | None:
    """A tree that moves no traffic that can stay, if there is one within the delay bound."""
    standing = prune(terrain.surviving(map(_ports, previous.links)), nodes)
    for fastest in (False, True):
        if terrain.serves(grafted := terrain.graft(standing, nodes, fastest), nodes):
            return grafted
    return None


def _saves(new: Branches, old: Branches, threshold: float) -> bool:
    return cost_of(old) - cost_of(new) > threshold * cost_of(old)


def _branches_of(tree: Tree, snapshot: Snapshot) -> Branches:
    chosen = {(link.parent, link.index) for link in tree.links}
    parents = dict.fromkeys(link.parent for link in tree.links)
    arcs = (arc for parent in parents for arc in snapshot.arcs[parent])
    return {arc.child: arc for arc in arcs if (arc.parent, arc.link) in chosen}


def _link_message(arc: Arc, snapshot: Snapshot) -> TreeLink:
    link = snapshot.graph.links[arc.link]
    key = link.key if link.HasField("key") else None
    return TreeLink(
        parent=arc.parent,
        child=arc.child,
        cost=arc.cost,
        index=arc.link,
        key=link.reverse_key if arc.parent == link.head and link.reverse_key else key,
        parent_port=arc.parent_port,
        child_port=arc.child_port,
        delay_ms=link.delay_ms if link.HasField("delay_ms") else None,
    )


def _ports(link: TreeLink) -> tuple[str, int, str, int]:
    return link.parent, link.parent_port, link.child, link.child_port


def _compare(previous: pb.GroupRevision, revision: pb.GroupRevision) -> None:
    def only_in(these: Iterable[TreeLink], others: Iterable[TreeLink]) -> list[TreeLink]:
        known = set(map(_ports, others))
        return [link for link in these if _ports(link) not in known]

    revision.added_links.extend(only_in(revision.links, previous.links))
    revision.removed_links.extend(only_in(previous.links, revision.links))
    if not revision.kind:
        revision.kind = _KINDS[bool(revision.removed_links), bool(revision.added_links)]
