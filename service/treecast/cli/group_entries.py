"""Between a file's entries and `Group` messages, both ways. The proto says which settings exist."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import click
from google.protobuf.descriptor import FieldDescriptor

from treecast.app.groups.fields import DEFAULT_REROUTE_THRESHOLD
from treecast.cli.endpoints import member_from
from treecast.client.group_requests import endpoint_of
from treecast.errors import InvalidInputError
from treecast.formats.group_files import NAME, Entry, GroupFile
from treecast.formats.numbers import to_numbers
from treecast.formats.text import excerpt
from treecast.live.members import Member
from treecast.names import find_nodes, is_known
from treecast.options import Options
from treecast.topology import Topology
from treecast.v1.group_pb2 import Endpoint, Group
from treecast.v1.tree_pb2 import NodePair
from treecast.vocabulary import plain
from treecast.wire.group_fields import SETTINGS
from treecast.wire.members import decode_member
from treecast.wire.options import encode_options

_OPTIONS = Group.DESCRIPTOR.fields_by_name["options"].message_type.fields_by_name  # type: ignore[union-attr]
FIELDS: dict[str, Any] = {
    **{name: Group.DESCRIPTOR.fields_by_name[name] for name in SETTINGS if name != "options"},
    **_OPTIONS,
}
"""Each setting of a file, with its field of `Group` or of `Options`."""

_DEFAULTS = Group(reroute_threshold=DEFAULT_REROUTE_THRESHOLD, options=encode_options(Options()))
_YES, _NO = ("true", "yes", "y", "1", "x"), ("false", "no", "n", "0")
_MEMBER_KEYS = ("node", "port", "interface", "backup_node", "backup_port", "backup_interface")
_MOST_PARTS_OF_A_NAME = 6


@dataclass
class WantedGroup:
    """A group as a file describes it, in one entry or in several that have its name."""

    id: str
    place: str
    group: Group = field(default_factory=Group)
    given: set[str] = field(default_factory=set)
    receiver_places: list[str] = field(default_factory=list)
    is_faulty: bool = False


Complain = Callable[[WantedGroup, str, str], None]
"""Takes the group, the place in the file, and what is wrong there."""


def wanted_groups(
    file: GroupFile, topology: Topology, existing: Mapping[str, Group], complain: Complain
) -> list[WantedGroup]:
    """The file's groups. A row with receivers alone continues the group above it."""
    wanted: dict[str, WantedGroup] = {}
    current = None
    for entry in file.entries:
        cells = dict(entry.cells)
        name = str(cells.pop(NAME, "")).removeprefix("groups/") or _name_from(cells)
        continues = current is not None and cells.keys() <= {"receivers"}
        if name or not continues or not entry.place.startswith("line"):
            current = wanted.setdefault(name or entry.place, WantedGroup(name, entry.place))
        assert current is not None
        stored = existing.get(f"groups/{current.id}", Group())
        reader = _CellReader(file, entry, topology, _nodes_named_by(stored))
        for fault in [*entry.faults, *reader.fill(current, cells)]:
            complain(current, entry.place, fault)
    return list(wanted.values())


def entry_of(group: Group, topology: Topology) -> dict[str, Any]:
    """A group as a mapping that reads back as the same, without the settings at their defaults."""
    known = _nodes_named_by(group)
    entry: dict[str, Any] = {NAME: group.name.removeprefix("groups/")}
    for name, descriptor in FIELDS.items():
        value = setting_of(group, name)
        if name == "source":
            entry[name] = member_entry(decode_member(value), topology, known)
        elif name == "receivers":
            entry[name] = [member_entry(decode_member(one), topology, known) for one in value]
        elif value is None or value == setting_of(_DEFAULTS, name):
            continue
        elif name == "avoid_nodes":
            entry[name] = [_spelling(node, topology) for node in value]
        elif name == "avoid_links":
            entry[name] = [[_spelling(end, topology) for end in (x.tail, x.head)] for x in value]
        elif descriptor.enum_type:
            entry[name] = _words(descriptor)[value]
        else:
            entry[name] = int(value) if isinstance(value, float) and value.is_integer() else value
    return entry


def setting_of(group: Group, name: str) -> Any:
    """A setting's value, or `None` if it is one that can be unset, and is."""
    owner: Any = group.options if name in _OPTIONS else group
    unset = FIELDS[name].has_presence and name != "source" and not owner.HasField(name)
    return None if unset else getattr(owner, name)


def path_of(name: str) -> str:
    """A setting in an update's mask."""
    return f"options.{name}" if name in _OPTIONS else name


