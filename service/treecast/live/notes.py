"""A route's flaws in words. They are only shown: what is stored and read back is each `Reason`."""

import math
from collections.abc import Iterator, Mapping

from treecast.errors import name_some
from treecast.live.groups import Group
from treecast.live.loads import Loads
from treecast.live.members import Member, Reason
from treecast.live.port_names import describe_port

_WITHOUT_STREAM = {
    Reason.NO_PATH: "has no path from the source that the options allow",
    Reason.BANDWIDTH: "waits for bandwidth on the way",
    Reason.SOURCE: "needs a stream that the source cannot send",
    Reason.NOT_IN_TOPOLOGY: "is not in the topology",
    Reason.DOWN: "is down",
    Reason.NO_ACCESS_LINK: "has lost its link to a switch, or the name of its port",
    Reason.ACCESS_LINK_DOWN: "has an access link that is down",
    Reason.RESERVED_PORT: "is on a port that OpenFlow reserves",
    Reason.PORT_TAKEN: "is on a port that a link has taken, or the source",
}
_WITHOUT_PROTECTION = _WITHOUT_STREAM | {
    Reason.NO_PATH: "has no second way from the source",
    Reason.BANDWIDTH: "lacks bandwidth for a second way",
    Reason.SINGLE_ACCESS_LINK: "gets both streams over one access link, its own or the source's",
    Reason.DRAINED: "has its second way over a drained link",
}


def notes_on(group: Group, loads: Loads) -> Iterator[str]:
    """Who is not served or not protected and why, and what else the user should know."""
    route, snapshot = group.route, loads.snapshot
    yield from dark_notes(group, loads)
    yield from _by_reason("not protected", route.unprotected, _WITHOUT_PROTECTION, loads)
    if route.shared_nodes:
        names = name_some([snapshot.describe(node) for node in sorted(route.shared_nodes)])
        yield f"both streams to some receivers pass, and would fail with, {names}"
    if route.drained_ports:
        ports = [
            describe_port(snapshot, snapshot.cabling.positions[node], number)
            for node, number in sorted(route.drained_ports)
        ]
        yield f"a receiver has no other way than the drained link on {name_some(ports)}"
    if over := [lane for lane in route.access if loads.reserved[lane] > loads.limits[lane]]:
        links = name_some([loads.access.describe(lane) for lane in dict.fromkeys(over)])
        yield f"these access links were overbooked before they were counted: {links}"
    if unlimited := [lane for lane in route.reservation if loads.limits.item(lane) == math.inf]:
        example = loads.access.describe(unlimited[0])
        yield f"nothing limits reservations on links that have no capacity, such as {example}"


def dark_notes(group: Group, loads: Loads) -> list[str]:
    """Why receivers are not served."""
    spec, route = group
    if route.source_obstacle:
        source = loads.snapshot.describe(spec.source.node)
        return [f"the source {source} {_WITHOUT_STREAM[route.source_obstacle]}"]
    return _by_reason("not served", route.unreachable, _WITHOUT_STREAM, loads)


def _by_reason(
    lack: str, members: Mapping[Member, Reason], wording: Mapping[Reason, str], loads: Loads
) -> list[str]:
    names: dict[Reason, list[str]] = {}
    for member, reason in members.items():
        if reason in wording:  # An older release stored none.
            names.setdefault(reason, []).append(loads.snapshot.describe(member.node))
    return [f"{lack}, as each {wording[why]}: {name_some(some)}" for why, some in names.items()]
