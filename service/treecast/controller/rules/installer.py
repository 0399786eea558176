"""Following the server's stream of rules, and handing them to the switches in its order."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.client import Client
from treecast.controller.addresses import Place
from treecast.controller.metrics import ControllerMetrics
from treecast.controller.rules.entries import GroupEntry, Key, Rules, from_update
from treecast.controller.rules.ordering import Ordering, SwitchWrites
from treecast.controller.rules.table import PATIENCE_SECONDS, Table
from treecast.errors import TreecastError
from treecast.v1.group_pb2 import RULE_OPERATION_ADD, RuleUpdate
from treecast.v1.switch_service_pb2 import RuleBatch

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_BATCHES_AHEAD = 32
_SETTLE_SECONDS = 0.02
"""Switches confirm a write before they forward by it; Open vSwitch's cache lags by milliseconds."""


class Installer:
    """Every switch's `Table`, and the task that fills them with the server's rules."""

    def __init__(
        self,
        metrics: ControllerMetrics,
        has_failed: Callable[[Place], bool],
        is_segment: Callable[[str], bool],
    ) -> None:
        self._metrics, self._has_failed, self._is_segment = metrics, has_failed, is_segment
        self._postponed: list[RuleUpdate] = []
        """What is left of the moves that a full or slow switch holds up."""
        self._turn = asyncio.Lock()
        self._ordering = Ordering()
        self.tables: dict[str, Table] = {}
        self._has_stream = False
        self._has_snapshot = False

    @property
    def following(self) -> bool:
        """Whether it has the server's rules, and hears of their changes."""
        return self._has_stream and self._has_snapshot

    def table(self, node: str) -> Table:
        """A switch's table, which is made when it is first asked for."""
        if node not in self.tables:
            self.tables[node] = Table(node, self._metrics)
            if self._has_snapshot:
                self.tables[node].replace_planned({})
        return self.tables[node]

    async def follow(self, client: Client, topology: str) -> None:
        """Apply the server's batches for ever. While it is away, the switches keep their rules."""
        arrived: asyncio.Queue[RuleBatch] = asyncio.Queue(_BATCHES_AHEAD)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._read_ahead(client, topology, arrived))
            while True:
                batches = [await arrived.get()]
                batches += [arrived.get_nowait() for _ in range(arrived.qsize())]
                for batch in _merged(batches):
                    with self._metrics.batch_seconds.time():
                        await self.apply(batch)

    async def apply(self, batch: RuleBatch) -> None:
        """Write one batch, and return once the switches that answer have it."""
        async with self._turn:
            if batch.snapshot:
                await self._apply_snapshot(batch.updates)
            else:
                await self._apply_updates(batch.updates, batch.deferred_updates)

    async def resume(self) -> None:
        """Keep trying the moves that were postponed."""
        while True:
            await asyncio.sleep(_RETRY_SECONDS)
            if self._postponed:
                await self.apply(RuleBatch())

    async def _read_ahead(
        self, client: Client, topology: str, arrived: asyncio.Queue[RuleBatch]
    ) -> None:
        fault = ""
        while True:
            batches = client.watch_switches(topology, format="none")
            try:
                while (batch := await asyncio.to_thread(next, batches, None)) is not None:
                    self._has_stream, fault = True, ""
                    await arrived.put(batch)
            except TreecastError as error:
                if fault != str(error):
                    logger.error("cannot follow the rules: %s", fault := str(error))
            self._has_stream = False
            await asyncio.sleep(_RETRY_SECONDS)

    async def _apply_updates(
        self, updates: Sequence[RuleUpdate], deferred: Sequence[RuleUpdate]
    ) -> None:
        down = {update.node for update in deferred}
        self._set([*(update for update in self._postponed if update.node in down), *deferred])
        earlier = [update for update in self._postponed if update.node not in down]
        self._postponed = []
        old = set(map(id, earlier))
        work = []
        for steps in self._ordering.chains([*earlier, *updates]):
            # A later change to the group, such as a leave, must not wait behind a move.
            overtaken = len({id(update) in old for step in steps for update in step}) > 1
            work.append(self._apply_chain(steps, may_wait=not overtaken))
        await asyncio.gather(*work)

    async def _apply_snapshot(self, updates: Iterable[RuleUpdate]) -> None:
        self._ordering, self._postponed = Ordering(), []
        self._ordering.learn(updates)
        planned: defaultdict[str, Rules] = defaultdict(dict)
        for update in updates:
            key, rule = from_update(update)
            assert rule is not None
            planned[update.node][key] = rule
        for node in {*self.tables, *planned}:
            if not self._is_segment(node):
                self.table(node).replace_planned(planned[node])
        self._has_snapshot = True
        await self._written(self.tables)

    async def _apply_chain(self, steps: list[SwitchWrites], may_wait: bool) -> None:
        if any(self._is_segment(one.node) and one.flow.drop for step in steps for one in step):
            await self._break_then_make([update for step in steps for update in step])
            return
        steps = [step for step in steps if not self._is_segment(step[0].node)]
        if _is_a_new_tree(steps):  # No packet enters it before its last step, at the source.
            for together in (steps[:-1], steps[-1:]):
                self._set(update for step in together for update in step)
                await self._written(step[0].node for step in together)
            return
        flowing = self._leaves_a_working_path([update for step in steps for update in step])
        has_turned = False
        for position, step in enumerate(steps):
            turns = _turns_to_a_new_parent(step)
            if flowing and (turns or has_turned):
                await asyncio.sleep(_SETTLE_SECONDS)
            has_turned = turns
            table = self.table(step[0].node)
            keys = self._set(step)
            await self._written([step[0].node])
            if may_wait and not table.holds(keys):
                rest = [update for later in steps[position:] for update in later]
                if self._leaves_a_working_path(rest):
                    self._postponed += rest
                    return

    async def _break_then_make(self, updates: list[RuleUpdate]) -> None:
        """Move a tree that enters a segment elsewhere than before.

        A segment takes packets from every port, so sending along both trees could loop.
        """
        updates = [update for update in updates if not self._is_segment(update.node)]
        for update in updates:
            key, _ = from_update(update)
            if update.HasField("flow"):
                self.table(update.node).want([key], None)
            elif update.HasField("replication") and update.operation != RULE_OPERATION_ADD:
                self.table(update.node).want([key], GroupEntry(ofp.OFPGT_ALL, ()))
        await self._written(update.node for update in updates)
        self._set(updates)
        await self._written(update.node for update in updates)

    async def _written(self, nodes: Iterable[str]) -> None:
        """Wait until some switches have all that was set, but not long for one that is slow."""
        waiters = [waiter for node in set(nodes) if (waiter := self.table(node).written())]
        if waiters:
            await asyncio.wait(waiters, timeout=PATIENCE_SECONDS)

    def _leaves_a_working_path(self, updates: list[RuleUpdate]) -> bool:
        """Whether these move a stream that is flowing. A repair has nothing to lose by going on."""
        flows = [(update.node, update.flow) for update in updates if update.HasField("flow")]
        moves = any(flow.drop for _, flow in flows)
        return moves and not any(self._has_failed(Place(node, f.in_port)) for node, f in flows)

    def _set(self, updates: Iterable[RuleUpdate]) -> list[Key]:
        keys = []
        for update in updates:
            if not self._is_segment(update.node):
                key, rule = from_update(update)
                self.table(update.node).want([key], rule)
                keys.append(key)
        return keys


def _merged(batches: list[RuleBatch]) -> list[RuleBatch]:
    """The same writes in fewer batches, so that more of them go side by side.

    A removal on a switch that is down comes first in its batch, so it must start one.
    """
    merged: list[RuleBatch] = []
    for batch in batches:
        if not merged or merged[-1].snapshot or batch.snapshot or batch.deferred_updates:
            merged.append(batch)
        else:
            merged[-1].updates.extend(batch.updates)
    return merged


def _is_a_new_tree(steps: list[SwitchWrites]) -> bool:
    """Whether the steps only add, and all for one tree, with no switch twice."""
    updates = [update for step in steps for update in step]
    trees = {update.flow.cookie & 0xFFFF for update in updates if update.HasField("flow")}
    only_adds = all(one.operation == RULE_OPERATION_ADD and not one.flow.drop for one in updates)
    return only_adds and len(trees) == 1 and len({step[0].node for step in steps}) == len(steps)


def _turns_to_a_new_parent(step: SwitchWrites) -> bool:
    return any(one.atomic_with_next for one in step) and any(one.flow.drop for one in step)
