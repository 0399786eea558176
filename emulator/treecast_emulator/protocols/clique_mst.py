"""The MST of a congested clique in O(log log n) rounds, by Lotker, Pavlov, Patt-Shamir and Peleg.

Every node is linked to every other and knows their IDs, 0 to n - 1. In a phase, a cluster of N
nodes gets its N lightest links to different clusters to node 0, one through each member, its
guardian. Node 0 merges as far as those links prove safe, which at least squares the clusters'
size. A phase takes five rounds, and there are at most ceil(log2 log2 n) + 1. If a message may hold
k links, a cluster sends kN, and phases are fewer still.

Reference: MST construction in O(log log n) communication rounds, 2003.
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
    Word,
    inline,
    send,
    wake_at,
)
from treecast_emulator.primitives.pipeline import items
from treecast_emulator.primitives.pipeline.items import NIL

LINK = "weight low high"
MESSAGES = Messages(lightest=LINK, guard=LINK, candidate=LINK, chosen=LINK, added=LINK)
LIGHTEST, GUARD, CANDIDATE, CHOSEN, ADDED = MESSAGES.kinds
INTRODUCE_MESSAGES = Messages(source="")
(SOURCE,) = INTRODUCE_MESSAGES.kinds
ROUNDS_PER_PHASE = 5
COORDINATOR = 0


class Node(items.Holder):
    is_source: bool
    source: Small
    links_per_message: Small
    cluster_count: Small
    toward_source: Small


class Port(Record):
    cost: Word
    in_tree: bool


class Cell(items.Cell):
    """The first n cells are what this node knows of each node. The rest hold links."""

    leader: Small
    """A union-find whose roots are the clusters' lowest IDs."""
    tree_degree: Small
    tree_neighbours: Small
    """XORed together."""
    lightest_port: Small
    dealt: bool
    unexamined: Small
    """At node 0: how many of the cluster's candidates are still to come."""
    finished: bool


def run(fabric: Fabric) -> None:
    fabric.phase("introduce")
    fabric.assign(links_per_message=fabric.parts_per_message)
    fabric.run(INTRODUCE, rounds=1)
    fabric.phase("clique")
    while fabric.agreed("cluster_count") > 1:
        fabric.run(PHASE, rounds=ROUNDS_PER_PHASE)


def start_introducing(me: Node, ports: Rows[Port], out: Out) -> None:
    """The source says who it is, so that at the end each node can orient the tree by itself."""
    me.cluster_count, me.source, me.toward_source = len(ports) + 1, me.id, NO_PORT
    if me.is_source:
        for port in range(len(ports)):
            send(out, port, SOURCE)


def step_introducing(me: Node, ports: Rows[Port], inbox: Inbox, out: Out) -> None:
    me.source = _node_at(me, inbox[0].port)