def member_entry(member: Member, topology: Topology, known: Collection[str]) -> Any:
    """`NODE:PORT+PORT` if that reads back as this member, and else a mapping."""
    ports = [port for port in (member.port, member.backup_port) if port is not None]
    node = _spelling(member.node, topology)
    text = f"{node}:{'+'.join(map(str, ports))}" if ports else node
    if not member.backup_node and (member.port is not None or not ports):
        try:
            reading = member_from(topology, text, known)
        except click.UsageError:
            reading = ""
        if reading == ((node, *ports) if ports else node) and not re.search(
            r"[\s,;|]", text[len(node) :]
        ):
            return text
    fields: dict[str, Any] = {"node": node}
    if member.backup_node:
        fields["backup_node"] = _spelling(member.backup_node, topology)
    for prefix, port in (("", member.port), ("backup_", member.backup_port)):
        if port is not None:
            fields[prefix + ("interface" if isinstance(port, str) else "port")] = port
    return fields


def _spelling(node_id: str, topology: Topology) -> str:
    """A node's label if that names it alone, and else its ID."""
    position = _position(topology, node_id)
    if isinstance(position, str) or topology.nodes[position] != node_id or not topology.labels:
        return node_id
    label = topology.labels[position]
    return label if label and _position(topology, label) == position else node_id


@lru_cache(1 << 16)
def _position(topology: Topology, name: str) -> int | str:
    """A node's position, or why there is none. That takes long to say, and rows repeat names."""
    try:
        return find_nodes(topology, [name], "")[0]
    except InvalidInputError as error:
        return str(error)


def _nodes_named_by(group: Group) -> set[str]:
    """A stored group may name nodes that have left the topology, and so may its entry."""
    members = list(map(decode_member, (group.source, *group.receivers)))
    names = {node for member in members for node in (member.node, member.backup_node) if node}
    ends = (end for pair in group.options.avoid_links for end in (pair.tail, pair.head))
    return names | {*group.options.avoid_nodes, *ends}


def _name_from(cells: Mapping[str, Any]) -> str:
    """A group that has no name goes by its addresses."""
    parts = (str(cells[name]) for name in ("address", "source_address", "vlan") if name in cells)
    return "-".join(parts).replace(":", "_") if "address" in cells else ""


def _words(descriptor: Any) -> dict[int, str]:
    """An enum's values as the command line spells them."""
    prefix = f"{descriptor.enum_type.name.upper()}_"
    return {
        one.number: one.name.removeprefix(prefix).lower().replace("_", "-")
        if one.number
        else "none"
        for one in descriptor.enum_type.values
    }


