"""What an onlooker can tell from the messages: each node's group, and each link's part.

It reads nothing but the trace. A kind of message that it does not know changes nothing, so a new
protocol is replayed as moving messages until it is given rules here.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum

from treecast.report.drawing import Pair, pair

NO_GROUP = -1


class Style(IntEnum):
    """The page's scripts get these by name."""

    PLAIN = 0
    SCAFFOLD = 1
    """Of the BFS tree, or of a forest that a later phase builds on."""
    PATH = 2
    """A node's way to the member whose cell it is in."""
    JOINED = 3
    BRIDGE = 4
    PRUNED = 5
    STREAM = 6


Rule = Callable[[int, int, str], None]
"""Takes the sender, the receiver and the payload of a message."""


def keeps_cells(algorithm: str) -> bool:
    """Whether the cells are the first fragments. Otherwise each node starts as its own."""
    return algorithm == "dst-cells"


class Scene:
    def __init__(self, algorithm: str, positions: Sequence[int]) -> None:
        """`positions` gives the node that a message means by each ID."""
        self.groups: dict[int, int] = {}
        """A node's cell or fragment, named by one of its nodes."""
        self.styles: dict[Pair, Style] = {}
        self.rules: dict[str, Rule] = {}
        """What each kind of message changes, in the current phase."""
        self._positions = positions
        self._ids = {node: number for number, node in enumerate(positions)}
        self._keeps_cells = keeps_cells(algorithm)
        self._changed_groups: dict[int, int] = {}
        self._changed_styles: dict[Pair, Style] = {}
        self._parents: dict[int, int] = {}
        self._offers: dict[int, tuple[int, ...]] = {}
        self._fragments: dict[int, list[int]] = {}
        self._has_cells = False

    def enter(self, phase: str) -> None:
        if phase in ("spf", "reach", "components"):
            self._wipe()
            self._has_cells = phase == "spf"
        elif phase in ("merge", "ghs", "boruvka", "pipeline") and self._has_cells:
            self._has_cells = False
            self._start_fragments()
        elif phase in ("unpack", "join"):
            self._restyle({Style.JOINED: Style.PATH, Style.BRIDGE: Style.STREAM})
        elif phase == "orient":
            self._restyle({Style.BRIDGE: Style.STREAM})
        self.rules = self._rules_of(phase)

    def take_changes(self) -> tuple[dict[int, int], dict[Pair, Style]]:
        changes = self._changed_groups, self._changed_styles
        self._changed_groups, self._changed_styles = {}, {}
        return changes

    def _rules_of(self, phase: str) -> dict[str, Rule]:
        relaxing: dict[str, Rule] = {"update": self._offer, "update_and_echo": self._offer}
        bridge, stream = self._marking(Style.BRIDGE), self._marking(Style.STREAM)
        rules: dict[str, dict[str, Rule]] = {
            "bfs": {"explore": self._explore},
            "spf": relaxing,
            "reach": relaxing,
            "merge": {"connect": self._join},
            "ghs": {"connect": self._join},
            "boruvka": {"name_and_chosen": self._join},
            "pipeline": {
                "chosen": self._naming(bridge),
                "bridge_to_parent": bridge,
                "bridge_to_child": bridge,
            },
            "prune": {"prune": self._prune, "keep": stream},
            "orient": {"adopt": stream},
            "join": {"join": stream, "adopt": stream},
            "clique": {"added": self._naming(self._join)},
            "components": {"active": self._join},
            "unpack": {"attach": stream},
            "grow": {
                **dict.fromkeys(("offer", "tree_offer"), self._search),
                "report": self._report,
                "refuse": self._refuse,
                **dict.fromkeys(("join", "survey", "tree_report"), stream),
                "tally": self._tally,
                "clear": self._grow_again,
            },
            "announce": {"adopt": stream, "chosen": self._chosen_arc},
        }
        return rules.get(phase, {})

    def _search(self, sender: int, receiver: int, _: str) -> None:
        """All that the search has woken is of one colour."""
        self._set_group(sender, self.groups.get(sender, sender))
        self._set_group(receiver, self.groups[sender])

    def _report(self, sender: int, receiver: int, _: str) -> None:
        """A late report may cross a link that has just joined the tree."""
        if self.styles.get(pair(sender, receiver)) != Style.STREAM:
            self._set_style(pair(sender, receiver), Style.PATH)

    def _refuse(self, sender: int, receiver: int, _: str) -> None:
        if self.styles.get(pair(sender, receiver)) == Style.PATH:
            self._set_style(pair(sender, receiver), Style.PLAIN)

    def _tally(self, sender: int, receiver: int, payload: str) -> None:
        if not _values(payload)["members"]:
            self._prune(sender, receiver, payload)

    def _grow_again(self, _sender: int, _receiver: int, _: str) -> None:
        if self.groups:  # Only the wave's first message finds any.
            self._wipe()

    def _chosen_arc(self, _sender: int, _receiver: int, payload: str) -> None:
        ends = (self._positions[_values(payload)[end]] for end in ("head", "tail"))
        self._set_style(pair(*ends), Style.STREAM)

    def _explore(self, sender: int, receiver: int, _: str) -> None:
        """A round's messages come in order of sender, which is how a node breaks the tie."""
        if not self.groups:
            self._set_group(sender, sender)
        if receiver not in self.groups:
            self._set_group(receiver, self.groups[sender])
            self._set_style(pair(sender, receiver), Style.SCAFFOLD)

    def _offer(self, sender: int, receiver: int, payload: str) -> None:
        values = _values(payload)
        offer = values["distance"], values["hops"], values["origin"], self._ids[sender]
        origin = self._positions[offer[2]]
        if offer[1] == 1 and self.groups.get(sender) != sender:
            self._follow(sender, sender, sender, (0, 0))
        if receiver not in self._offers or offer < self._offers[receiver]:
            self._follow(receiver, sender, origin, offer)

    def _follow(self, node: int, parent: int, origin: int, offer: tuple[int, ...]) -> None:
        former = self._parents.get(node, node)
        self._parents[node], self._offers[node] = parent, offer
        self._set_group(node, origin)
        if former != node and self._parents.get(former) != node:
            self._set_style(pair(node, former), Style.PLAIN)
        if parent != node:
            self._set_style(pair(node, parent), Style.PATH)

    def _start_fragments(self) -> None:
        if self._keeps_cells:
            for node, cell in self.groups.items():
                self._fragments.setdefault(cell, []).append(node)
        else:
            self._clear()
        self._restyle({Style.PATH: Style.JOINED if self._keeps_cells else Style.SCAFFOLD})

    def _join(self, one: int, other: int, _: str) -> None:
        """The smaller fragment takes the larger one's colour, whichever name the nodes keep."""
        self._set_style(pair(one, other), Style.JOINED)
        for node in (one, other):
            if node not in self.groups:
                self._set_group(node, node)
                self._fragments[node] = [node]
        ends = self.groups[one], self.groups[other]
        small, large = sorted(ends, key=lambda group: len(self._fragments[group]))
        if small != large:
            for node in self._fragments.pop(small):
                self._set_group(node, large)
                self._fragments[large].append(node)

    def _prune(self, sender: int, receiver: int, _: str) -> None:
        self._set_style(pair(sender, receiver), Style.PRUNED)
        self._set_group(sender, NO_GROUP)

    def _marking(self, style: Style) -> Rule:
        return lambda sender, receiver, _: self._set_style(pair(sender, receiver), style)

    def _naming(self, rule: Rule) -> Rule:
        """The rule, for the link that a message names and not the one that it crosses."""

        def apply(_sender: int, _receiver: int, payload: str) -> None:
            values = _values(payload)
            rule(self._positions[values["low"]], self._positions[values["high"]], payload)

        return apply

    def _wipe(self) -> None:
        """Leave every node without a group, and every link plain."""
        self._clear()
        self._restyle(dict.fromkeys(Style, Style.PLAIN))

    def _clear(self) -> None:
        self._changed_groups |= dict.fromkeys(self.groups, NO_GROUP)
        self.groups, self._parents, self._offers, self._fragments = {}, {}, {}, {}

    def _restyle(self, replacements: dict[Style, Style]) -> None:
        for ends, style in self.styles.items():
            self._set_style(ends, replacements.get(style, style))

    def _set_group(self, node: int, group: int) -> None:
        if self.groups.get(node, NO_GROUP) != group:
            self.groups[node] = self._changed_groups[node] = group

    def _set_style(self, ends: Pair, style: Style) -> None:
        if self.styles.get(ends, Style.PLAIN) != style:
            self.styles[ends] = self._changed_styles[ends] = style


def _values(payload: str) -> dict[str, int]:
    named = (word.split("=") for word in payload.split()[1:])
    return {name: int(value) for name, value in named}
