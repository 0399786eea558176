"""The calls that bring the server's groups to what is wanted. They block, so they get a thread."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import grpc

from treecast.client import Client
from treecast.client.connection import ServiceError, full_name
from treecast.client.group_requests import PROTECTIONS
from treecast.controller.addresses import MulticastChannel, Place, address_of
from treecast.controller.policy import Treatment
from treecast.errors import InvalidInputError, LimitError, TreecastError
from treecast.options import Options
from treecast.v1 import group_pb2 as pb

_REFUSALS = (InvalidInputError, LimitError)
_OUTAGES = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
)


class Members(NamedTuple):
    """Where a stream enters the network, and where it leaves."""

    source: Place
    receivers: frozenset[Place]


def group_name(topology: str, channel: MulticastChannel) -> str:
    """The name of a channel's group. It alone marks a group as the controller's."""
    whole = f"{full_name('topologies', topology)} {channel.source} {channel.group}"
    whole += f" {channel.vlan}" if channel.vlan else ""
    digest = hashlib.sha256(whole.encode()).hexdigest()[:16]
    return f"groups/learnt-{str(channel.group).replace(':', '_')}-{digest}"


def members_of(group: pb.Group) -> Members:
    """A group's source and receivers."""
    receivers = frozenset(Place(one.node, one.port) for one in group.receivers)
    return Members(Place(group.source.node, group.source.port), receivers)


def own_groups(client: Client, topology: str) -> dict[MulticastChannel, pb.Group]:
    """List the controller's own groups. Those made through the API are left out."""
    own = {}
    try:
        for group in client.list_groups(topology=topology):
            if group.source_address:
                addresses = address_of(group.source_address), address_of(group.address)
                channel = MulticastChannel(*addresses, group.vlan)
                if group.name == group_name(topology, channel):
                    own[channel] = group
    except ServiceError as error:
        if error.code is not grpc.StatusCode.NOT_FOUND:
            raise
    return own


