"""Which groups may share an address, and an index that finds those that do."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

from treecast.live.groups import Group, Protection, Spec
from treecast.live.holdings import copy_index, discard


class _Packets(NamedTuple):
    """What tells one stream's packets from another's."""

    address: str
    sender: str
    vlan: int | None
    own_addresses: bool = False
    """A second stream that differs from its first in more than the VLAN."""
    first_vlan: int = 0
    is_second: bool = False


class AddressIndex:
    """The groups that have a stream on each address, by its sender."""

    def __init__(self) -> None:
        self._groups: dict[str, dict[str, set[str]]] = {}

    def copy(self) -> Self:
        """An index that changes apart from this one."""
        twin = type(self)()
        twin._groups = {address: copy_index(one) for address, one in self._groups.items()}
        return twin

    def add(self, group_id: str, spec: Spec) -> None:
        """Enter a group's streams."""
        for address, sender, *_ in _streams(spec):
            self._groups.setdefault(address, {}).setdefault(sender, set()).add(group_id)

    def remove(self, group_id: str, spec: Spec) -> None:
        """Take back an `add`."""
        for address, sender, *_ in _streams(spec):
            discard(senders := self._groups.get(address, {}), sender, group_id)
            if not senders:
                self._groups.pop(address, None)

    def overlapping(self, address: str, sender: str) -> Iterator[str]:
        """The groups with a stream that a packet of this one could match. No sender means any."""
        senders = self._groups.get(address, {})
        for one in (sender, "") if sender else senders:
            yield from senders.get(one, ())

    def clash(self, group_id: str, spec: Spec, groups: Mapping[str, Group]) -> str:
        """Why a group cannot have its addresses beside the others. Empty if it can."""
        for own in _streams(spec):
            for other_id in self.overlapping(own.address, own.sender):
                for other in _streams(groups[other_id].spec) if other_id != group_id else ():
                    if _clashes(own, other):
                        return _describe(other_id, own, other)
        return ""


def _streams(spec: Spec) -> list[_Packets]:
    streams = [_Packets(spec.address, spec.source_address, spec.vlan)]
    if spec.protection is Protection.DISJOINT:
        streams.append(
            _Packets(
                spec.backup_address or spec.address,
                spec.backup_source_address or spec.source_address,
                spec.backup_vlan or spec.vlan,
                own_addresses=bool(spec.backup_address or spec.backup_source_address),
                first_vlan=spec.vlan or 0,
                is_second=True,
            )
        )
    return streams


def _clashes(one: _Packets, other: _Packets) -> bool:
    same_sender = one.sender == other.sender
    if one.address != other.address or (one.sender and other.sender and not same_sender):
        return False
    same_vlan = (one.vlan or 0) == (other.vlan or 0)
    if one.own_addresses or other.own_addresses:  # Such a stream inherits no receivers.
        return same_vlan or None in (one.vlan, other.vlan)
    if one.is_second or other.is_second:  # Two are as good as their first streams.
        twins = one.is_second and other.is_second and one.first_vlan == other.first_vlan
        return same_vlan and not twins
    return same_sender if same_vlan else None in (one.vlan, other.vlan)


def _describe(other_id: str, own: _Packets, other: _Packets) -> str:
    taken = f"groups/{other_id} already has the address {own.address}"
    if (own.vlan or 0) != (other.vlan or 0):
        return f"{taken}, and a group with no vlan takes the packets of every VLAN"
    return f"{taken} in VLAN {own.vlan}" if own.vlan else taken