def start(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    """Step 1: tell each other cluster's leader of this node's lightest link to it."""
    count = me.cells_kept = len(ports) + 1
    items.clear(me)
    for node in range(count):
        cell = cells[node]
        if me.cluster_count == count:
            cell.leader, cell.tree_degree, cell.tree_neighbours = node, 0, 0
        cell.lightest_port, cell.dealt, cell.unexamined, cell.finished = NO_PORT, False, 0, False
    for port in range(len(ports)):
        cluster = cells[_leader(cells, _node_at(me, port))]
        best = cluster.lightest_port
        if best == NO_PORT or ports[port].cost < ports[best].cost:
            cluster.lightest_port = port
    for leader in range(count):
        port = cells[leader].lightest_port
        if port != NO_PORT and leader != _leader(cells, me.id):
            far = _node_at(me, port)
            low, high = min(me.id, far), max(me.id, far)
            send(out, _port_to(me, leader), LIGHTEST, ports[port].cost, low, high)
    wake_at(out, 1)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    """The heap holds this round's links: those received, and those that it sent to itself."""
    for message in inbox:
        sender = _node_at(me, message.port)
        _hold(me, cells, message.kind, (message.weight, message.low, message.high), sender)
    links, me.heap = me.heap, NIL
    if out.round == 1:
        _cheap_out(me, out, cells, links)
    elif out.round == 3:
        _const_frags(me, out, cells, links)
    else:
        while links != NIL:
            link, links = cells[links], items.without_top(cells, links)
            if out.round == 2:
                _deliver(me, out, cells, COORDINATOR, CANDIDATE, link)
            elif out.round == 4:
                for node in range(len(ports) + 1):
                    _deliver(me, out, cells, node, ADDED, link)
            else:
                _add(me, ports, cells, link)
    if out.round < ROUNDS_PER_PHASE:
        wake_at(out, out.round + 1)
    elif me.cluster_count == 1 and not me.is_source:
        me.toward_source = _port_to(me, _parent(me, cells))


def cells_needed(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    return max(me.cell_count, len(ports) + 1) + len(inbox) + me.links_per_message


@inline
def _cheap_out(me: Node, out: Out, cells: Rows[Cell], links: int) -> None:
    """At a leader: deal the lightest links to different clusters out to the members in turn."""
    guardian, laps = me.id, 0
    while links != NIL and laps < me.links_per_message:
        link, links = cells[links], items.without_top(cells, links)
        if not cells[link.group].dealt:
            cells[link.group].dealt = True
            _deliver(me, out, cells, guardian, GUARD, link)
            guardian = (guardian + 1) % me.cells_kept
            while _leader(cells, guardian) != me.id:
                guardian = (guardian + 1) % me.cells_kept
            laps += guardian == me.id


@inline
def _const_frags(me: Node, out: Out, cells: Rows[Cell], links: int) -> None:
    """At node 0: Kruskal, but a group is finished once one of its clusters has shown its last link,
    as its lightest outgoing link may then be one that was not sent."""
    while links != NIL:
        link, links = cells[links], items.without_top(cells, links)
        owner = cells[link.group]
        group = cells[_leader(cells, link.group)]
        owner.unexamined -= 1
        if group.finished:
            continue
        low, high = _leader(cells, link.low), _leader(cells, link.high)
        finished = owner.unexamined == 0 or cells[low].finished or cells[high].finished
        cells[min(low, high)].finished = finished
        if low != high:
            cells[max(low, high)].leader = min(low, high)
            _deliver(me, out, cells, link.port, CHOSEN, link)


@inline
def _add(me: Node, ports: Rows[Port], cells: Rows[Cell], link: Cell) -> None:
    low, high = _leader(cells, link.low), _leader(cells, link.high)
    cells[max(low, high)].leader = min(low, high)
    me.cluster_count -= 1
    for end, far in ((link.low, link.high), (link.high, link.low)):
        cells[end].tree_degree += 1
        cells[end].tree_neighbours ^= far
        if end == me.id:
            ports[_port_to(me, far)].in_tree = True


@inline
def _parent(me: Node, cells: Rows[Cell]) -> int:
    """Peel leaves other than the source; each is then left with its parent."""
    for node in range(me.cells_kept):
        leaf = node
        while cells[leaf].tree_degree == 1 and leaf != me.source:
            cells[leaf].tree_degree = 0
            parent = cells[leaf].tree_neighbours
            cells[parent].tree_degree -= 1
            cells[parent].tree_neighbours ^= leaf
            leaf = parent
    return cells[me.id].tree_neighbours


@inline
def _deliver(me: Node, out: Out, cells: Rows[Cell], node: int, kind: int, link: Cell) -> None:
    if node == me.id:
        _hold(me, cells, kind, (link.weight, link.low, link.high), me.id)
    else:
        send(out, _port_to(me, node), kind, link.weight, link.low, link.high)


@inline
def _hold(me: Node, cells: Rows[Cell], kind: int, link: tuple[int, int, int], sender: int) -> None:
    """In the heap, a link's `port` is its sender and its `group` the sender's cluster."""
    cluster = _leader(cells, sender)
    cells[cluster].unexamined += kind == CANDIDATE
    items.push(me, cells, (link[0], link[1], link[2], cluster, 0), sender)


@inline
def _leader(cells: Rows[Cell], node: int) -> int:
    while cells[node].leader != node:
        cells[node].leader = cells[cells[node].leader].leader
        node = cells[node].leader
    return node


@inline
def _node_at(me: Node, port: int) -> int:
    return port + (port >= me.id)


@inline
def _port_to(me: Node, node: int) -> int:
    return node - (node > me.id)


INTRODUCE = Program(start_introducing, step_introducing, INTRODUCE_MESSAGES)
PHASE = Program(start, step, MESSAGES, cells=cells_needed)
