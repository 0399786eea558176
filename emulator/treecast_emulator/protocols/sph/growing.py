"""One growth of the tree, by the nearest member or waypoint each time.

- **Search.** Nodes near the tree learn their distance from it by Bellman-Ford, out to a radius.
  They keep their labels, so after a graft only those that the new path brings nearer hear of it.
  Offers are acknowledged, so whoever began a search knows when it ends (Chandy and Misra).
- **Token.** One token says where the tree grows next. The tree and the search's paths together form
  the *control tree*, in which each node's `up` port leads to the token, and each other port holds
  the least distance of a member beyond it. The token follows those to the nearest member, which
  joins. It stays there, so a graft costs the way from the last one and not a trip to the source.
- **Radius.** When no member is left within the radius, it grows by half, or to the nearest node
  that lies beyond it.

Two shortcuts save rounds. A member that is offered the tree over its cheapest link joins without
the token, which Boruvka's rule shows to be safe. And in a large group the token takes a member on
its way that is at most an eighth farther than the nearest, which raises the bound by as much.
"""

from treecast_emulator.fabric import (
    BARRED,
    NO_PORT,
    Inbox,
    Message,
    Out,
    Rows,
    inline,
    send,
    wake_at,
)
from treecast_emulator.protocols.sph.state import (
    JOIN,
    LARGE_GROUP,
    OFFER,
    REFUSE,
    REPORT,
    TOKEN,
    TREE_OFFER,
    TREE_REPORT,
    Node,
    Port,
    is_in_group,
    join_tree,
)


@inline
def take(me: Node, ports: Rows[Port], inbox: Inbox) -> int:
    """Read this growth's messages. Returns the port by which the token came, or `NO_PORT`."""
    came_by = best = NO_PORT
    best_is_tree, radius = False, me.radius
    for message in inbox:
        if message.growth != me.growth:
            continue
        port = ports[message.port]
        if message.kind == OFFER or message.kind == TREE_OFFER:
            port.known, radius = min(port.known, message.distance), message.radius
            port.acks_owed += 1
            is_tree = message.kind == TREE_OFFER
            if _is_better(me, ports, message.port, is_tree, best, best_is_tree):
                best, best_is_tree = message.port, is_tree
        elif message.kind == TOKEN:
            me.has_token, me.left, me.up, came_by = True, message.left, NO_PORT, message.port
            port.is_below, port.nearest, port.frontier = True, message.nearest, message.frontier
        elif message.kind == JOIN:
            _take_branch(me, ports, message)
        else:
            _take_acks(me, port, message)
    if best != NO_PORT:
        _take_offer(me, ports, best, best_is_tree)
    if radius > me.radius and me.up != NO_PORT and ports[me.up].acks_owed:
        _widen(me, ports, radius)
    return came_by


@inline
def _is_better(
    me: Node, ports: Rows[Port], port: int, is_tree: bool, best: int, best_is_tree: bool
) -> bool:
    """Whether an offer is the best of this round's so far, and worth a look."""
    if me.on_tree or me.up != me.parent or ports[port].cost_in == BARRED:
        return False  # A node on the token's way down is about to join.
    if best == NO_PORT:
        return True
    length, least = (
        (ports[port].known + ports[port].cost_in),
        ports[best].known + ports[best].cost_in,
    )
    return (length, not is_tree, port) < (least, not best_is_tree, best)


@inline
def _take_offer(me: Node, ports: Rows[Port], port: int, from_tree: bool) -> None:
    distance = ports[port].known + ports[port].cost_in
    joins = from_tree and me.is_sought
    if joins:
        for other in ports:
            joins &= other.cost_in == BARRED or other.cost_in >= distance
    if distance >= me.distance and not joins:
        return
    if me.up != port and me.up != NO_PORT:
        ports[me.up].refusal_due = True
    me.distance, me.parent, me.up = distance, port, port
    ports[port].is_below = ports[port].refusal_due = False
    if joins:
        join_tree(me, ports)
        me.joined += is_in_group(me)


@inline
def _take_acks(me: Node, port: Port, message: Message) -> None:
    me.unacknowledged -= message.acks
    if message.kind == REFUSE:
        port.is_below = False
    elif message.port != me.up:  # Otherwise it has crossed the token on the link.
        port.is_below, port.nearest, port.frontier = True, message.nearest, message.frontier
        if message.kind == TREE_REPORT:
            port.in_tree = True
            me.joined += message.joined


@inline
def _take_branch(me: Node, ports: Rows[Port], message: Message) -> None:
    """A member below has joined, and so do all on its way to the tree."""
    ports[message.port].in_tree = True
    ports[message.port].acks_owed += 1
    me.join_due = not me.on_tree
    if not me.on_tree:
        join_tree(me, ports)


