"""Whether a route's flaws come from a lack of bandwidth, and on which lanes.

The test is to build the route again with no limit. What that mends is a shortage, and is indexed by
the lanes that it waits for. What it does not mend is left alone until the topology changes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from treecast.errors import name_some
from treecast.live.access import NO_LANE
from treecast.live.groups import Route
from treecast.live.loads import Floats
from treecast.live.members import Member, Reason
from treecast.live.routes import RouteBuilder

_MOST_AWAITED = 256
"""A route that waits for more lanes than this is looked at whenever any full lane is freed."""
_MOST_NAMED = 10


def explained(
    builder: RouteBuilder, route: Route, budget: Floats | None, utmost: Floats | None
) -> Route:
    """A route that was built within `budget`, with the true reasons for its flaws.

    `utmost` is what its receivers could take by displacing groups of lower priority.
    """
    if budget is not None and utmost is not None and any(_flaws(route)):
        route = _with_shortage(builder, route, budget, utmost)
    if builder.loads.any_drained and Reason.NO_PATH in route.unprotected.values():
        undrained = builder.build(route, None, ignore_drains=True)
        route = replace(route, unprotected=_unprotected(route, undrained, Reason.DRAINED))
    return route


def refusal(
    builder: RouteBuilder, route: Route, waiting: Sequence[Member], exposed: Sequence[Member]
) -> str:
    """The message that names the full links, for receivers that lack the stream or protection."""
    free, ideal = builder.free(), builder.build(route, None)
    assert free is not None
    full = sorted(_blocking(builder, waiting[:1], ideal, free) or _lacking(ideal, free))
    access, describe = builder.loads.access, builder.loads.snapshot.describe
    links = [
        f"{access.describe(lane)} with {max(free[lane], 0) / 1000:,.10g} free"
        for lane in full[:_MOST_NAMED]
    ] + [""] * (len(full) - _MOST_NAMED)
    lacking = [describe(node) for node in sorted({one.node for one in waiting or exposed})]
    return (
        f"{builder.spec.bandwidth_mbps:,.10g} Mbit/s do not fit on the "
        f"{'way' if waiting else 'backup'} to {name_some(lacking)}; "
        f"these links are full: {name_some(links, _MOST_NAMED)}"
    )


def _with_shortage(builder: RouteBuilder, route: Route, budget: Floats, utmost: Floats) -> Route:
    free = builder.loads.free()
    tight = np.flatnonzero(free < 2 * route.kbps)  # Two streams of a group may share a lane.
    if not len(tight):
        return route
    ideal = builder.build(route, None)
    flaws, least = _flaws(route), _flaws(ideal)
    if flaws <= least:
        return route
    if not _lacking(ideal, budget):  # Two trees that are mended in turn can gain from another turn.
        return ideal
    unreachable = {
        one: Reason.BANDWIDTH if one in ideal.served else reason
        for one, reason in route.unreachable.items()
    }
    waiting = [one for one in route.unreachable if one in ideal.served]
    awaited = _blocking(builder, waiting, ideal, utmost)
    if awaited is not None and any(flaws[1:]):
        awaited.update(tight.tolist())
    return replace(
        route,
        unreachable=unreachable,
        unprotected=_unprotected(route, ideal, Reason.BANDWIDTH),
        short_of_bandwidth=True,
        awaited=frozenset(awaited) if awaited and len(awaited) <= _MOST_AWAITED else None,
    )


def _flaws(route: Route) -> tuple[int, int, int, int, int]:
    """The counts of what other links could mend, the gravest first."""
    exposed = [one for one, reason in route.unprotected.items() if reason is Reason.NO_PATH]
    return (
        sum(reason is Reason.NO_PATH for reason in route.unreachable.values()),
        len(route.drained_ports),
        len(exposed),
        sum(None in route.served[one] for one in exposed),
        len(route.shared_nodes),
    )


def _unprotected(route: Route, better: Route, cause: Reason) -> dict[Member, Reason]:
    """The route's unprotected receivers, with `cause` for those that another has a way for."""
    return {
        one: cause if reason is Reason.NO_PATH and better.unprotected.get(one) != reason else reason
        for one, reason in route.unprotected.items()
    }


def _lacking(route: Route, free: Floats) -> list[int]:
    return [lane for lane, kbps in route.reservation.items() if free.item(lane) < kbps]


def _blocking(
    builder: RouteBuilder, waiting: Sequence[Member], ideal: Route, free: Floats
) -> set[int] | None:
    """Lanes of which one must be freed before any of these receivers can be served.

    It is `None` if one of them has a way within `free`.
    """
    lanes: set[int] = set()
    for stream, source in enumerate(builder.sources):
        beyond = []
        for member in (one for one in waiting if ideal.served[one][stream]):
            end = builder.receivers[member][stream]
            edge = builder.lane(end, inward=False), builder.lane(source, inward=True)
            if full := [one for one in edge if one != NO_LANE and free.item(one) < builder.kbps]:
                lanes.add(full[0])
            else:
                beyond.append(end.switch)
        if beyond:
            if (cut := builder.trees(stream, free).full_cut(beyond)) is None:
                return None
            lanes.update(cut.tolist())
    return lanes
