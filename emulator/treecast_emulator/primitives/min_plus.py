"""Squaring a matrix of distances in the congested clique, in about 2 n^(1/3) rounds.

This is the 3D algorithm of Censor-Hillel, Kaski, Korhonen, Lenzen, Paz and Suomela. Each node holds
its own row, at its ports. The matrix is cut into q by q blocks for q = n^(1/3), and worker
(i, j, k) of a cube of nodes multiplies block (i, k) by block (k, j).

A block has n^(4/3) entries, which would take n^(2/3) rounds to come from its rows' owners. So each
entry goes by a relay. Entry (r, c) has the relay c + (r mod b) b mod n, for blocks of side b. A row
then has one entry at each relay, and a block n^(1/3). The pattern is fixed in advance.

A path's length is its distance and then its hops, so that free arcs make no cycle. No hops means no
path, and is not sent.
"""

from treecast_emulator.fabric import (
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

MESSAGES = Messages(
    entry="distance hops",
    factors="distance hops right right_hops turn",
    product="distance hops row",
    result="distance hops",
)
ENTRY, FACTORS, PRODUCT, RESULT = MESSAGES.kinds


class Node(Record):
    id: Small
    cube_side: Small
    block_side: Small
    turns: Small
    """How many rounds a block takes between the relays and a worker."""


class Port(Record):
    """The node's row: the shortest path so far to the node at the far end."""

    path: Word
    path_hops: Small


class Cell(Record):
    """Cell `i` holds entry `i` of a worker's two blocks, and what a relay has of row `i`."""

    left: Word
    left_hops: Small
    right: Word
    right_hops: Small
    held: Word
    held_hops: Small


def square(fabric: Fabric, count: int) -> None:
    """Give each row the paths of up to twice as many hops. The nodes have the IDs below `count`."""
    cube_side = 1
    while (cube_side + 1) ** 3 <= count:
        cube_side += 1
    block_side = -(-count // cube_side)
    turns = -(-(block_side**2) // count)
    fabric.assign(cube_side=cube_side, block_side=block_side, turns=turns)
    fabric.run(SQUARING, rounds=2 * turns + 2)


@inline
def port_to(own_id: int, node: int) -> int:
    """The clique's ports are in the order of the others' IDs."""
    return node - (node > own_id)


@inline
def node_at(own_id: int, port: int) -> int:
    """The ID at the far end of a port."""
    return port + (port >= own_id)


def cells_needed(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """Memory for a block, which has at least as many entries as a row."""
    return me.block_side * me.block_side


def start_squaring(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    for cell in cells:
        cell.left_hops = cell.right_hops = cell.held_hops = 0
    count, side = len(ports) + 1, me.block_side
    for index in range(len(ports)):
        port, relay = ports[index], (node_at(me.id, index) + me.id % side * side) % count
        if port.path_hops and relay == me.id:
            _hold(cells[me.id], port.path, port.path_hops)
        elif port.path_hops:
            send(out, port_to(me.id, relay), ENTRY, port.path, port.path_hops)
    wake_at(out, 1)


def step_squaring(me: Node, ports: Rows[Port], inbox: Inbox, out: Out, cells: Rows[Cell]) -> None:
    for message in inbox:
        sender, distance, hops = node_at(me.id, message.port), message.distance, message.hops
        if message.kind == ENTRY:
            _hold(cells[sender], distance, hops)
        elif message.kind == FACTORS:
            right = message.right, message.right_hops
            _take_factors(me, len(ports) + 1, cells, sender, message.turn, (distance, hops), right)
        elif message.kind == PRODUCT:
            _hold(cells[message.row], distance, hops)
        else:
            _take_result(me, ports, sender, distance, hops)
    if out.round <= me.turns:
        _send_factors(me, len(ports) + 1, out, cells, out.round - 1)
    elif out.round <= 2 * me.turns:
        _send_products(me, len(ports) + 1, out, cells, out.round - me.turns - 1)
    elif out.round == 2 * me.turns + 1:
        _send_results(me, ports, out, cells)
    if out.round <= 2 * me.turns:
        wake_at(out, out.round + 1)


@inline
def _hold(cell: Cell, distance: int, hops: int) -> None:
    if not cell.held_hops or (distance, hops) < (cell.held, cell.held_hops):
        cell.held, cell.held_hops = distance, hops


@inline
def _place_in_block(me: Node, count: int, relay: int, block_column: int, turn: int) -> int:
    """The entry of a block, row by row, that passes a relay in a turn. It may be past the end."""
    return (relay - block_column * me.block_side) % count + turn * count


@inline
def _row_of(me: Node, count: int, block_row: int, block_column: int, place: int) -> int:
    """The matrix's row for an entry of a block, or -1 if the entry lies outside either."""
    side = me.block_side
    row, column = block_row * side + place // side, block_column * side + place % side
    return row if place < side * side and row < count and column < count else -1


@inline
def _held_of(me: Node, count: int, cells: Rows[Cell], i: int, j: int, turn: int) -> tuple[int, int]:
    row = _row_of(me, count, i, j, _place_in_block(me, count, me.id, j, turn))
    if row < 0 or not cells[row].held_hops:
        return 0, 0
    return cells[row].held, cells[row].held_hops + 0


@inline
def _send_factors(me: Node, count: int, out: Out, cells: Rows[Cell], turn: int) -> None:
    side = me.cube_side
    for worker in range(side * side * side):
        i, j, k = worker // (side * side), worker // side % side, worker % side
        left, right = _held_of(me, count, cells, i, k, turn), _held_of(me, count, cells, k, j, turn)
        if worker == me.id:
            _take_factors(me, count, cells, me.id, turn, left, right)
        elif left[1] or right[1]:
            send(out, port_to(me.id, worker), FACTORS, left[0], left[1], right[0], right[1], turn)


@inline
def _take_factors(
    me: Node,
    count: int,
    cells: Rows[Cell],
    relay: int,
    turn: int,
    left: tuple[int, int],
    right: tuple[int, int],
) -> None:
    j, k = me.id // me.cube_side % me.cube_side, me.id % me.cube_side
    if left[1]:
        cell = cells[_place_in_block(me, count, relay, k, turn)]
        cell.left, cell.left_hops = left
    if right[1]:
        cell = cells[_place_in_block(me, count, relay, j, turn)]
        cell.right, cell.right_hops = right


@inline
def _send_products(me: Node, count: int, out: Out, cells: Rows[Cell], turn: int) -> None:
    i, j = me.id // (me.cube_side * me.cube_side), me.id // me.cube_side % me.cube_side
    for relay in range(count if i < me.cube_side else 0):
        place = _place_in_block(me, count, relay, j, turn)
        row = _row_of(me, count, i, j, place)
        if row < 0 or row == j * me.block_side + place % me.block_side:
            continue
        distance, hops = _product(me, count, cells, place)
        if hops and relay == me.id:
            _hold(cells[row], distance, hops)
        elif hops:
            send(out, port_to(me.id, relay), PRODUCT, distance, hops, row)


@inline
def _product(me: Node, count: int, cells: Rows[Cell], place: int) -> tuple[int, int]:
    """One entry of the product of a worker's blocks. A walk of n hops or more is no path."""
    side, distance, hops = me.block_side, 0, 0
    first, column = place // side * side, place % side
    for via in range(side):
        left, right = cells[first + via], cells[via * side + column]
        if left.left_hops and right.right_hops:
            way = left.left + right.right, left.left_hops + right.right_hops
            if way[1] < count and (not hops or way < (distance, hops)):
                distance, hops = way
    return distance, hops


@inline
def _send_results(me: Node, ports: Rows[Port], out: Out, cells: Rows[Cell]) -> None:
    for row in range(len(ports) + 1):
        cell = cells[row]
        if cell.held_hops and row == me.id:
            _take_result(me, ports, me.id, cell.held, cell.held_hops)
        elif cell.held_hops:
            send(out, port_to(me.id, row), RESULT, cell.held, cell.held_hops)


@inline
def _take_result(me: Node, ports: Rows[Port], relay: int, distance: int, hops: int) -> None:
    column = (relay - me.id % me.block_side * me.block_side) % (len(ports) + 1)
    port = ports[port_to(me.id, column)]
    port.path, port.path_hops = distance, hops


SQUARING = Program(start_squaring, step_squaring, MESSAGES, cells_needed)