@inline
def _widen(me: Node, ports: Rows[Port], radius: int) -> None:
    me.radius = radius
    for port in ports:
        port.radius_due = port.is_below


@inline
def act(me: Node, ports: Rows[Port], out: Out, came_by: int) -> None:
    """Use the token once a search has ended, and send what is due."""
    if me.has_token and not me.unacknowledged:
        _use_token(me, ports, out, came_by)
    if me.done_due:
        me.is_growing = me.has_token = False
    elif _send_due(me, ports, out) or (me.has_token and not me.unacknowledged):
        wake_at(out, out.round + 1)
    elif me.up != NO_PORT and not me.unacknowledged:
        _report(me, ports, out)


@inline
def _use_token(me: Node, ports: Rows[Port], out: Out, came_by: int) -> None:
    """Join, pass the token on toward the nearest member, widen the search, or end the growth."""
    me.left, me.joined = me.left - me.joined, 0
    nearest, frontier = _least_on_this_side(me, ports)
    near_enough = nearest + (nearest * me.slack_eighths >> 3 if me.left > LARGE_GROUP else 0)
    if me.left == 0 or (nearest == frontier == me.infinity and me.on_tree):
        me.done_due = True
    elif nearest == me.infinity and me.on_tree:
        _widen(me, ports, min(max(frontier, me.radius + me.radius // 2 + 1), me.infinity - 1))
    elif me.is_sought and not me.on_tree and me.distance <= near_enough:
        join_tree(me, ports)
        me.left -= is_in_group(me)
        me.done_due, me.join_due = me.left == 0, me.left > 0
    else:
        me.up = _way_on(me, ports, min(near_enough, me.infinity - 1), came_by)
        me.has_token = ports[me.up].is_below = False
        me.reported, frontier = _least_on_this_side(me, ports)
        send(out, me.up, TOKEN, me.growth, me.left, me.reported, frontier)


@inline
def _way_on(me: Node, ports: Rows[Port], near_enough: int, came_by: int) -> int:
    """Off the tree if that leads to a member, else onward, else back. With none, to the tree."""
    chosen, least = me.parent + 0, (3, near_enough)
    for index in range(len(ports)):
        port = ports[index]
        if port.is_below and port.nearest <= near_enough:
            detour = 2 if index == came_by else 1 if port.in_tree or index == me.parent else 0
            if (detour, port.nearest) < least:
                chosen, least = index, (detour, port.nearest)
    return chosen


@inline
def _send_due(me: Node, ports: Rows[Port], out: Out) -> bool:
    """Refuse, join and make offers. Returns whether something has to wait for a round."""
    behind = False
    for index in range(len(ports)):
        port = ports[index]
        if index == me.up:
            continue
        reach = _reach(me, port)
        offers = reach <= me.radius or port.radius_due
        joins = me.join_due and index == me.parent
        if port.acks_owed or port.refusal_due:
            send(out, index, REFUSE, me.growth, port.acks_owed)
            port.acks_owed, port.refusal_due = 0, False
            behind |= offers or joins
        elif joins:
            send(out, index, JOIN, me.growth)
            me.join_due, me.unacknowledged = False, me.unacknowledged + 1
        elif offers:
            kind = TREE_OFFER if me.on_tree else OFFER
            send(out, index, kind, me.growth, me.distance, me.radius)
            port.known, port.radius_due = min(port.known, reach), False
            me.unacknowledged += 1
    return behind


@inline
def _report(me: Node, ports: Rows[Port], out: Out) -> None:
    """Acknowledge `up`'s offers, or tell it that the nearest member on this side has changed."""
    up = ports[me.up]
    nearest, frontier = _least_on_this_side(me, ports)
    if up.acks_owed or nearest != me.reported:
        kind = TREE_REPORT if up.in_tree else REPORT
        send(out, me.up, kind, me.growth, up.acks_owed, nearest, frontier, me.joined)
        up.acks_owed, me.reported, me.joined = 0, nearest, 0


@inline
def _reach(me: Node, port: Port) -> int:
    """The distance that this node could offer a neighbour, or infinity if that is no better."""
    reach = me.distance + port.cost
    # A later growth does not begin at the source, so the stream may take its links either way.
    is_open = port.cost != BARRED and (me.growth == 1 or port.cost == port.cost_in)
    return reach if is_open and not port.in_tree and reach < port.known else me.infinity


@inline
def _least_on_this_side(me: Node, ports: Rows[Port]) -> tuple[int, int]:
    """The distances of the nearest member and of the frontier, here or beyond a port below."""
    nearest = me.distance if me.is_sought and not me.on_tree else me.infinity
    frontier = me.infinity
    for port in ports:
        frontier = min(frontier, _reach(me, port))
        if port.is_below:
            nearest, frontier = min(nearest, port.nearest), min(frontier, port.frontier)
    return nearest, frontier
