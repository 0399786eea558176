"""What a switch holds, and which of that is provably ours.

A flow has a cookie, but a group has nothing. So a group is ours only if we wrote it or our flows
use it, and no one else's flow does.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from treecast.controller.openflow import messages
from treecast.controller.openflow.messages import FlowStats, Message
from treecast.controller.openflow.session import Session
from treecast.controller.rules import traps
from treecast.controller.rules.entries import FlowKey, GroupEntry, Key, Rule, Rules, groups_used

_MOST_SINGLE_REQUESTS = 32
_CLOCK_SLACK_SECONDS = 0.05


class Holdings:
    """One switch's rules, as last read and as written since."""

    def __init__(self) -> None:
        self.ours: Rules = {}
        self.foreign: set[Key] = set()
        """The keys of other applications' rules that one of ours might have."""
        self._uses: Counter[int] = Counter()
        self._made_by: dict[int, float] = {}  # The latest time at which each group can date from.

    async def read(
        self, session: Session, wanted: Callable[[int], Rule | None]
    ) -> dict[FlowKey, FlowStats]:
        """Learn all anew from the switch, and return our flows with their counters.

        A group that is just as `wanted` under its ID was written by us too, before a restart.
        """
        flows: list[FlowStats] = await session.read(messages.all_flows_request())
        described = await session.read(messages.groups_request())
        groups = {entry.group_id: messages.read_group(entry) for entry in described}
        stats = await session.read(messages.group_stats_request()) if groups else []
        now = time.monotonic()

        own_flows = {flow.key(): flow for flow in flows if flow.is_ours}
        ours: Rules = {key: flow.entry() for key, flow in own_flows.items()}
        written = {key for key, group in groups.items() if self.ours.get(key) == group}
        written |= {key for key in groups.keys() - written if wanted(key) == groups[key]}
        references = {entry.group_id: entry.ref_count for entry in stats}
        ours.update(_own_groups(ours, groups, written, references))

        in_our_way = (one for one in flows if not one.is_ours and one.priority in traps.PRIORITIES)
        self.foreign = {*(flow.key() for flow in in_our_way), *(groups.keys() - ours.keys())}
        self.ours = ours
        self._uses = Counter(group_id for rule in ours.values() for group_id in groups_used(rule))
        self._made_by = {one.group_id: now - _age(one) for one in stats if one.group_id in ours}
        return own_flows

    def record(self, key: Key, rule: Rule | None) -> None:
        """Note a write that the switch has confirmed."""
        if (old := self.ours.pop(key, None)) is not None:
            for group_id in groups_used(old):
                self._uses[group_id] -= 1
        if rule is not None:
            self.ours[key] = rule
            self._uses.update(groups_used(rule))
        if isinstance(key, int):
            self._made_by[key] = time.monotonic()

    async def are_still_ours(self, session: Session, group_ids: Collection[int]) -> bool:
        """Whether no one else has made these groups anew, or begun to use them."""
        asked_time = time.monotonic()
        if len(group_ids) > _MOST_SINGLE_REQUESTS:
            requests = [messages.group_stats_request()]
        else:
            requests = list(map(messages.group_stats_request, group_ids))
        for entries in await asyncio.gather(*map(session.read, requests)):
            for entry in entries:
                if entry.group_id in group_ids:
                    made_by = self._made_by.get(entry.group_id, math.inf) + _CLOCK_SLACK_SECONDS
                    is_newer = asked_time - _age(entry) > made_by
                    if is_newer or entry.ref_count > self._uses[entry.group_id]:
                        return False
        return True


def _own_groups(
    flows: Rules, groups: Mapping[int, GroupEntry], written: set[int], references: Mapping[int, int]
) -> Rules:
    """The groups that we have `written` or that our rules use, less those that others use too."""
    uses = Counter(group_id for flow in flows.values() for group_id in groups_used(flow))
    found: dict[int, GroupEntry] = {}
    candidates = [*uses, *written]
    while candidates:
        group_id = candidates.pop()
        if group_id in groups and group_id not in found:
            found[group_id] = groups[group_id]
            candidates += groups_used(groups[group_id])
            uses.update(groups_used(groups[group_id]))
    shared = {group_id for group_id in found if references.get(group_id, 0) > uses[group_id]}
    # Open vSwitch counts only flows as references. What a group of others uses is theirs too.
    others = [group for key, group in groups.items() if key not in found or key in shared]
    shared.update(group_id for group in others for group_id in groups_used(group))
    return {group_id: group for group_id, group in found.items() if group_id not in shared}


def _age(stats: Message) -> float:
    return float(stats.duration_sec + stats.duration_nsec / 1e9)
