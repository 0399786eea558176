"""A maximal matching of the coloured forest of fragments.

Each colour has a turn, in which its unmatched fragments propose to the ones that they follow. A
leader accepts its first proposal, so a node on the way need pass on only its first.
"""

from treecast_emulator.fabric import NO_PORT, Inbox, Messages, Out, Program, Rows, send, wake_at
from treecast_emulator.primitives.merging.state import Node, Port

MESSAGES = Messages(propose="", accept="")
PROPOSE, ACCEPT = MESSAGES.kinds


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.follows and me.colour == 0:
        send(out, me.best_port, PROPOSE)
    elif me.follows:
        wake_at(out, me.colour * 2 * (me.limit + 1))


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    proposer = len(ports)
    for message in inbox:
        if message.kind == PROPOSE:
            proposer = min(proposer, message.port)
        elif me.leader:
            me.matched = True
        else:
            send(out, me.proposer, ACCEPT)
    if proposer < len(ports) and me.proposer == NO_PORT and not me.matched:
        me.proposer = proposer
        if me.leader:
            me.matched = me.stays = True
            send(out, proposer, ACCEPT)
        else:
            send(out, me.parent, PROPOSE)
    if me.follows and not me.matched and out.round == me.colour * 2 * (me.limit + 1):
        send(out, me.best_port, PROPOSE)


MATCH = Program(start, step, MESSAGES)
