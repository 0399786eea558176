"""Pages and pictures of what a server has stored: a run's replay, and a group's revision."""

from collections.abc import Callable

from treecast.errors import InvalidInputError
from treecast.options import Progress
from treecast.report.drawing import draw, positions_of
from treecast.report.svg import Picture
from treecast.report.template import HtmlPage
from treecast.topology import Topology
from treecast.tree import Tree
from treecast.v1.group_pb2 import GroupRevision
from treecast.v1.tree_service_pb2 import Run
from treecast.wire.options import decode_options
from treecast.wire.timelines import decode_timeline, decode_timeline_options
from treecast.wire.trees import decode_link, decode_tree


def run_page(
    run: Run, topology: Topology, progress: Callable[[Progress], None] | None = None
) -> HtmlPage:
    """The replay of a run that has succeeded, on the graph that it was computed on."""
    from treecast.report.page import make_page
    from treecast.report.timeline_page import make_timeline_page

    origin = " on ".join(filter(None, [run.name, run.topology]))
    if run.HasField("timeline"):
        timeline, options = run.timeline, decode_timeline_options(run.timeline_options)
        return make_timeline_page(topology, decode_timeline(timeline), options, origin, progress)
    return make_page(topology, decode_tree(run.tree), decode_options(run.options), origin, progress)


def tree_of(revision: GroupRevision) -> Tree:
    """A revision's first tree, with the nodes that it serves as its receivers."""
    served = dict.fromkeys(one.node for one in revision.receivers)
    return Tree(
        algorithm="",
        source=revision.source.node,
        receivers=tuple(node for node in served if node != revision.source.node),
        links=tuple(decode_link(link, str) for link in revision.links),
        cost=revision.cost,
        protocol_cost=revision.cost,
        phases=(),
    )


def revision_svg(revision: GroupRevision, topology: Topology) -> str:
    """The tree, its second tree or detours, its dark receivers and the links that are down."""
    known = set(map(str, topology.nodes))
    if revision.source.node not in known:
        raise InvalidInputError(f"{revision.name} has no source in its topology to draw from")
    spare = [*revision.backup_links, *(link for one in revision.detours for link in one.links)]
    ends = positions_of(topology, [end for link in spare for end in (link.parent, link.child)])
    dark = positions_of(topology, {one.node for one in revision.unreachable} & known)
    drawing = draw(topology, tree_of(revision))
    place = {position: at for at, position in enumerate(drawing.positions.tolist())}

    def pairs(tails: list[int], heads: list[int]) -> list[tuple[int, int]]:
        both = zip(tails, heads, strict=True)
        return [(place[one], place[other]) for one, other in both if {one, other} <= place.keys()]

    down = []
    if (working := topology.working_links()) is not None:
        down = pairs(topology.tails[~working].tolist(), topology.heads[~working].tolist())
    total = len(revision.receivers) + len(revision.unreachable)
    caption = f"{revision.address} · cost {revision.cost:,.10g}"
    caption += f" · {len(revision.receivers):,} of {total:,} receivers served"
    picture = Picture(
        drawing,
        spare=pairs(ends[::2], ends[1::2]),
        dark=sorted(place[node] for node in dark if node in place),
        down=down,
    )
    return picture.svg(revision.name.removeprefix("groups/"), caption, topology)
