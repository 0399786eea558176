"""Checking a group's source and receivers, and adding and removing receivers."""

from collections.abc import Iterable, Sequence

from treecast.dataplane.ports import FIRST_RESERVED_PORT, usable_ports
from treecast.errors import InvalidInputError, name_some
from treecast.live.access import Access, Attachment
from treecast.live.members import Member, Port
from treecast.live.port_names import describe_arc, describe_port, interfaces_of, port_named
from treecast.routing.search import NO_ARC
from treecast.v1.group_pb2 import Endpoint, Group
from treecast.wire.members import decode_member, encode_member

DEFAULT_ACCESS_PORT = 1


def checked(given: Endpoint, access: Access, field: str) -> Member:
    """The member that is meant, with its nodes named by ID. Raises unless it can attach."""
    snapshot, member = access.snapshot, _decoded(given, field)
    node = snapshot.position(member.node, field)
    port = _checked_port(access, node, member.port, field)
    if port == given.port and given.interface and not given.HasField("named_as"):
        _require_same_port(access, node, given, field)
    backup_node = (
        node if member.backup_node is None else snapshot.position(member.backup_node, field)
    )
    backup_port = member.backup_port
    if backup_port is not None or backup_node != node:
        if backup_port is None:
            raise InvalidInputError("backup_node needs a backup_port or backup_interface", field)
        _checked_port(access, backup_node, backup_port, field)
    names = snapshot.cabling.nodes
    if backup_node != node:
        return Member(names[node], port, backup_port, names[backup_node])
    return Member(names[node], port, None if backup_port == port else backup_port)


def add(group: Group, receivers: Sequence[Endpoint], access: Access) -> None:
    """Add receivers, and pass over those whose port has one already.

    A host or an interface takes the place of a receiver that was named by its port's number.
    """
    members = list(map(decode_member, group.receivers))
    places = {_place(one, access): index for index, one in enumerate(members)}
    source_ports = _ports(decode_member(group.source), access)
    for given in receivers:
        member = checked(given, access, "receivers")
        endpoint = encode_member(member, access)
        if (index := places.setdefault(_place(member, access), len(members))) == len(members):
            members.append(member)
            group.receivers.append(endpoint)
        elif endpoint.HasField("named_as") and _is_by_number(
            group.receivers[index], member, access
        ):
            group.receivers[index].CopyFrom(endpoint)
        _require_apart(member, source_ports, access)


def require_apart(group: Group, access: Access) -> None:
    """Refuse a group that has a receiver on one of its source's ports."""
    source_ports = _ports(decode_member(group.source), access)
    for receiver in group.receivers:
        _require_apart(decode_member(receiver), source_ports, access)


def remove(group: Group, receivers: Iterable[Endpoint], access: Access) -> None:
    """Remove the receivers of these names, or on these ports. A node alone means all of its own."""
    members = list(map(decode_member, group.receivers))
    known = {member.node for member in members}  # Also those gone from the graph.
    named = {member[:2] for member in members}
    nodes: set[str] = set()
    leaving: set[object] = set()
    for given in receivers:
        name, port, *_ = _decoded(given, "receivers")
        if name not in known:
            name = access.snapshot.cabling.nodes[access.snapshot.position(name, "receivers")]
        if port is None:
            nodes.add(name)
            leaving.update(_ports_of_host(name, access))
            continue
        node = access.snapshot.cabling.positions.get(name)
        if node is not None and (name, port) not in named:
            _require_port(access, node, port, "receivers")
        leaving.update(((name, port), _place(Member(name, port), access)))

    def stays(member: Member) -> bool:
        place = _place(member, access)
        return not ({member.node, place[0]} & nodes or {member[:2], place} & leaving)

    staying = [one for one, member in zip(group.receivers, members, strict=True) if stays(member)]
    copies = Group(receivers=staying).receivers
    del group.receivers[:]
    group.receivers.extend(copies)