@dataclass
class GroupWrite:
    """One channel's group, on its way from what the server holds to what is wanted."""

    client: Client
    topology: str
    channel: MulticastChannel
    treatment: Treatment
    wanted: Members | None
    group: pb.Group | None
    is_unsure: bool = False
    """Whether the server may hold something other than `group`."""
    was_refused: bool = False
    error: TreecastError | None = None

    @property
    def name(self) -> str:
        """The group's name."""
        return group_name(self.topology, self.channel)

    @property
    def is_done(self) -> bool:
        """Whether the group is as it should be."""
        if self.group is None or self.wanted is None:
            return self.group is None and self.wanted is None
        return members_of(self.group) == self.wanted and not self._outdated(self.group)

    def changes(self) -> list[dict[str, Any]]:
        """All that is to be done, for `Client.change_groups`."""
        name, group, wanted = self.name, self.group, self.wanted
        changes: list[dict[str, Any]] = []
        if self._must_go():
            changes.append({"delete": name})
            group = None
        if wanted and group is None:
            changes.append({"create": self._creation(wanted)})
        elif wanted and group:
            held = members_of(group).receivers
            if leaving := sorted(held - wanted.receivers):
                changes.append({"leave": {"name": name, "receivers": leaving}})
            if outdated := self._outdated(group):
                changes.append({"update": {"name": name, **outdated}})
            if joining := sorted(wanted.receivers - held):
                changes.append({"join": {"name": name, "receivers": joining}})
        return changes

    def run(self) -> None:
        """Do it by a call for each change, so that what is refused holds up nothing else."""
        try:
            if self.is_unsure:
                self._read()
            if self._must_go():
                self.client.delete_group(self.name)
                self.group = None
            if self.wanted:
                self._bring_to(self.wanted)
        except TreecastError as error:
            self.fail(error)

    def fail(self, error: TreecastError) -> None:
        """Note a call that has failed. It may have been carried out all the same."""
        self.error, self.is_unsure = error, True

    def _must_go(self) -> bool:
        if self.group is None:
            return False
        return self.wanted is None or self.wanted.source != members_of(self.group).source

    def _bring_to(self, wanted: Members) -> None:
        self.group = self.group or self._create(wanted)
        held = members_of(self.group).receivers
        if leaving := sorted(held - wanted.receivers):
            self.group = self.client.leave_group(self.name, leaving)
        if outdated := self._outdated(self.group):
            self._attempt(lambda: self.client.update_group(self.name, **outdated))
        joining = sorted(wanted.receivers - held)
        # One receiver that does not fit must not keep out those that do.
        if joining and not self._join(joining) and len(joining) > 1:
            for place in joining:
                self._join([place])

    def _read(self) -> None:
        try:
            self.group = self.client.get_group(self.name)
        except ServiceError as error:
            if error.code is not grpc.StatusCode.NOT_FOUND:
                raise
            self.group = None
        self.is_unsure = False

    def _creation(self, wanted: Members) -> dict[str, Any]:
        usual = vars(Treatment())
        return {
            "address": str(self.channel.group),
            "source": wanted.source,
            "receivers": sorted(wanted.receivers),
            "group_id": self.name.removeprefix("groups/"),
            "source_address": str(self.channel.source),
            "vlan": self.channel.vlan,
            **{key: value for key, value in vars(self.treatment).items() if value != usual[key]},
        }

    def _create(self, wanted: Members) -> pb.Group:
        arguments = self._creation(wanted)
        try:
            return self.client.create_group(self.topology, **arguments)
        except _REFUSALS:
            arguments["receivers"] = []
            return self.client.create_group(self.topology, **arguments)

    def _join(self, places: list[Place]) -> bool:
        return self._attempt(lambda: self.client.join_group(self.name, places))

    def _attempt(self, call: Callable[[], pb.Group]) -> bool:
        try:
            self.group = call()
        except _REFUSALS as error:
            self.error = error
            return False
        return True

    def _outdated(self, group: pb.Group) -> dict[str, Any]:
        """The settings in which a group differs from the policy, which may have been edited."""
        wanted = vars(self.treatment) | {"vlan": self.channel.vlan}
        wanted["algorithm"] = wanted["algorithm"] or Options.algorithm
        same = {
            "algorithm": group.options.algorithm == wanted["algorithm"],
            "bandwidth_mbps": group.bandwidth_mbps == wanted["bandwidth_mbps"],
            "priority": group.priority == wanted["priority"],
            "protection": group.protection == PROTECTIONS[self.treatment.protection],
            "backup_vlan": wanted["backup_vlan"] in (0, group.backup_vlan),
            "vlan": group.HasField("vlan"),  # Without it a group takes every VLAN's packets.
        }
        return {key: value for key, value in wanted.items() if not same[key]}


def write_together(client: Client, topology: str, writes: list[GroupWrite]) -> None:
    """Carry out writes, in one call if the server takes them all. Each notes how it ended."""
    shared = [write for write in writes if not write.was_refused]
    try:
        if len(unsure := [write for write in shared if write.is_unsure]) > 1:
            held = own_groups(client, topology)
            for write in unsure:
                write.group, write.is_unsure = held.get(write.channel), False
        _in_one_call(client, topology, [w for w in shared if not (w.is_unsure or w.is_done)])
    except TreecastError as error:
        for write in writes:
            write.fail(error)
        return
    for write in writes:
        if write.was_refused or (write.is_unsure and write.error is None):
            write.run()


def _in_one_call(client: Client, topology: str, writes: list[GroupWrite]) -> None:
    """The call is all or nothing, so a refusal is narrowed down by halves."""
    if len(writes) <= 1:
        for write in writes:
            write.run()
        return
    try:
        groups = client.change_groups(topology, [one for w in writes for one in w.changes()])
    except TreecastError as error:
        if isinstance(error, ServiceError) and error.code in _OUTAGES:
            raise
        _in_one_call(client, topology, writes[: len(writes) // 2])
        _in_one_call(client, topology, writes[len(writes) // 2 :])
    else:
        by_name = {group.name: group for group in groups}
        for write in writes:
            write.group = by_name.get(write.name)
