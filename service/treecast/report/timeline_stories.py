"""The caption of each event in a timeline's replay: what happened, and what the strategy did."""

import math

from treecast.timelines.result import FAILURES, Step, kind_of

_BY_RERUN = "The news climbs to the source, which has the whole tree built again."
_ANSWERS = {
    "dst-live": {
        "join": "It searches for the nearest part of the tree, which grafts a path to it.",
        "leave": "Its branch is pruned as far as no one else needs it.",
        "cut": "Each cut-off subtree searches for a way back to the tree.",
        "other": "Paths of the tree nearby may be tried against shorter ones.",
    },
    "controller": {
        "join": "Its switch tells the controller, whose rules graft it or move the tree.",
        "leave": "Its switch tells the controller, whose rules prune it or move the tree.",
        "cut": "The switches tell the controller, whose rules graft what it can reach.",
        "other": "The switches tell the controller, which moves the tree if that saves enough.",
    },
    "pim": {
        "join": "It sends a join along its route toward the source.",
        "leave": "It sends a prune toward the source.",
        "cut": "Routes to the source converge again, and joins follow them.",
        "other": "Routes to the source are updated, and joins follow any that change.",
    },
    "rerun": dict.fromkeys(("join", "leave", "cut", "other"), _BY_RERUN),
}
_HAPPENINGS = {
    "join": "A receiver joins.",
    "leave": "A receiver leaves.",
    "link_up": "A link comes back.",
    "node_up": "A node comes back, having forgotten everything.",
    "set_cost": "A link's cost changes.",
    "add_link": "A link is added.",
    "add_node": "A node is added.",
}


def story_of(strategy: str, step: Step) -> str:
    """A few sentences. Of someone else's strategy they tell only what can be seen."""
    kind = kind_of(step.event)
    if kind == "start":
        return "Press Play, or choose an event."
    case = kind if kind in ("join", "leave") else "other"
    if kind in FAILURES and step.outages:
        happening, case = f"The failure cuts off {_receivers(len(step.outages))}.", "cut"
    else:
        happening = _HAPPENINGS.get(kind, "The failure cuts off no receiver.")
    answer = _ANSWERS.get(strategy, {}).get(case) if step.messages else "No message is sent."
    stranded = sum(time == math.inf for time in step.outages.values())
    ending = stranded and f"That leaves {_receivers(stranded)} dark."
    return " ".join(filter(None, [happening, answer, ending or None]))


def _receivers(count: int) -> str:
    return f"{count:,} receiver{'s' * (count != 1)}"
