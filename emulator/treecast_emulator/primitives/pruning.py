"""Step 4 of DST: leaves that are not members drop off, and the rest learn the way to the source."""

from treecast_emulator.fabric import (
    NO_PORT,
    Fabric,
    Inbox,
    Messages,
    Out,
    Program,
    Record,
    Rows,
    Small,
    inline,
    send,
)

PRUNE_MESSAGES = Messages(prune="")
(PRUNE,) = PRUNE_MESSAGES.kinds
ORIENT_MESSAGES = Messages(adopt="")
(ADOPT,) = ORIENT_MESSAGES.kinds


class Node(Record):
    is_source: bool
    is_member: bool
    is_spare_leaf: bool
    tree_degree: Small
    last_round: Small
    entry: Small
    toward_source: Small


class Port(Record):
    in_tree: bool
    bridge: bool


def prune(fabric: Fabric, rounds: int) -> bool:
    """Prune `in_tree` for this long; nodes that would go next are left with `is_spare_leaf`.

    False if every node is a member, which all know, so that no round is spent.
    """
    fabric.phase("prune")
    if fabric.agreed("member_count") == fabric.agreed("node_count"):
        return False
    fabric.assign(last_round=rounds)
    fabric.run(PRUNING, rounds=rounds)
    return True


def orient(fabric: Fabric, fragment_diameter: int) -> None:
    """Set `toward_source` by a flood in each fragment from its entry.

    One flood from the source could take n rounds, which is more than DST's bound allows.
    """
    fabric.phase("orient")
    fabric.run(ORIENTING, rounds=fragment_diameter)


def start_pruning(me: Node, ports: Rows[Port], out: Out) -> None:
    me.tree_degree = 0
    for port in ports:
        me.tree_degree += port.in_tree
    _drop_if_spare(me, ports, out)


def step_pruning(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        ports[message.port].in_tree = False
        me.tree_degree -= 1
    _drop_if_spare(me, ports, out)


@inline
def _drop_if_spare(me: Node, ports: Rows[Port], out: Out) -> None:
    me.is_spare_leaf = me.tree_degree == 1 and not me.is_member
    if me.is_spare_leaf and out.round < me.last_round:
        me.is_spare_leaf, me.tree_degree, me.toward_source = False, 0, NO_PORT
        for port in range(len(ports)):
            if ports[port].in_tree:
                ports[port].in_tree = False
                send(out, port, PRUNE)


def start_orienting(me: Node, ports: Rows[Port], out: Out) -> None:
    me.toward_source = NO_PORT
    if me.is_source or (me.entry != NO_PORT and ports[me.entry].in_tree):
        _adopt_children(me, ports, out, me.entry)


def step_orienting(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    _adopt_children(me, ports, out, inbox[0].port)


@inline
def _adopt_children(me: Node, ports: Rows[Port], out: Out, parent: int) -> None:
    me.toward_source = parent
    for port in range(len(ports)):
        if ports[port].in_tree and not ports[port].bridge and port != parent:
            send(out, port, ADOPT)


PRUNING = Program(start_pruning, step_pruning, PRUNE_MESSAGES)
ORIENTING = Program(start_orienting, step_orienting, ORIENT_MESSAGES)
