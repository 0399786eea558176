"""What every site has joined, with the timers that end it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from treecast.controller.addresses import Address, MulticastChannel, Place, is_source_specific
from treecast.controller.hosts.membership import Membership, Query, Timers
from treecast.controller.hosts.packets import GroupRecord, RecordType
from treecast.controller.hosts.querier import Querier
from treecast.controller.settings import ControllerSettings

_Group = tuple[int, Address]
"""A VLAN and an address."""


@dataclass
class _Member:
    state: Membership
    alarm: asyncio.TimerHandle | None = None


class Receivers:
    """A `Membership` for each site and group. `on_change` is given the VLAN and the address."""

    def __init__(
        self,
        settings: ControllerSettings,
        timers: Timers,
        querier: Querier,
        on_change: Callable[[int, Address], None],
    ) -> None:
        self._settings, self._timers, self._querier = settings, timers, querier
        self._on_change, self._loop = on_change, asyncio.get_running_loop()
        self._by_group: dict[_Group, dict[Place, _Member]] = {}
        self._by_site: dict[Place, set[_Group]] = {}

    def __len__(self) -> int:
        return sum(map(len, self._by_site.values()))

    def sites(self, node: str) -> list[Place]:
        """The ports of a switch that have joined anything."""
        return [site for site in self._by_site if site.node == node]

    def of_group(self, vlan: int, address: Address) -> set[Place]:
        """The sites that want any sender of a group."""
        return set(self._by_group.get((vlan, address), ()))

    def of_channel(self, channel: MulticastChannel) -> set[Place]:
        """The sites that want one sender's stream."""
        members = self._by_group.get((channel.vlan, channel.group), {})
        return {site for site, member in members.items() if member.state.wants(channel.source)}

    def adopt(self, site: Place, channel: MulticastChannel) -> None:
        """Take a receiver that the server has for a member, until reports or silence say more."""
        record = GroupRecord(RecordType.ALLOW, channel.group, frozenset([channel.source]))
        self._update(site, (channel.vlan, channel.group), record)

    def receive(self, site: Place, vlan: int, record: GroupRecord) -> str | None:
        """Apply a record of a report, or return the reason for which it is dropped."""
        group, settings = (vlan, record.group), self._settings
        excludes = record.kind in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE)
        if (excludes or record.version < 3) and is_source_specific(record.group):  # RFC 4604
            return "source_needed"
        known = self._by_group.get(group, {}).get(site)
        if not known and len(self._by_site.get(site, ())) >= settings.max_port_groups:
            return "group_limit"
        state = known.state if known else Membership(self._timers)
        # What was adopted may be past the limit, and must still be able to leave.
        if state.sources_after(record) > max(settings.max_group_sources, len(state.filter[1])):
            return "source_limit"
        self._update(site, group, record)
        return None

    def move(self, old: Place, new: Place) -> None:
        """Give one site's memberships to another, which keeps those that it has."""
        for group in self._by_site.get(old, set()) - self._by_site.get(new, set()):
            self._by_group[group][new] = _Member(self._by_group[group][old].state)
            self._update(new, group)
        self.forget(old)

    def forget(self, site: Place) -> None:
        """End all the memberships of a site."""
        for group in list(self._by_site.get(site, ())):
            self._remove(site, group)
            self._on_change(*group)

    def _update(self, site: Place, group: _Group, record: GroupRecord | None = None) -> None:
        members = self._by_group.setdefault(group, {})
        if site not in members:
            members[site] = _Member(Membership(self._timers))
        self._by_site.setdefault(site, set()).add(group)
        member, now = members[site], self._loop.time()
        state, before = member.state, member.state.filter
        if record:
            state.receive(record, now)
        for query in state.advance(now):
            self._querier.ask(site, *group, query, self._timers.last_member_interval)
        if state.is_empty:
            self._remove(site, group)
        else:
            self._set_alarm(site, group, member, now)
        if state.filter != before:
            self._on_change(*group)

    def _set_alarm(self, site: Place, group: _Group, member: _Member, now: float) -> None:
        if member.alarm:
            member.alarm.cancel()
        state, timers = member.state, self._timers
        last_call = state.expiry - timers.response_interval / 2
        is_leaving = state.expiry - now <= timers.last_member_time
        if now < last_call < state.deadline and not is_leaving:
            member.alarm = self._loop.call_at(last_call, self._call_last, site, group)
        else:
            member.alarm = self._loop.call_at(state.deadline, self._update, site, group)

    def _call_last(self, site: Place, group: _Group) -> None:
        """Ask a member itself before it times out.

        Another querier may have stalled, or a flooded report may have made its hosts keep quiet.
        """
        self._querier.ask(site, *group, Query(), min(1.0, self._timers.response_interval / 4))
        member = self._by_group[group][site]
        member.alarm = self._loop.call_at(member.state.deadline, self._update, site, group)

    def _remove(self, site: Place, group: _Group) -> None:
        if alarm := self._by_group[group].pop(site).alarm:
            alarm.cancel()
        self._by_site[site].remove(group)
        if not self._by_site[site]:
            del self._by_site[site]
        if not self._by_group[group]:
            del self._by_group[group]
