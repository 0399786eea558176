"""The phases as the report names and explains them, and the rounds that each took."""

from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from treecast.report.recording import ReplayStep
from treecast.tree import Phase


class Story(NamedTuple):
    title: str
    text: str
    groups: str = ""
    """What a colour stands for."""


STORIES = {
    "bfs": Story(
        "A tree to coordinate over",
        "The source floods the network. Later phases use this tree to learn that they are over.",
    ),
    "spf": Story(
        "Cells grow",
        "Bellman-Ford from all members at once. Each node joins the cell of its nearest member.",
        "cell",
    ),
    "reweight": Story(
        "Links get new weights",
        "Neighbours tell each other their cells. A link between two cells now weighs as much as "
        "the path that it makes between their members.",
        "cell",
    ),
    "merge": Story(
        "Fragments merge",
        "Small fragments choose their lightest outgoing link, pair up by a colouring, and join.",
        "fragment",
    ),
    "ghs": Story(
        "Fragments merge, with no clock",
        "Each fragment tests its links for the lightest way out and connects over it. "
        "A round here is one message further along a chain of causes.",
        "fragment",
    ),
    "boruvka": Story(
        "The root merges fragments",
        "Each fragment's lightest link goes up to the root, which routes its answers back.",
        "fragment",
    ),
    "pipeline": Story(
        "The pipeline",
        "Links between fragments flow to the root, lightest first and with cycles filtered out. "
        "The chosen ones come back as bridges.",
        "fragment",
    ),
    "prune": Story("Pruning", "Leaves that are not members drop off, until none is left."),
    "orient": Story("Orientation", "Each node of the tree learns which link leads to the source."),
    "join": Story("Joining", "Nodes that need the stream send joins along their shortest paths."),
    "introduce": Story("Introduction", "The source tells the other members who it is."),
    "clique": Story(
        "Clusters merge",
        "Members talk directly, over tunnels. Each cluster's lightest links go to one "
        "coordinator, which merges as far as is safe.",
        "cluster",
    ),
    "reach": Story("Reach", "Nodes learn whether the stream can get to them."),
    "components": Story(
        "Components",
        "Each node's cheapest incoming link is active. Nodes learn which component these form.",
        "component",
    ),
    "paths": Story(
        "Paths to the cycle",
        "Inside each component, nodes learn their distance to its cycle.",
        "component",
    ),
    "contract": Story(
        "Contraction",
        "Each component finds its cheapest way in, and contracts around its cycle.",
        "component",
    ),
    "grow": Story(
        "The tree grows",
        "Nodes near the tree learn their distance from it. A token goes to the nearest member, "
        "which joins, and the search goes on from its path. A small group's tree is then grown "
        "twice more, from other members, and never gets dearer.",
    ),
    "census": Story("Census", "Every ID is flooded along the arrows, so that all learn n."),
    "gather": Story("Gathering", "Each node floods the most promising of its incoming links."),
    "price": Story(
        "Pricing",
        "The source solves the links that it knows, and streams the prices by which each node can "
        "tell whether another of its links would do better.",
    ),
    "announce": Story("Announcing", "The source tells the nodes which links are in the tree."),
    "unpack": Story("Unpacking", "The contractions are undone, which leaves each node one link."),
}
_SINGLE_ORIGIN = Story("Shortest paths", "Bellman-Ford from the source, along the stream.")


def story_of(phase: str, algorithm: str) -> Story:
    if (phase, algorithm) == ("spf", "spt"):
        return _SINGLE_ORIGIN
    return STORIES.get(phase, Story(phase, ""))


def spans(phases: Sequence[Phase], steps: Sequence[ReplayStep]) -> list[tuple[str, int, int]]:
    """Each stretch of the run: its phase, and its first and last round.

    Where phases come round again only their totals are known, so a stretch starts with its first
    message.
    """
    starts = [next(run) for _, run in groupby(steps, lambda step: step.phase)]
    if len(starts) == len({step.phase for step in starts}):
        names = [phase.name for phase in phases]
        ends = list(accumulate(phase.rounds for phase in phases))
    else:
        names = [step.phase for step in starts]
        ends = [step.first_round - 1 for step in starts[1:]] + [sum(p.rounds for p in phases)]
    stretches = zip(names, [0, *ends], ends, strict=False)
    return [(name, before + 1, last) for name, before, last in stretches if last > before]
