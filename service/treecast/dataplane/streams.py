"""One stream's tree, and what each switch holds for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import ip_address
from itertools import pairwise
from typing import NamedTuple

from treecast.dataplane.rules import (
    ANY_MULTICAST_MAC,
    FIRST_FURTHER_GROUP_ID,
    Failover,
    Flow,
    Match,
    Replication,
    Rule,
    detour_mac,
    multicast_mac,
)


class Hop(NamedTuple):
    """One link of a tree or a detour, in the direction of flow."""

    parent: str
    parent_port: int
    child: str
    child_port: int


class Turnoff(NamedTuple):
    """The start of a detour: its port, and the tag or else the address that marks packets."""

    port: int
    vlan: int
    eth_dst: str


class Stream(NamedTuple):
    """The packets of one address and the tree that they follow. A disjoint group has two."""

    tree_id: int
    address: str
    source_address: str
    vlan: int | None
    priority: int
    source: tuple[str, int]
    hops: Sequence[Hop]
    """Parents first."""
    receivers: Sequence[tuple[str, int]]
    detours: Mapping[int, tuple[int, Sequence[Hop]]]
    """By position in `hops`: the tag and the way."""
    marks_macs: bool = False
    """Whether its detours show in the Ethernet address. A VLAN's packets have no tag to spare."""

    def match(self, port: int) -> Match:
        """Its packets on a port, as they are while they follow the tree."""
        eth_dst = ANY_MULTICAST_MAC if self.marks_macs else ""
        return Match(port, self.address, self.source_address, self.vlan, self.priority, eth_dst)

    def turnoff(self, port: int, tag: int) -> Turnoff:
        """The start of the detour that has a tag."""
        if self.marks_macs:
            return Turnoff(port, 0, detour_mac(self.tree_id, tag))
        return Turnoff(port, tag, "")

    def detour_match(self, port: int, tag: int) -> Match:
        """Its packets on a port, as they are on a detour."""
        if self.marks_macs:
            return self.match(port)._replace(eth_dst=detour_mac(self.tree_id, tag))
        return self.match(port)._replace(vlan=tag)


@dataclass(frozen=True)
class Role:
    """What one switch does for one stream."""

    tree_id: int
    ingress: Match | None = None
    """From the parent. Accepting a stream in this one way is what rules out duplicates."""
    detour_ingress: Match | None = None
    """From the same parent, around the link."""
    outputs: Mapping[int, Turnoff | None] | None = None
    """Each port, with the start of its detour. `None` on a switch that is off the tree."""
    transits: Mapping[Match, int] = field(default_factory=dict)
    """The detours that pass through, with the port that each leaves by."""
    drops: tuple[Match, ...] = ()
    vlan: int = 0

    def rules(self) -> dict[Match | int, Rule]:
        """The switch's rules by what identifies each, and each after those that it refers to."""
        rules: dict[Match | int, Rule] = {}
        entries: list[Flow] = []
        if self.outputs is not None:
            failovers: dict[Failover, int] = {}
            copies = [self._replication(self.tree_id, self.ingress, False, failovers)]
            if self.ingress:
                entries.append(Flow(self.ingress, self.tree_id, self.tree_id))
            if self.detour_ingress:
                other = self._replication(self._further_id(0), self.detour_ingress, True, failovers)
                copies += [other] if other[1:] != copies[0][1:] else []
                entries.append(self._detour_end(self.detour_ingress, copies[-1].group_id))
            rules = {number: one._replace(group_id=number) for one, number in failovers.items()}
            rules |= {one.group_id: one for one in copies}
        passing = (Flow(one, self.tree_id, output_port=port) for one, port in self.transits.items())
        for flow in (*(Flow(match, self.tree_id) for match in self.drops), *passing, *entries):
            rules[flow.match] = flow
        return rules

    def _detour_end(self, match: Match, group_id: int) -> Flow:
        """The flow that takes a detour's mark off."""
        if match.eth_dst:
            mac = multicast_mac(ip_address(match.address))
            return Flow(match, self.tree_id, group_id, set_eth_dst=mac)
        return Flow(match, self.tree_id, group_id, pop_vlan=True)

    def _replication(
        self, group_id: int, ingress: Match | None, by_detour: bool, failovers: dict[Failover, int]
    ) -> Replication:
        """OpenFlow sends nothing back where it came from unless told to, which detours need."""
        came_by = ingress and ingress.in_port
        back = came_by if by_detour else None
        ports, guarded = [], {}
        for port, detour in sorted((self.outputs or {}).items()):
            if detour is None:
                ports.append(port)
                continue
            turn = came_by if port == back or detour.port == came_by else None
            rule = Failover(0, port, detour.port, detour.vlan, turn, detour.eth_dst, self.vlan)
            guarded[port] = failovers.setdefault(rule, self._further_id(len(failovers) + 1))
        back = back if back in ports else None
        ids = tuple(guarded.values())
        return Replication(group_id, tuple(ports), ids, back, tuple(guarded), self.vlan)

    def _further_id(self, number: int) -> int:
        return FIRST_FURTHER_GROUP_ID | number << 16 | self.tree_id


def roles_of(stream: Stream | None) -> dict[str, Role]:
    """Each switch's role: those of the tree, parents first, then those only detours cross."""
    if stream is None or not stream.receivers:
        return {}
    ingress = {stream.source[0]: stream.match(stream.source[1])}
    ingress |= {hop.child: stream.match(hop.child_port) for hop in stream.hops}
    outputs: dict[str, dict[int, Turnoff | None]] = {node: {} for node in ingress}
    transits: dict[str, dict[Match, int]] = {node: {} for node in ingress}
    detour_ingress = {}
    for position, hop in enumerate(stream.hops):
        tag, way = stream.detours.get(position, (0, ()))
        outputs[hop.parent][hop.parent_port] = None
        if way:
            outputs[hop.parent][hop.parent_port] = stream.turnoff(way[0].parent_port, tag)
            detour_ingress[hop.child] = stream.detour_match(way[-1].child_port, tag)
        for into, onward in pairwise(way):
            match = stream.detour_match(into.child_port, tag)
            transits.setdefault(into.child, {})[match] = onward.parent_port
    for node, port in stream.receivers:
        outputs[node][port] = None
    return {
        node: Role(
            stream.tree_id,
            ingress.get(node),
            detour_ingress.get(node),
            outputs.get(node),
            on,
            vlan=stream.vlan or 0,
        )
        for node, on in transits.items()
    }
