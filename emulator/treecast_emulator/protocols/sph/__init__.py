"""The shortest-path heuristic: the tree grows from the source, by the nearest member each time.

Takahashi and Matsuyama's heuristic costs at most 2(1 - 1/l) times the optimum. The distributed form
is our own. Only the source knows anything at the start, namely how many receivers there are, and a
node that the search does not reach never sends or gets a message.

A small group's tree is then grown again, from the member where the last growth ended, with the
last tree's forks as *waypoints*, which are sought as members are. That never costs more: a growth
costs at most a minimum spanning tree of the distances between all that it seeks, and the last tree
is one such spanning tree.

Reference: Takahashi and Matsuyama, An approximate solution for the Steiner problem in graphs, 1980.
"""

from treecast_emulator.fabric import NO_PORT, Fabric, Inbox, Out, Program, Rows, inline
from treecast_emulator.protocols.sph import growing, surveying
from treecast_emulator.protocols.sph.state import (
    DONE,
    MESSAGES,
    Node,
    Port,
    begin_growth,
    take_token,
)

GROWTHS = 3
SLACK_EIGHTHS = 1


def run(fabric: Fabric, slack_eighths: int = SLACK_EIGHTHS, growths: int = GROWTHS) -> None:
    """Grow the tree, in one stage: nodes that are never woken could not know of another."""
    fabric.phase("grow")
    infinity = (1 << fabric.word_bits) - 1
    fabric.assign(infinity=infinity, slack_eighths=slack_eighths, growths=growths)
    fabric.assign(toward_source=NO_PORT)
    fabric.run_last(PROGRAM)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.is_source:
        begin_growth(me, ports, 1)
        take_token(me, me.told_receiver_count)
        _act(me, ports, out, NO_PORT)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    for message in inbox:
        if message.kind >= DONE:
            surveying.take(me, ports, message)
        elif message.growth > me.growth:
            begin_growth(me, ports, message.growth)
    _act(me, ports, out, growing.take(me, ports, inbox) if me.is_growing else NO_PORT)


@inline
def _act(me: Node, ports: Rows[Port], out: Out, came_by: int) -> None:
    if me.is_growing:
        growing.act(me, ports, out, came_by)
    if not me.is_growing:
        surveying.act(me, ports, out)


PROGRAM = Program(start, step, MESSAGES)
