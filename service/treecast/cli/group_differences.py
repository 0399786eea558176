"""The changes that make a topology's groups match a file's.

Each group is first checked here, by the server's own rules. That finds every fault before anything
is sent, and gives the group in the form in which it would be stored, which can be compared.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask

from treecast.app.groups import fields, members
from treecast.app.resource_names import ID_PATTERN
from treecast.cli.group_entries import (
    FIELDS,
    WantedGroup,
    entry_of,
    member_entry,
    path_of,
    setting_of,
    wanted_groups,
)
from treecast.errors import FormatError, InvalidInputError, LimitError
from treecast.formats.group_files import GroupFile
from treecast.live.access import Access
from treecast.live.members import Member
from treecast.options import Options
from treecast.v1 import group_service_pb2 as pb
from treecast.v1.group_pb2 import Group
from treecast.wire.members import decode_member, encode_member, named_endpoint
from treecast_emulator.registry import PROTOCOLS

LEARNT_PREFIX = "groups/learnt-"
"""Starts the name of each group that `treecast controller` keeps by itself."""

_PLAIN = [name for name in FIELDS if name not in ("source", "receivers")]
_MOST_FAULTS = 1000


@dataclass
class Difference:
    """What is to happen to one group: `create`, `update`, `delete`, or `keep`."""

    action: str
    name: str
    place: str = ""
    changes: list[pb.GroupChange] = field(default_factory=list)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each that changes, `from` and `to`, as a file spells them. `None` is the default."""
    joining: list[Any] = field(default_factory=list)
    leaving: list[Any] = field(default_factory=list)


