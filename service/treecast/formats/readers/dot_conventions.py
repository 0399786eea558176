"""What network tools mean by DOT's attributes: costs as labels, and Cumulus's functions."""

from treecast.formats.draft import Draft, RoleGuess
from treecast.formats.numbers import is_number
from treecast.formats.readers.roles import is_management_switch
from treecast.vocabulary import HOST_FLAGS, Names, folded

_HOST_FUNCTIONS = ("host", "server", "oob-server")
_ANNOUNCED = ("HNA", "TT")
"""OLSR and B.A.T.M.A.N. label so the line to a network or client that a node announces."""


def take_labels_as_costs(draft: Draft) -> None:
    """Labels are the costs if at least half of the links have a number for one."""
    labels = draft.link_columns["label"]
    numbers = {
        label
        for label in {*labels}
        if label and is_number(label) and label[-1].isdigit() and label.count(".") < 3
    }
    numbered = sum(label in numbers for label in labels)
    if not numbered:
        return
    if 2 * numbered < sum(label not in _ANNOUNCED for label in labels):
        draft.notes.append(
            f"labels are not taken as costs: only {numbered:,} of {len(labels):,} are numbers"
        )
        return
    columns = {**draft.link_columns, "label": [n if n in numbers else None for n in labels]}
    if "INFINITE" in labels:  # OLSR's cost of a link that it has lost.
        columns.setdefault("state", ["down" if n == "INFINITE" else None for n in labels])
    draft.link_columns, draft.default_weight, draft.fills_default_weight = columns, "label", True


def mark_hosts(draft: Draft) -> None:
    """A node's own `is_host` comes first, then its `function`, then a guess from its name."""
    columns, gaps = dict(draft.node_columns), [None] * len(draft.nodes)
    flags = list(columns.pop(Names(columns).find(HOST_FLAGS) or "", gaps))
    managing = []
    for at, function in enumerate(columns.get("function", gaps)):
        if flags[at] is None:
            flags[at] = folded(function or "") in _HOST_FUNCTIONS
            if is_management_switch(function or str(draft.nodes[at])):
                flags[at] = True
                managing.append(draft.nodes[at])
    draft.node_columns = {**columns, "is_host": flags}
    claim = "management switches are taken as hosts, which pass no stream on"
    draft.role_guesses.append(RoleGuess(claim, True, managing))
