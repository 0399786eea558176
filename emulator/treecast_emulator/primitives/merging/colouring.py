"""Cole-Vishkin 3-colouring of the forest of fragments.

A leader starts with its fragment's ID as colour, and takes a step on each colour that comes from
the fragment it follows. The first steps shorten the colours until six are left. Then, three times,
all take their parent's colour, so that siblings agree, and those with colour 5, 4 or 3 pick a free
one from 0, 1 and 2. A root has no parent to wait for, and takes a step each round.
"""

from treecast_emulator.fabric import Fabric, Inbox, Messages, Out, Program, Rows, inline, wake_at
from treecast_emulator.primitives.merging.state import Node, Port, tell_followers

MESSAGES = Messages(colour="colour")
(COLOUR,) = MESSAGES.kinds
FINAL_STEPS = 6
NO_COLOUR = -1


def colour_fragments(fabric: Fabric, hop: int, largest_id: int) -> None:
    steps, largest = FINAL_STEPS, largest_id
    while largest > 5:
        steps, largest = steps + 1, 2 * largest.bit_length() - 1
    fabric.assign(steps_left=steps)
    fabric.run(COLOURING, rounds=steps * hop)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.leader:
        me.colour = me.fragment
        _publish(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    above = inbox[0].colour if len(inbox) else NO_COLOUR
    if not me.leader:
        tell_followers(me, ports, out, COLOUR, above)
        return
    if me.steps_left > FINAL_STEPS:
        bit = 0
        while me.follows and not (me.colour ^ above) >> bit & 1:
            bit += 1
        me.colour = 2 * bit + (me.colour >> bit & 1)
    elif me.steps_left % 2 == 0:
        me.followers_colour = me.colour
        me.colour = above if me.follows else int(me.colour == 0)
    elif me.colour == 3 + me.steps_left // 2:
        me.colour = 0
        while me.colour == above or me.colour == me.followers_colour:
            me.colour += 1
    me.steps_left -= 1
    if me.steps_left:
        _publish(me, ports, out)


@inline
def _publish(me: Node, ports: Rows[Port], out: Out) -> None:
    tell_followers(me, ports, out, COLOUR, me.colour)
    if not me.follows:
        wake_at(out, out.round + 1)


COLOURING = Program(start, step, MESSAGES)