def _is_by_number(receiver: Endpoint, member: Member, access: Access) -> bool:
    """Whether a receiver is on a member's ports, and was named by their numbers."""
    same_ports = _ports(decode_member(receiver), access) == _ports(member, access)
    return same_ports and not receiver.HasField("named_as")


def _decoded(given: Endpoint, field: str) -> Member:
    if given.port and given.port_zero:
        raise InvalidInputError(f"{given.node!r} has both port {given.port} and port_zero", field)
    return decode_member(given)


def _place(member: Member, access: Access) -> Port | Member:
    """What tells receivers apart: the port, or the name while a member has none."""
    return access.attach(member)[0].port or member


def _ports(member: Member, access: Access) -> set[Port]:
    return {one.port for one in access.attach(member) if one.port}


def _ports_of_host(name: str, access: Access) -> list[Port]:
    cabling, node = access.snapshot.cabling, access.snapshot.cabling.positions.get(name)
    links = access.uplinks(node) if node is not None and access.snapshot.is_host(node) else ()
    return [
        Port(cabling.nodes[cabling.arcs.heads[arc]], cabling.in_ports.item(arc)) for arc in links
    ]


def _require_apart(receiver: Member, source_ports: set[Port], access: Access) -> None:
    if shared := _ports(receiver, access) & source_ports:
        node, number = min(shared)
        position = access.snapshot.cabling.positions.get(node)
        where = f"port {number} of {node!r}"
        if position is not None:
            where = describe_port(access.snapshot, position, number)
        message = f"the source is on {where}, so a receiver there needs another port"
        raise InvalidInputError(message, "receivers")


def _checked_port(
    access: Access, node: int, port: int | str | None, field: str
) -> int | str | None:
    snapshot = access.snapshot
    if port is None and not snapshot.is_host(node):
        port = DEFAULT_ACCESS_PORT
    _require_port(access, node, port, field)
    attachment = access.attach(Member(snapshot.cabling.nodes[node], port))[0]
    _require_usable(access, attachment, field)
    return port


def _require_port(access: Access, node: int, port: int | str | None, field: str) -> None:
    """Refuse a name that no port has, and for a host anything but one link to a switch."""
    snapshot = access.snapshot
    name = snapshot.topology.describe_node(node)
    number = port_named(snapshot, node, port) if isinstance(port, str) else port
    if snapshot.is_host(node):
        if not (links := access.uplinks(node)):
            raise InvalidInputError(f"the host {name} has no link to a switch", field)
        ports = snapshot.cabling.out_ports
        if sum(port is None or ports[arc] == number for arc in links) != 1:
            ways = name_some([describe_arc(snapshot, arc) for arc in links])
            raise InvalidInputError(
                f"name the host {name} with the port of one link: {ways}", field
            )
    elif number is None:
        known = [repr(one) for one in interfaces_of(snapshot, node).values()]
        raise InvalidInputError(
            f"{name} has no one interface {port!r}"
            + (f", but has {name_some(known, 10)}" if known else "")
            + "; the change set_access_port names a port that has no link",
            field,
        )


def _require_usable(access: Access, attachment: Attachment, field: str) -> None:
    assert attachment.port is not None
    snapshot, number = access.snapshot, attachment.port.number
    if not usable_ports(number, access.wide_ports):
        advice = ", and for higher ones the topology needs wide_ports"
        raise InvalidInputError(
            f"{describe_port(snapshot, attachment.switch, number)} is reserved by OpenFlow: "
            f"Open vSwitch has ports below {FIRST_RESERVED_PORT}"
            + (advice if usable_ports(number, wide=True) else ""),
            field,
        )
    if not attachment.is_link and snapshot.cabling.arc_at(attachment.switch, number) != NO_ARC:
        where = describe_port(snapshot, attachment.switch, number)
        raise InvalidInputError(f"{where} belongs to a link; name the host's access port", field)


def _require_same_port(access: Access, node: int, given: Endpoint, field: str) -> None:
    if port_named(access.snapshot, node, given.interface) != given.port:
        message = f"port {given.port} of {given.node!r} is not the interface {given.interface!r}"
        raise InvalidInputError(message, field)
