"""The minimum arborescence of a strongly connected network whose messages follow the arrows only.

A link's cost is known at its head alone. Fischer and Oshman state a bound for this model and give
no steps, so the design is our own. It rests on two facts. Flooding k items to all nodes takes n + k
rounds. And Edmonds' contractions are n items, from which each head can tell whether one of its arcs
would make the tree cheaper: the arc then costs less than the duals of the sets that it enters.

1. `census`: all IDs are flooded. A node that has c of them in round 2c + 1 has them all.
2. `gather`: each node floods more of its arcs, those of the least reduced cost. Its share goes by
   its in-degree, and all shares are at most 2n arcs. The very first is the one by which the
   source's ID came, so the source always knows some arborescence.
3. `price`: the source solves the arcs that it knows, and streams the sets with their duals.

Steps 2 and 3 repeat until no arc has a negative reduced cost, which proves the source's tree to be
the minimum. That is P times, at most 2 + ceil(m / n) for m arcs, with O(n) rounds and O(mn)
messages each. Then the source streams the tree, pruned to the members.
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
    finish_at,
    inline,
    send,
    wake_at,
)
from treecast_emulator.primitives import edmonds

CENSUS_MESSAGES = Messages(hello="node role degree far_port", node="node role degree")
HELLO, NODE = CENSUS_MESSAGES.kinds
GATHER_MESSAGES = Messages(
    arc="head tail far_port cost number", cheaper="head tail far_port cost number"
)
ARC, CHEAPER = GATHER_MESSAGES.kinds
STREAM_MESSAGES = Messages(
    vertex="position dual node", cycle="position dual size", chosen="head tail far_port"
)
VERTEX, CYCLE, CHOSEN = STREAM_MESSAGES.kinds
OTHER, MEMBER, SOURCE = 0, 1, 2


class Node(Record):
    id: Small
    is_source: bool
    is_member: bool
    node_count: Small
    id_count: Small
    """One more than the highest ID."""
    degree_sum: Word
    feed: Small
    """The port by which the source's ID first came, and so its streams do."""
    queued: Small
    passed_on: Small
    gathers: Small
    any_cheaper: bool
    arc_count: Small
    set_count: Small
    streamed: Small
    position: Small
    is_final: bool
    toward_source: Small


class Port(Record):
    cost: Word
    cost_in: Word
    tail: Small
    tail_port: Small
    tail_position: Small
    reduced: Word
    is_told: bool
    in_tree: bool


class Cell(edmonds.Work):
    """Cell `i` also holds what is known of node `i`, and place `i` of the queue of a flood."""

    is_known: bool
    role: Small
    degree: Small
    """Of arcs into the node."""
    arcs_heard: Small
    """A node's arcs are numbered as it floods them, and arrive in that order."""
    queued_node: Small
    """In `gather` the head of this arc."""
    tail: Small
    port: Small
    cost: Word
    number: Small
    is_cheaper: bool


def run(fabric: Fabric) -> int:
    """Find the tree, and return P."""
    fabric.assign(feed=NO_PORT, toward_source=NO_PORT)
    fabric.phase("census")
    fabric.run(CENSUS)
    count = fabric.agreed("node_count")
    while True:
        fabric.phase("gather")
        fabric.run(GATHERING)
        is_final = not fabric.agreed("any_cheaper")
        fabric.assign(is_final=is_final)
        fabric.phase("announce" if is_final else "price")
        fabric.run(STREAMING, rounds=(2 if is_final else 3) * count)
        if is_final:
            return fabric.agreed("gathers")


