"""The minimum arborescence in the congested clique, with shortest paths by min-plus products.

Every node can reach every other in a round, and knows the costs of its own arcs. Fischer and Oshman
state a bound for this model and give no steps, so this is our own design on their meta-algorithm.
Each node tells all others one item a round, so all hold the same table with a row for each node.

1. `reach`: products find the nodes that the source can serve. Each takes its cheapest arc in.
2. `paths`: those arcs form components, each with a cycle. Products find the shortest paths to the
   cycle, inside all components at once.
3. `contract`: each component takes its cheapest way in, and contracts all that is no farther.

Steps 2 and 3 halve the number of components. The source is told the arcs that they use, O(n log n)
in all, among which is a minimum arborescence. It picks that out, and tells each node its parent.
O(n^(1/3) log^2 n) rounds and O(n^(7/3) log^2 n) messages.
"""

from treecast_emulator.fabric import (
    BARRED,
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
from treecast_emulator.primitives import edmonds
from treecast_emulator.primitives.min_plus import node_at, port_to, square

MESSAGES = Messages(
    source="",
    member="",
    distance="length hops",
    way_in="length tail cost",
    way_on="cost_on head",
    parent="node",
    adopt="",
)
SOURCE, MEMBER, DISTANCE, WAY_IN, WAY_ON, PARENT, ADOPT = MESSAGES.kinds
INTRODUCING, COMPARING, CHOOSING, CONTRACTING, ANNOUNCING = range(5)
NONE = edmonds.NONE


class Node(Record):
    id: Small
    is_source: bool
    is_member: bool
    task: Small
    """Which of its short stages the program is in."""
    node_count: Small
    source: Small
    target: Small
    """The node whose distance is wanted: the source, or one on the component's cycle."""
    any_changed: bool
    any_cycle: bool
    arc_count: Small
    toward_source: Small


class Port(Record):
    cost: Word
    cost_in: Word
    path: Word
    path_hops: Small
    in_tree: bool


class Row(edmonds.Work):
    """What every node knows of one node. Only the source uses the fields of `Work`."""

    is_reached: bool
    discount: Word
    """What has been taken off the costs of all arcs into the node."""
    leader: Small
    """Names the contracted set that the node is in."""
    feeder: Small
    """At a leader: the tail of the set's active arc."""
    component: Small
    """The source, or a leader on the cycle that the active arcs come from."""
    distance: Word
    hops: Small
    """To the node's target; 0 at the target itself, and with no path."""
    way_in: Word
    """At a component's name: the length of the cheapest way in so far, by this arc."""
    way_in_tail: Small
    way_in_head: Small
    way_in_cost: Word


def run(fabric: Fabric) -> int:
    """Find the tree, and return how often the components were contracted."""
    fabric.assign(toward_source=NO_PORT)
    fabric.phase("reach")
    _do(fabric, INTRODUCING, 1)
    _find_paths(fabric)
    _do(fabric, CHOOSING, 1)
    contractions = 0
    while fabric.agreed("any_cycle"):
        fabric.phase("paths")
        _find_paths(fabric)
        fabric.phase("contract")
        _do(fabric, CONTRACTING, 2)
        contractions += 1
    fabric.phase("announce")
    _do(fabric, ANNOUNCING, 3)
    return contractions


def _do(fabric: Fabric, task: int, rounds: int) -> None:
    fabric.assign(task=task)
    fabric.run(TALKING, rounds=rounds)


def _find_paths(fabric: Fabric) -> None:
    """Square until no distance to a target changes. They are then the shortest."""
    _do(fabric, COMPARING, 1)
    while fabric.agreed("any_changed"):
        square(fabric, fabric.agreed("node_count"))
        _do(fabric, COMPARING, 1)


def cells_needed(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """Memory for the table, and at the source for the sets and for the arcs of one more stage."""
    count = len(ports) + 1
    return 2 * count + me.arc_count if me.is_source else count


def start(me: Node, ports: Rows[Port], out: Out, cells: Rows[Row]) -> None:
    if me.task == INTRODUCING:
        _introduce(me, ports, out)
    elif me.task == COMPARING:
        _tell_distance(me, ports, out, cells)
    elif me.task == ANNOUNCING:
        if me.is_member and not me.is_source:
            send(out, port_to(me.id, me.source), MEMBER)
        wake_at(out, 1)
    else:
        _tell_way_in(me, ports, out, cells)


def step(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Row]) -> None:
    for message in inbox:
        sender = node_at(me.id, message.port)
        if message.kind == SOURCE:
            me.source = me.target = sender
        elif message.kind == DISTANCE:
            cells[sender].distance, cells[sender].hops = message.length, message.hops
            me.any_changed = True
        elif message.kind == WAY_IN:
            _note_way_in(me, cells, message.length, message.tail, sender, message.cost)
        elif message.kind == WAY_ON:
            _note_arc(me, cells, sender, message.head, message.cost_on)
        elif message.kind == MEMBER:
            cells[sender].is_wanted = True
        elif message.kind == PARENT:
            me.toward_source = port_to(me.id, message.node)
            ports[me.toward_source].in_tree = True
            send(out, me.toward_source, ADOPT)
        else:
            ports[message.port].in_tree = True
    if out.round == 1 and me.task == ANNOUNCING and me.is_source:
        _announce(me, out, cells)
    elif out.round == 1 and (me.task == CHOOSING or me.task == CONTRACTING):
        if me.task == CONTRACTING:
            _tell_way_on(me, ports, out, cells)
        _contract(me, cells)
        _find_components(me, cells)
        _fill_row(me, ports, cells)


@inline
def _introduce(me: Node, ports: Rows[Port], out: Out) -> None:
    """The first matrix has the arcs turned round, so that a path to the source is one from it."""
    me.node_count = len(ports) + 1
    for index in range(len(ports)):
        ports[index].path, ports[index].path_hops = 0, ports[index].cost_in != BARRED
        if me.is_source:
            send(out, index, SOURCE)
    if me.is_source:
        me.source = me.target = me.id


@inline
def _tell_distance(me: Node, ports: Rows[Port], out: Out, cells: Rows[Row]) -> None:
    own, me.any_changed = cells[me.id], False
    if me.target != me.id:
        port = ports[port_to(me.id, me.target)]
        if port.path_hops and (port.path, port.path_hops) != (own.distance, own.hops):
            own.distance, own.hops, me.any_changed = port.path, port.path_hops, True
            for index in range(len(ports)):
                send(out, index, DISTANCE, port.path, port.path_hops)


@inline
def _tell_way_in(me: Node, ports: Rows[Port], out: Out, cells: Rows[Row]) -> None:
    """Offer the cheapest arc from outside the component, with the way on from here to the cycle.

    When nodes first choose, each is a component by itself.
    """
    for node in range(me.node_count):
        row = cells[node]
        row.way_in_head = NONE
        if me.task == CHOOSING:
            row.is_reached = node == me.source or row.hops > 0
            row.leader, row.feeder, row.distance, row.hops = node, NONE, 0, 0
            row.component = node if row.is_reached else NONE
    own, chosen = cells[me.id], NO_PORT
    for index in range(len(ports) if _leads_to_cycle(me, cells, me.id) else 0):
        tail, cost = cells[node_at(me.id, index)], ports[index].cost_in
        enters = cost != BARRED and tail.is_reached and tail.component != own.component
        if enters and (chosen == NO_PORT or cost < ports[chosen].cost_in):
            chosen = index
    if chosen != NO_PORT:
        tail_id, cost = node_at(me.id, chosen), ports[chosen].cost_in
        length = cost - own.discount + own.distance
        _note_way_in(me, cells, length, tail_id, me.id, cost)
        for index in range(len(ports)):
            send(out, index, WAY_IN, length, tail_id, cost)
    wake_at(out, 1)


@inline
def _leads_to_cycle(me: Node, cells: Rows[Row], node: int) -> bool:
    row = cells[node]
    return row.is_reached and row.component != me.source and (row.hops > 0 or row.component == node)


@inline
def _note_way_in(me: Node, cells: Rows[Row], length: int, tail: int, head: int, cost: int) -> None:
    best = cells[cells[head].component]
    if best.way_in_head == NONE or (length, head) < (best.way_in, best.way_in_head):
        best.way_in, best.way_in_tail, best.way_in_head, best.way_in_cost = length, tail, head, cost


@inline
def _tell_way_on(me: Node, ports: Rows[Port], out: Out, cells: Rows[Row]) -> None:
    """Tell the source the first arc of the shortest path, unless that stays in the node's set."""
    own = cells[me.id]
    for index in range(len(ports) if own.hops else 0):
        head = node_at(me.id, index)
        next_row, cost = cells[head], ports[index].cost
        inside = next_row.component == own.component and next_row.leader != own.leader
        if cost != BARRED and inside and _leads_to_cycle(me, cells, head):
            way = cost - next_row.discount + next_row.distance, next_row.hops + 1
            if way == (own.distance, own.hops):
                send(out, port_to(me.id, me.source), WAY_ON, cost, head)
                break


@inline
def _contract(me: Node, cells: Rows[Row]) -> None:
    """All that is no farther from the cycle than the way in becomes one set, fed by that way."""
    for node in range(me.node_count):
        row = cells[node]
        if _leads_to_cycle(me, cells, node):
            best = cells[row.component]
            if row.distance <= best.way_in:
                row.leader, row.discount = row.component, row.discount + best.way_in - row.distance
            if row.component == node:
                row.feeder = row.way_in_tail
                if me.is_source:
                    _note_arc(me, cells, row.way_in_tail, row.way_in_head, row.way_in_cost)


@inline
def _note_arc(me: Node, cells: Rows[Row], tail: int, head: int, cost: int) -> None:
    arc = cells[me.arc_count]
    arc.arc_tail, arc.arc_head, arc.arc_cost = tail, head, cost
    me.arc_count += 1


@inline
def _find_components(me: Node, cells: Rows[Row]) -> None:
    """Follow the active arcs backward from each set, to the source or around a cycle."""
    for node in range(me.node_count):
        row = cells[node]
        row.component, row.walker, row.distance, row.hops = NONE, NONE, 0, 0
    cells[me.source].component, me.any_cycle = me.source, False
    for node in range(me.node_count):
        if not cells[node].is_reached:
            continue
        at = cells[node].leader + 0
        while cells[at].component == NONE and cells[at].walker != node:
            cells[at].walker = node
            at = cells[cells[at].feeder].leader + 0
        name = at if cells[at].component == NONE else cells[at].component + 0
        me.any_cycle |= name != me.source
        at = cells[node].leader + 0
        while cells[at].component == NONE:
            cells[at].component = name
            at = cells[cells[at].feeder].leader + 0
        cells[node].component = name


@inline
def _fill_row(me: Node, ports: Rows[Port], cells: Rows[Row]) -> None:
    """The arcs inside the node's component at their reduced costs, and free ones inside its set."""
    own = cells[me.id]
    has_cycle = own.is_reached and own.component != me.source
    me.target = own.component if has_cycle else me.id
    for index in range(len(ports)):
        port, head = ports[index], cells[node_at(me.id, index)]
        in_set = head.leader == own.leader
        inside = has_cycle and head.component == own.component
        port.path_hops = inside and (in_set or port.cost != BARRED)
        port.path = port.cost - head.discount if port.path_hops and not in_set else 0


@inline
def _announce(me: Node, out: Out, cells: Rows[Row]) -> None:
    for node in range(me.node_count):
        cells[node].is_vertex = cells[node].is_reached
    edmonds.solve(cells, me.node_count, me.arc_count, me.id)
    edmonds.keep_members_paths(cells, me.node_count)
    for node in range(me.node_count):
        row = cells[node]
        if row.is_wanted and row.entry != NONE:
            send(out, port_to(me.id, node), PARENT, cells[row.entry].arc_tail)


TALKING = Program(start, step, MESSAGES, cells_needed)
