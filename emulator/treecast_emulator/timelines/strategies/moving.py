"""The stages by which a controller moves the stream to another tree without interrupting it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from treecast_emulator.timelines.engine import Scenario


class Forwarding:
    """What a controller wants its switches to hold. A tree is each node's link upward, or -1.

    A node without the stream gets its new rules at once. One that has the stream changes its input
    only when the whole of its new path is in place, and old branches are removed last.
    """

    inputs: dict[int, int]
    """For each node, the link on which it accepts the stream."""
    outputs: set[tuple[int, int]]
    """Each node and link on which the stream is sent."""
    _under_way: bool

    def __init__(self, scenario: Scenario, tree: Sequence[int]) -> None:
        self.source = scenario.source
        self._links = scenario.links
        self._take(_inputs_of(tree))

    def advance(self, tree: Sequence[int], costs: Sequence[int | None], confirmed: bool) -> bool:
        """Go one stage toward the tree, and say if it is reached.

        `confirmed` says that the switches hold the stage before. A cost of `None` is a failed link.
        """
        goal = _inputs_of(tree)
        working = {node: link for node, link in self.inputs.items() if costs[link] is not None}
        fed = {node: link for _, node, link in self._top_down(working)}
        moving = {node for node in goal.keys() & fed.keys() if goal[node] != fed[node]}
        if not moving and (confirmed or not self._under_way):
            self._take(goal)
            return True
        self._under_way = True
        offered = set(self.outputs) if confirmed else set()
        self.inputs = goal | fed
        in_place, was_in_place = {self.source}, {self.source}
        for parent, node, link in self._top_down(goal):
            if node not in moving or parent in in_place:
                self.outputs.add((parent, link))
            if node not in moving and parent in was_in_place:
                was_in_place.add(node)
            if parent in was_in_place and (parent, link) in offered:
                self.inputs[node] = link
            if parent in in_place and self.inputs[node] == link:
                in_place.add(node)
        self.outputs -= self.inputs.items()
        return False

    def _take(self, inputs: dict[int, int]) -> None:
        self.inputs = inputs
        self.outputs = {(parent, link) for parent, _, link in self._top_down(inputs)}
        self._under_way = False

    def _top_down(self, inputs: Mapping[int, int]) -> Iterator[tuple[int, int, int]]:
        """The parent, child and link of each hop that hangs from the source."""
        below = defaultdict(list)
        for node, link in inputs.items():
            tail, head = self._links[link][:2]
            below[tail + head - node].append(node)
        reached = [self.source]
        for parent in reached:
            reached += below[parent]
            yield from ((parent, node, inputs[node]) for node in below[parent])


def _inputs_of(tree: Sequence[int]) -> dict[int, int]:
    return {node: link for node, link in enumerate(tree) if link >= 0}
