"""Which of a batch's writes may go to the switches at the same time.

The server's order matters among the rules of one address, and among rules that share a group
ID. Writes with nothing in common need not wait for each other, so that a repair of many groups
takes as many round trips as the longest one.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from networkx.utils import UnionFind

from treecast.v1.group_pb2 import RuleUpdate

SwitchWrites = list[RuleUpdate]
"""Consecutive writes to one switch."""


class Ordering:
    """Splits batches into chains of writes, by what it remembers of the rules so far."""

    def __init__(self) -> None:
        self._owners: dict[int | str, int | str] = {}
        """The address of a replication rule, and the replication rule of a failover rule."""

    def learn(self, updates: Iterable[RuleUpdate]) -> None:
        """Note which rule each of these hands its packets to."""
        for update in updates:
            if update.flow.switch_group_id:
                self._owners[update.flow.switch_group_id] = update.flow.address
            for group_id in update.replication.failover_group_ids:
                self._owners[group_id] = update.replication.switch_group_id

    def chains(self, updates: Sequence[RuleUpdate]) -> list[list[SwitchWrites]]:
        """Independent lists of steps. Within one, each step is finished before the next."""
        related: UnionFind[int | str] = UnionFind()
        for update in updates:
            related.union(*self._subjects(update))
        self.learn(updates)  # An ID may have gone from one owner to another: both count.
        for position, update in enumerate(updates):
            partner = updates[position + 1 : position + 1 + update.atomic_with_next]
            related.union(*(name for one in (update, *partner) for name in self._subjects(one)))
        chains: dict[int | str, list[RuleUpdate]] = {}
        for update in updates:
            chains.setdefault(related[next(self._subjects(update))], []).append(update)
        return [
            [list(step) for _, step in groupby(chain, key=lambda update: update.node)]
            for chain in chains.values()
        ]

    def _subjects(self, update: RuleUpdate) -> Iterator[int | str]:
        if update.HasField("flow"):
            yield update.flow.address
            ids = [update.flow.switch_group_id]
        elif update.HasField("replication"):
            ids = [update.replication.switch_group_id, *update.replication.failover_group_ids]
        else:
            ids = [update.failover.switch_group_id]
        for group_id in filter(None, ids):
            owner = self._owners.get(group_id, group_id)
            yield from (group_id, owner, self._owners.get(owner, owner))