class Comparison:
    """Compares a file with the groups of one topology, whose ports `access` knows."""

    def __init__(
        self, existing: Mapping[str, Group], access: Access, algorithms: Collection[str]
    ) -> None:
        self._existing, self._access, self._algorithms = existing, access, algorithms
        self._topology = access.snapshot.topology
        self._faults: list[tuple[str, str]] = []
        self._streams: dict[tuple[str, str, int], str] = {}

    def differences(self, file: GroupFile) -> list[Difference]:
        """One for each group of the file. It raises with all the faults, if there are any."""
        found = []
        for wanted in wanted_groups(file, self._topology, self._existing, self._complain):
            if difference := self._compare(wanted):
                found.append(difference)
        if self._faults:
            faults = sorted(dict.fromkeys(self._faults), key=lambda one: int(one[0].split()[1]))
            lines = [f"\n  {place}: {fault}" for place, fault in faults[:_MOST_FAULTS]]
            if len(faults) > _MOST_FAULTS:
                lines.append(f"\n  and {len(faults) - _MOST_FAULTS:,} more")
            raise FormatError(f"nothing was changed, because of these faults:{''.join(lines)}")
        return found

    def _complain(self, wanted: WantedGroup, place: str, fault: str) -> None:
        wanted.is_faulty = True
        self._faults.append((place, f"{wanted.id[:63]}: {fault}" if wanted.id else fault))

    def _compare(self, wanted: WantedGroup) -> Difference | None:
        name, was_faulty = f"groups/{wanted.id}", wanted.is_faulty
        old = self._existing.get(name, Group())
        if wanted.id and not re.fullmatch(ID_PATTERN, wanted.id):
            rule = "up to 63 letters, digits, '-', '_' and '.', the first a letter or digit"
            self._complain(wanted, wanted.place, f"a group's name has {rule}")
        if name.startswith(LEARNT_PREFIX):
            self._complain(wanted, wanted.place, "names that start so are the controller's")
        for needed in () if was_faulty else sorted({"address", "source"} - wanted.given):
            self._complain(wanted, wanted.place, f"it has no {needed}")
        new = Group()
        if "address" in wanted.given:
            self._check_settings(wanted, old, new)
        self._check_members(wanted, old, new)
        if wanted.is_faulty:
            return None
        return self._updating(name, wanted, old, new) if old.name else self._creating(wanted, new)

    def _check_settings(self, wanted: WantedGroup, old: Group, new: Group) -> None:
        """Fill in `new`. What the stored group avoids already may have left the topology."""
        given, paths = Group(), []
        given.CopyFrom(wanted.group)
        for name in _PLAIN:
            if name.startswith("avoid_") and setting_of(given, name) == setting_of(old, name):
                getattr(new.options, name).extend(setting_of(old, name))
            else:
                paths.append(path_of(name))
        algorithm = given.options.algorithm
        if servers_alone := algorithm in self._algorithms and algorithm not in PROTOCOLS:
            given.options.algorithm = Options.algorithm
        try:
            fields.update(new, given, paths, self._access)
        except (InvalidInputError, LimitError) as error:
            self._complain(wanted, wanted.place, str(error))
            return
        if servers_alone:
            new.options.algorithm = algorithm
        stream = new.address, new.source_address, new.vlan
        if (first := self._streams.setdefault(stream, wanted.place)) != wanted.place:
            self._complain(wanted, wanted.place, f"the group of {first} has the same addresses")

    def _check_members(self, wanted: WantedGroup, old: Group, new: Group) -> None:
        """Fill in `new`. A member that the stored group has may stay, even if it cannot attach."""
        access, source = self._access, wanted.group.source
        if old.name and decode_member(source) == decode_member(old.source):
            new.source.CopyFrom(old.source)
        elif "source" in wanted.given:
            try:
                new.source.CopyFrom(encode_member(members.checked(source, access, ""), access))
            except InvalidInputError as error:
                self._complain(wanted, wanted.place, f"source: {error}")
        stored = {decode_member(one): one for one in old.receivers}
        given = list(zip(wanted.group.receivers, wanted.receiver_places, strict=True))
        kept = dict.fromkeys(decode_member(one) for one, _ in given if decode_member(one) in stored)
        new.receivers.extend(stored[member] for member in kept)
        fresh = [(one, place) for one, place in given if decode_member(one) not in stored]
        try:
            members.add(new, [one for one, _ in fresh], access)
        except InvalidInputError:
            for one, place in fresh:  # Again, one at a time, to find them all.
                try:
                    members.add(Group(source=new.source), [one], access)
                except InvalidInputError as error:
                    self._complain(wanted, place, f"receivers: {error}")

    def _creating(self, wanted: WantedGroup, new: Group) -> Difference:
        change = pb.GroupChange(create=pb.CreateGroupRequest(group_id=wanted.id, group=new))
        entry = entry_of(new, self._topology)
        settings = {name: {"from": None, "to": entry[name]} for name in FIELDS if name in entry}
        joining = entry["receivers"]
        del settings["receivers"]
        return Difference(
            "create", f"groups/{wanted.id}", wanted.place, [change], settings, joining
        )

    def _updating(self, name: str, wanted: WantedGroup, old: Group, new: Group) -> Difference:
        changed = [one for one in _PLAIN if setting_of(old, one) != setting_of(new, one)]
        if decode_member(old.source) != decode_member(new.source):
            changed.append("source")
        before, after = (dict.fromkeys(map(decode_member, one.receivers)) for one in (old, new))
        leaving = [member for member in before if member not in after]
        joining = [member for member in after if member not in before]
        if not (changed or leaving or joining):
            return Difference("keep", name, wanted.place)

        # A node that leaves without a port takes all its receivers along, so the others join again.
        whole_nodes = {member.node for member in leaving if member.port is None}
        again = [member for member in after if member.node in whole_nodes]
        # The update also carries the etag, so that what was compared is what gets changed.
        mask = FieldMask(paths=list(map(path_of, changed)) or ["priority"])
        new.name, new.etag = name, old.etag
        del new.receivers[:]
        changes = [pb.GroupChange(update=pb.UpdateGroupRequest(group=new, update_mask=mask))]
        if leaving:
            request = pb.LeaveGroupRequest(name=name, receivers=map(named_endpoint, leaving))
            changes.insert(0, pb.GroupChange(leave=request))
        if receivers := [*map(named_endpoint, dict.fromkeys([*joining, *again]))]:
            changes.append(pb.GroupChange(join=pb.JoinGroupRequest(name=name, receivers=receivers)))
        was, now = entry_of(old, self._topology), entry_of(new, self._topology)
        settings = {one: {"from": was.get(one), "to": now.get(one)} for one in changed}
        spelt = self._spelt(joining), self._spelt(leaving)
        return Difference("update", name, wanted.place, changes, settings, *spelt)

    def _spelt(self, some: Sequence[Member]) -> list[Any]:
        return [member_entry(member, self._topology, {member.node}) for member in some]


def deleting(group: Group) -> Difference:
    """What `--prune` does to a group that the file lacks."""
    request = pb.DeleteGroupRequest(name=group.name, etag=group.etag)
    return Difference("delete", group.name, changes=[pb.GroupChange(delete=request)])
