"""DST on an asynchronous network, with the Gallager-Humblet-Spira MST as step 3.

It gives the same tree as `dst`, and needs no synchronizer: the cells grow by Chandy and Misra's
shortest paths. When GHS halts, its core says so over the tree. The source then sends a wave that
orients the tree, and whose echo prunes it. With equal delays it takes O(n log n) rounds and
O(mS + n log n) messages.
"""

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
from treecast_emulator.primitives.diffusion import DIFFUSE
from treecast_emulator.primitives.ghs import GHS
from treecast_emulator.primitives.reweighting import REWEIGHT_WITHOUT_ROUNDS

MESSAGES = Messages(halt="", adopt="", keep="", prune="")
HALT, ADOPT, KEEP, PRUNE = MESSAGES.kinds


class Node(Record):
    is_source: bool
    is_member: bool
    halted: bool
    needed: bool
    toward_core: Small
    toward_source: Small
    waiting: Small


class Port(Record):
    in_tree: bool


def run(fabric: Fabric) -> None:
    fabric.phase("spf")
    fabric.run(DIFFUSE)
    fabric.phase("reweight")
    fabric.run(REWEIGHT_WITHOUT_ROUNDS)
    fabric.phase("ghs")
    fabric.run(GHS)
    fabric.phase("prune")
    fabric.run(FINISH)


def start(me: Node, ports: Rows[Port], out: Out) -> None:
    me.toward_source, me.needed = NO_PORT, me.is_member
    if me.halted:
        _halt(me, ports, out)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    kind, port = inbox[0].kind, inbox[0].port
    if kind == HALT:
        _halt(me, ports, out)
        return
    if kind == ADOPT:
        me.toward_source = port
        me.waiting = _flood(ports, out, ADOPT, port)
    else:
        me.waiting -= 1
        me.needed |= kind == KEEP
        ports[port].in_tree = kind == KEEP
    if me.waiting == 0 and not me.is_source:
        send(out, me.toward_source, KEEP if me.needed else PRUNE)
        if not me.needed:
            ports[me.toward_source].in_tree = False
            me.toward_source = NO_PORT


@inline
def _halt(me: Node, ports: Rows[Port], out: Out) -> None:
    if me.is_source:
        me.waiting = _flood(ports, out, ADOPT, NO_PORT)
    else:
        _flood(ports, out, HALT, me.toward_core)


@inline
def _flood(ports: Rows[Port], out: Out, kind: int, but: int) -> int:
    count = 0
    for port in range(len(ports)):
        if ports[port].in_tree and port != but:
            send(out, port, kind)
            count += 1
    return count


FINISH = Program(start, step, MESSAGES, asynchronous=True)