class _CellReader:
    """Reads the cells of one entry."""

    def __init__(self, file: GroupFile, entry: Entry, topology: Topology, known: set[str]) -> None:
        self._file, self._entry, self._topology, self._known = file, entry, topology, known

    def fill(self, wanted: WantedGroup, cells: dict[str, Any]) -> Iterator[str]:
        """Add the cells to a group, and yield what is wrong with them."""
        for item in [one for cell in cells.pop("receivers", ()) for one in self._items(cell)]:
            try:
                wanted.group.receivers.append(self._member(item))
                wanted.receiver_places.append(self._entry.place)
            except InvalidInputError as error:
                yield f"receivers: {error}"
        for name, cell in cells.items():
            try:
                value: Any = {name: self._value(name, cell)}
                one = Group(options=value) if name in _OPTIONS else Group(**value)
            except (InvalidInputError, ValueError) as error:
                in_range = isinstance(error, InvalidInputError)
                yield f"{name}: {error}" if in_range else f"{name}: {excerpt(cell)} is out of range"
                continue
            if name not in wanted.given:
                wanted.given.add(name)
                wanted.group.MergeFrom(one)
            elif setting_of(one, name) != setting_of(wanted.group, name):
                yield f"{name}: {excerpt(cell)} is not what an earlier entry gives this group"

    def _value(self, name: str, cell: Any) -> Any:
        descriptor = FIELDS[name]
        if name == "source":
            return self._member(cell)
        if name == "avoid_nodes":
            return list(map(self._node, self._items(cell)))
        if name == "avoid_links":
            pairs = map(self._items, cell if isinstance(cell, list) else str(cell).split(";"))
            return list(map(self._pair, pairs))
        if isinstance(cell, list | dict):
            raise InvalidInputError(f"expected one value, but found {excerpt(cell)}")
        word = plain(str(cell))
        if descriptor.enum_type:
            words = _words(descriptor)
            numbers = dict.fromkeys(_NO, 0) | {plain(one): number for number, one in words.items()}
            if word not in numbers:
                raise InvalidInputError(f"{excerpt(cell)} is none of {', '.join(words.values())}")
            return numbers[word]
        if descriptor.type == FieldDescriptor.TYPE_BOOL:
            if word not in (*_YES, *_NO):
                raise InvalidInputError(f"{excerpt(cell)} is neither true nor false")
            return word in _YES
        if descriptor.type == FieldDescriptor.TYPE_STRING:
            return str(cell).strip()
        return self._number(name, cell, whole=descriptor.type != FieldDescriptor.TYPE_DOUBLE)

    def _number(self, name: str, cell: Any, whole: bool) -> float:
        if whole and re.fullmatch("-?[0-9]{1,19}", str(cell)):
            return int(cell)  # A seed may have more digits than a float holds.
        file, unit = self._file, name.rpartition("_")[2]
        kind = {"mbps": "bandwidth", "ms": "delay"}.get(unit, "")
        read = to_numbers([str(cell)], file.decimal_mark, proven=file.mark_is_proven, name=kind)
        value = read.values.item(0)
        if read.complaint:
            raise InvalidInputError(f"it is {read.complaint}")
        if not math.isfinite(value) or (read.has_units and not kind) or (whole and value % 1):
            raise InvalidInputError(f"{excerpt(cell)} is no {'whole ' if whole else ''}number")
        if name == "bandwidth_mbps" and not read.has_units:
            value *= self._entry.mbps_per_unit
        scaled = read.has_units or self._entry.mbps_per_unit != 1
        return int(value) if whole else float(f"{value:.15g}") if scaled else value

    def _items(self, cell: Any) -> list[Any]:
        """A list's items, or a text's parts. The longest run of parts that is a member wins."""
        if not isinstance(cell, str):
            return cell if isinstance(cell, list) else [cell]
        items = []
        for piece in self._split(cell, r"\s*[,;|\n]\s*"):
            words = [piece] if self._is_member(piece) else self._split(piece, r"\s+")
            items += words if all(map(self._is_member, words)) else [piece]
        return items

    def _split(self, text: str, separator: str) -> list[str]:
        parts = re.split(f"({separator})", text.strip())  # With the separators between them.
        pieces, start = [], 0
        while start < len(parts):
            ends = range(min(len(parts), start + 2 * _MOST_PARTS_OF_A_NAME - 1), start + 1, -2)
            whole = (end for end in ends if self._is_member("".join(parts[start:end])))
            end = next(whole, start + 1)
            pieces.append("".join(parts[start:end]))
            start = end + 1
        return list(filter(None, pieces))

    def _is_member(self, text: str) -> bool:
        """Whether it is a node, perhaps with ports whose names hold no separator."""
        try:
            member = member_from(self._topology, text, self._known)
        except click.UsageError:
            return False
        node = str(member[0] if isinstance(member, tuple) else member)
        is_node = node in self._known or is_known(self._topology, node)
        return is_node and not re.search(r"[\s,;|]", text[len(node) :])

    def _member(self, item: Any) -> Endpoint:
        if isinstance(item, dict):
            endpoint = self._member_of_mapping(item)
        elif isinstance(item, str | int) and not isinstance(item, bool):
            try:
                endpoint = endpoint_of(member_from(self._topology, str(item), self._known))
            except click.UsageError as error:
                raise InvalidInputError(error.message) from None
        else:
            raise InvalidInputError(f"expected NODE or NODE:PORT, but found {excerpt(item)}")
        endpoint.node = self._node(endpoint.node)
        if endpoint.backup_node:
            endpoint.backup_node = self._node(endpoint.backup_node)
        return endpoint

    def _member_of_mapping(self, item: dict[str, Any]) -> Endpoint:
        if "node" not in item or not item.keys() <= set(_MEMBER_KEYS):
            keys = ", ".join(_MEMBER_KEYS)
            raise InvalidInputError(f"a member has the keys {keys}, unlike {excerpt(item)}")
        fields: dict[str, Any] = {key: str(value) for key, value in item.items()}
        for key in fields.keys() & {"port", "backup_port"}:
            if not re.fullmatch("[0-9]{1,10}", fields[key]) or int(fields[key]) >= 2**32:
                raise InvalidInputError(f"{key} is {excerpt(fields[key])}, which is no port number")
            fields[key] = int(fields[key])
        return Endpoint(port_zero=fields.get("port") == 0 or None, **fields)

    def _node(self, name: Any) -> str:
        if (name := str(name)) in self._known:
            return str(name)
        if isinstance(position := _position(self._topology, name), str):
            raise InvalidInputError(position)
        return str(self._topology.nodes[position])

    def _pair(self, ends: list[Any]) -> NodePair:
        if len(ends) != 2:
            raise InvalidInputError(f"a link is named by its two nodes, unlike {excerpt(ends)}")
        return NodePair(tail=self._node(ends[0]), head=self._node(ends[1]))
