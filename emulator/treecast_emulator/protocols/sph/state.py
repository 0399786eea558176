"""The variables and messages of the shortest-path heuristic."""

from treecast_emulator.fabric import NO_PORT, Messages, Record, Rows, Small, Word, inline

LARGE_GROUP = 64
"""A group with more receivers than this is grown once, and with some slack, to save rounds."""

MESSAGES = Messages(
    # These name their growth, since a report may still be on its way when the next one begins.
    offer="growth distance radius",
    tree_offer="growth distance radius",
    refuse="growth acks",
    report="growth acks nearest frontier",
    tree_report="growth acks nearest frontier joined",
    token="growth left nearest frontier",
    join="growth",
    # From here on, the kinds are those that follow a growth.
    done="",
    survey="",
    clear="",
    tally="members has_source is_directed",
)
OFFER, TREE_OFFER, REFUSE, REPORT, TREE_REPORT, TOKEN, JOIN = MESSAGES.kinds[:7]
DONE, SURVEY, CLEAR, TALLY = MESSAGES.kinds[7:]


class Node(Record):
    is_source: bool
    is_member: bool
    told_receiver_count: Small
    infinity: Word
    """The largest word, which no distance reaches."""
    slack_eighths: Small
    growths: Small
    growth: Small
    """The latest that this node has heard of, counted from 1."""
    is_growing: bool
    is_sought: bool
    """It is a member or a waypoint."""
    on_tree: bool
    toward_source: Small
    """During a growth it leads to the node from which that began."""
    distance: Word
    """From the tree."""
    radius: Word
    parent: Small
    """The last link of the shortest path from the tree."""
    up: Small
    """Toward the token. Off the tree it is `parent`, unless the token has come down this way."""
    has_token: bool
    left: Small
    """With the token: how many members have yet to join."""
    joined: Small
    """Members that have joined by themselves, of which the token has yet to hear."""
    unacknowledged: Small
    reported: Word
    """The nearest member that `up` has been told of."""
    join_due: bool
    done_due: bool
    wave: Small
    """`SURVEY` or `CLEAR`, while this node has yet to answer it; otherwise 0."""
    wave_due: bool
    members: Small
    """Here and beyond, as the wave goes."""
    is_directed: bool
    """Likewise: some link of the tree has costs that differ by direction."""


class Port(Record):
    cost: Word
    cost_in: Word
    in_tree: bool
    is_below: bool
    """The neighbour's `up` leads here."""
    nearest: Word
    """The least distance of a member beyond it, or less than that while news is on its way."""
    frontier: Word
    """Likewise of a node that lies outside the radius."""
    known: Word
    """The neighbour's distance is at most this."""
    acks_owed: Small
    """Those to `up` are kept back until all that its offers have set off is over."""
    refusal_due: bool
    radius_due: bool


@inline
def begin_growth(me: Node, ports: Rows[Port], growth: int) -> None:
    """Forget the last growth, if any."""
    me.growth, me.is_growing, me.is_sought = growth, True, is_in_group(me)
    me.distance, me.radius, me.reported = me.infinity, -1, 0
    me.on_tree, me.toward_source, me.parent, me.up = False, NO_PORT, NO_PORT, NO_PORT
    for port in ports:
        port.in_tree = port.is_below = port.refusal_due = port.radius_due = False
        port.known = me.infinity


@inline
def take_token(me: Node, left: int) -> None:
    """Be the node from which this growth starts."""
    me.on_tree, me.distance, me.has_token, me.left = True, 0, True, left


@inline
def join_tree(me: Node, ports: Rows[Port]) -> None:
    me.on_tree, me.distance, me.toward_source = True, 0, me.parent
    ports[me.parent].in_tree = True


@inline
def is_in_group(me: Node) -> bool:
    return me.is_member or me.is_source