def census_cells(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """Memory for every ID that has been heard of."""
    count = max(me.id_count, me.id + 1)
    for message in inbox:
        count = max(count, message.node + 1)
    return count


def start_census(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    role = SOURCE if me.is_source else MEMBER if me.is_member else OTHER
    degree = 0
    for port in ports:
        degree += port.cost_in != BARRED
    _note_node(me, cells, me.id, role, degree)
    me.passed_on = 1
    for index in range(len(ports)):
        if ports[index].cost != BARRED:
            send(out, index, HELLO, me.id, role, degree, index)
    wake_at(out, 3)


def step_census(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    feed = len(ports)
    for message in inbox:
        if message.kind == HELLO:
            ports[message.port].tail, ports[message.port].tail_port = message.node, message.far_port
        if message.role == SOURCE:
            feed = min(feed, message.port)
        _note_node(me, cells, message.node, message.role, message.degree)
    if me.feed == NO_PORT and feed < len(ports) and not me.is_source:
        me.feed = feed
    if me.passed_on < me.queued:
        node = cells[me.passed_on].queued_node
        me.passed_on += 1
        _send_along_arrows(ports, out, NODE, node, cells[node].role, cells[node].degree, 0, 0)
    if out.round == 2 * me.queued + 1:
        me.node_count = me.queued
        finish_at(out, out.round)
    else:
        wake_at(out, out.round + 1 if me.passed_on < me.queued else 2 * me.queued + 1)


@inline
def _note_node(me: Node, cells: Rows[Cell], node: int, role: int, degree: int) -> None:
    if not cells[node].is_known:
        cells[node].is_known, cells[node].role, cells[node].degree = True, role, degree
        cells[me.queued].queued_node = node
        me.queued, me.id_count = me.queued + 1, max(me.id_count, node + 1)
        me.degree_sum += degree


def working_cells(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """Memory for the arcs of one flood and for the sets, and at the source for all earlier arcs."""
    return 2 * me.id_count + me.arc_count


def start_gathering(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    me.gathers, me.queued, me.passed_on, me.any_cheaper = me.gathers + 1, 0, 0, False
    is_first = me.gathers == 1
    share = -(-me.node_count * cells[me.id].degree // max(me.degree_sum, 1))
    for _ in range(1 if is_first else share):
        chosen = me.feed + 0 if is_first else _most_promising(me, ports)
        if chosen == NO_PORT:
            break
        port = ports[chosen]
        port.is_told, is_cheaper = True, is_first or port.reduced < 0
        _note_arc(me, cells, me.id, port.tail, port.tail_port, port.cost_in, is_cheaper)
    _pass_on_an_arc(me, ports, out, cells)


def step_gathering(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    for arc in inbox:
        if arc.number > cells[arc.head].arcs_heard:
            _note_arc(me, cells, arc.head, arc.tail, arc.far_port, arc.cost, arc.kind == CHEAPER)
    _pass_on_an_arc(me, ports, out, cells)


@inline
def _most_promising(me: Node, ports: Rows[Port]) -> int:
    chosen = NO_PORT
    for index in range(0 if me.is_source else len(ports)):
        port = ports[index]
        is_new = port.cost_in != BARRED and not port.is_told
        if is_new and (chosen == NO_PORT or port.reduced < ports[chosen].reduced):
            chosen = index
    return chosen


@inline
def _note_arc(
    me: Node, cells: Rows[Cell], head: int, tail: int, port: int, cost: int, is_cheaper: bool
) -> None:
    cells[head].arcs_heard += 1
    item = cells[me.queued]
    item.queued_node, item.tail, item.port, item.cost = head, tail, port, cost
    item.number, item.is_cheaper = cells[head].arcs_heard, is_cheaper
    me.queued += 1
    me.any_cheaper |= is_cheaper
    if me.is_source:
        arc = cells[me.arc_count]
        arc.arc_head, arc.arc_tail, arc.arc_port, arc.arc_cost = head, tail, port, cost
        me.arc_count += 1


@inline
def _pass_on_an_arc(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    """A node that has c arcs in round n + c has them all."""
    if me.passed_on < me.queued:
        item = cells[me.passed_on]
        kind = CHEAPER if item.is_cheaper else ARC
        _send_along_arrows(
            ports, out, kind, item.queued_node, item.tail, item.port, item.cost, item.number
        )
        me.passed_on += 1
    if out.round == me.node_count + me.queued:
        finish_at(out, out.round)
    else:
        wake_at(out, out.round + 1 if me.passed_on < me.queued else me.node_count + me.queued)


def start_streaming(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    for port in ports:
        port.reduced = port.cost_in
    if me.is_source:
        for node in range(me.id_count):
            cells[node].is_vertex = cells[node].is_known
            cells[node].is_wanted = cells[node].role != OTHER
        me.set_count = edmonds.solve(cells, me.id_count, me.arc_count, me.id)
        edmonds.keep_members_paths(cells, me.id_count)
        me.streamed = 0
        wake_at(out, 1)


def step_streaming(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    kind = a = b = c = edmonds.NONE
    if me.is_source:
        kind, a, b, c = _next_item(me, cells)
        if kind != edmonds.NONE:
            wake_at(out, out.round + 1)
    for item in inbox:
        if item.port == me.feed:
            kind, a, b, c = item.kind, item.position, item.dual, item.node
    if kind != edmonds.NONE:
        _take_item(me, ports, kind, a, b, c)
        _send_along_arrows(ports, out, kind, a, b, c, 0, 0)


@inline
def _next_item(me: Node, cells: Rows[Cell]) -> tuple[int, int, int, int]:
    """The vertices and then the cycles, or in the end the tree's arcs. Each is a kind and words."""
    while me.streamed < (me.id_count if me.is_final else me.set_count):
        index = me.streamed + 0
        one = cells[index]
        me.streamed += 1
        if me.is_final and one.is_wanted and one.entry != edmonds.NONE:
            return CHOSEN, index, cells[one.entry].arc_tail, cells[one.entry].arc_port
        if not me.is_final and index < me.id_count and one.is_vertex:
            return VERTEX, one.position, one.dual, index
        if not me.is_final and index >= me.id_count and one.dual:
            return CYCLE, one.position, one.dual, one.size
    return edmonds.NONE, 0, 0, 0


@inline
def _take_item(me: Node, ports: Rows[Port], kind: int, a: int, b: int, c: int) -> None:
    if kind == CHOSEN:
        _take_chosen_arc(me, ports, a, b, c)
    elif kind == VERTEX:
        _take_vertex(me, ports, a, b, c)
    elif a <= me.position < a + c:
        for port in ports:
            port.reduced -= 0 if a <= port.tail_position < a + c else b


@inline
def _take_vertex(me: Node, ports: Rows[Port], position: int, dual: int, node: int) -> None:
    if node == me.id:
        me.position = position
    for port in ports:
        port.reduced -= dual if node == me.id else 0
        if port.tail == node:
            port.tail_position = position


@inline
def _take_chosen_arc(me: Node, ports: Rows[Port], head: int, tail: int, tail_port: int) -> None:
    if tail == me.id:
        ports[tail_port].in_tree = True
    for index in range(len(ports) if head == me.id else 0):
        port = ports[index]
        if port.cost_in != BARRED and (port.tail, port.tail_port) == (tail, tail_port):
            port.in_tree, me.toward_source = True, index


@inline
def _send_along_arrows(
    ports: Rows[Port], out: Out, kind: int, a: int, b: int, c: int, d: int, e: int
) -> None:
    for index in range(len(ports)):
        if ports[index].cost != BARRED:
            send(out, index, kind, a, b, c, d, e)


CENSUS = Program(start_census, step_census, CENSUS_MESSAGES, census_cells)
GATHERING = Program(start_gathering, step_gathering, GATHER_MESSAGES, working_cells)
STREAMING = Program(start_streaming, step_streaming, STREAM_MESSAGES, working_cells)
