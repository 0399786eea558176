"""Keeping one switch's flows and groups as they should be, by writing only the difference."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import count, groupby
from typing import NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp

from treecast.controller.metrics import ControllerMetrics
from treecast.controller.openflow import messages
from treecast.controller.openflow.messages import FlowStats, Message
from treecast.controller.openflow.ports import PortPlan
from treecast.controller.openflow.session import Session
from treecast.controller.rules.entries import FlowKey, GroupEntry, Key, Rule, Rules, is_local
from treecast.controller.rules.fitting import fit
from treecast.controller.rules.holdings import Holdings
from treecast.controller.rules.traps import standing_flows

logger = logging.getLogger(__name__)

PATIENCE_SECONDS = 1.0
"""How long the other switches wait for one that is slow."""


class RuleChange(NamedTuple):
    """The difference between what a switch holds under a key and what it should."""

    key: Key
    held: Rule | None
    wanted: Rule | None

    @property
    def phase(self) -> int:
        """When to write it: a group is there before what refers to it, and goes after it."""
        rule = self.wanted or self.held
        if not isinstance(rule, GroupEntry):
            return 0
        distance = 2 if rule.kind == ofp.OFPGT_FF else 1
        return distance if self.wanted is None else -distance

    def message(self) -> Message:
        """The write that makes the change."""
        return messages.write(*self)


class Table:
    """What one switch should hold, and the writing of it. It outlives the switch's sessions."""

    def __init__(self, node: str, metrics: ControllerMetrics) -> None:
        self._node, self._metrics = node, metrics
        self._unfitted: Rules = {}  # The controller's own rules and the server's.
        self._has_snapshot = False  # Until the server has spoken, its rules are left alone.
        self._plan = PortPlan()
        self._fitted_keys: dict[Key, tuple[Key, ...]] = {}
        self._wanted: Rules = {}
        self.held = Holdings()
        self.refused: set[Key] = set()
        """The keys whose last write the switch turned down."""
        self._dirty: dict[Key, None] = {}
        self._wake = asyncio.Event()
        self._next_write: asyncio.Future[None] | None = None
        self._attached = False
        self._busy_since: float | None = None
        self._bundle_ids = count(1)
        for key, rule in standing_flows().items():
            self.want([key], rule)

    def want(self, keys: Iterable[Key], rule: Rule | None) -> None:
        """Want a rule, or none, under some keys."""
        for key in keys:
            if rule is None:
                self._unfitted.pop(key, None)
            else:
                self._unfitted[key] = rule
            self._fit(key)

    def replace_planned(self, planned: Rules) -> None:
        """Want these of the server's rules, and no others."""
        local = {key: rule for key, rule in self._unfitted.items() if is_local(rule)}
        self._unfitted, self._has_snapshot = local | planned, True
        self._fit_all()

    def replan(self, plan: PortPlan) -> None:
        """Fit the rules to the switch's ports as they are now."""
        if plan != self._plan:
            self._plan = plan
            self._fit_all()

    def holds(self, keys: Iterable[Key]) -> bool:
        """Whether the switch has confirmed what is wanted under these keys."""
        fitted = (one for key in keys for one in self._fitted_keys.get(key, (key,)))
        return all(self.held.ours.get(one) == self._wanted.get(one) for one in fitted)

    def written(self) -> asyncio.Future[None] | None:
        """What is done when the switch has all that is wanted. None if it is away or slow."""
        now = time.monotonic()
        if not self._attached or now - (self._busy_since or now) >= PATIENCE_SECONDS:
            return None
        if self._next_write is None:
            self._next_write = asyncio.get_running_loop().create_future()
        self._wake.set()
        return self._next_write

    async def attach(self, session: Session) -> None:
        """Bring a switch that has just connected from whatever it holds to what it should."""
        await self._read(session)
        await self._write(session)

    async def maintain(
        self,
        session: Session,
        audit_seconds: float,
        on_counts: Callable[[Mapping[FlowKey, FlowStats]], None],
    ) -> None:
        """Write changes as they come, and audit in between. Runs until it is cancelled."""
        audit_time = time.monotonic() + audit_seconds
        this_write = None
        self._attached = True
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(audit_time - time.monotonic()):
                        await self._wake.wait()
                self._wake.clear()
                this_write, self._next_write = self._next_write, None
                self._busy_since = time.monotonic()
                if self._busy_since >= audit_time:
                    on_counts(await self._audit(session))
                    audit_time = time.monotonic() + audit_seconds
                await self._write(session)
                self._busy_since = None
                if this_write:
                    this_write.set_result(None)
        finally:
            for write in (this_write, self._next_write):
                if write and not write.done():
                    write.set_result(None)
            self._attached, self._busy_since, self._next_write = False, None, None

    def _fit(self, key: Key) -> None:
        old = self._fitted_keys.pop(key, ())
        for fitted_key in old:
            self._wanted.pop(fitted_key, None)
        if (rule := self._unfitted.get(key)) is not None:
            fitted = fit(key, rule, self._plan, self.held.foreign)
            self._wanted.update(fitted)
            self._fitted_keys[key] = tuple(fitted)
        self._touch((*old, *self._fitted_keys.get(key, ())))

    def _fit_all(self) -> None:
        self._wanted, self._fitted_keys = {}, {}
        for key in self._unfitted:
            self._fit(key)
        self._touch([*self.held.ours, *self.refused])

    def _touch(self, keys: Iterable[Key]) -> None:
        self._dirty.update(dict.fromkeys(keys))
        self._wake.set()

    def _wanted_under_own_id(self, group_id: int) -> Rule | None:
        rule = self._unfitted.get(group_id)
        return fit(group_id, rule, self._plan, ())[group_id] if rule else None

    async def _read(self, session: Session) -> dict[FlowKey, FlowStats]:
        foreign = self.held.foreign
        flows = await self.held.read(session, self._wanted_under_own_id)
        if self.held.foreign != foreign:
            self._fit_all()
        self._touch([*self._wanted, *self.held.ours, *self.refused])
        return flows

    async def _audit(self, session: Session) -> dict[FlowKey, FlowStats]:
        believed = self.held.ours
        flows = await self._read(session)
        if drift := {key for key, _ in believed.items() ^ self.held.ours.items()}:
            self._metrics.drifted_rules.inc(len(drift))
            extra = {"switch": self._node, "rules": len(drift)}
            logger.warning("rules were changed behind the controller's back", extra=extra)
        return flows

    def _changes(self) -> list[RuleChange]:
        dirty, self._dirty = self._dirty, {}
        changes = []
        for key in dirty:
            held, wanted = self.held.ours.get(key), self._wanted.get(key)
            unjudged = not self._has_snapshot and held and not is_local(held) and not wanted
            if held == wanted or unjudged:
                self.refused.discard(key)
            elif key in self.held.foreign:
                self._refuse(key, "a rule is not written, as another application's is in its place")
            else:
                changes.append(RuleChange(key, held, wanted))
        return sorted(changes, key=lambda change: change.phase)

    async def _write(self, session: Session) -> None:
        changes = self._changes()
        old_groups = {one.key for one in changes if isinstance(one.key, int) and one.held}
        if old_groups and not await self.held.are_still_ours(session, old_groups):
            await self._audit(session)
            changes = self._changes()
        # One refused write would hold up all the others of a bundle.
        if await self._write_bundle(session, changes):
            for change in changes:
                self._record(change, None)
        elif not await self._write_singly(session, changes):
            await self._write(session)
        if self.refused and any(c.wanted is None and c.key not in self.held.ours for c in changes):
            self._touch(self.refused)  # There may be space now.

    async def _write_bundle(self, session: Session, changes: list[RuleChange]) -> bool:
        if len(changes) <= 1 or not session.has_bundles:
            return False
        bundle_id = next(self._bundle_ids) % 2**32
        errors = await session.write(messages.bundled(map(RuleChange.message, changes), bundle_id))
        return not any(errors)

    async def _write_singly(self, session: Session, changes: list[RuleChange]) -> bool:
        """False if it has stopped at a group whose ID is taken, which no flow of ours may use."""
        for _, grouped in groupby(changes, key=lambda change: change.phase):
            phase = list(grouped)
            errors = await session.write([change.message() for change in phase])
            taken = set()
            for change, error in zip(phase, errors, strict=True):
                if error is not None and messages.is_group_taken(error):
                    taken.add(change.key)
                else:
                    self._record(change, error)
            if taken:
                self.held.foreign |= taken
                self._fit_all()
                return False
        return True

    def _record(self, change: RuleChange, error: Message | None) -> None:
        if error is None:
            self._metrics.rule_writes.labels("ok").inc()
            self.refused.discard(change.key)
            self.held.record(change.key, change.wanted)
        else:
            outcome = "table_full" if messages.is_table_full(error) else "refused"
            self._metrics.rule_writes.labels(outcome).inc()
            self._refuse(change.key, f"a switch refused a rule: {messages.error_name(error)}")

    def _refuse(self, key: Key, cause: str) -> None:
        if key not in self.refused:
            self.refused.add(key)
            logger.error("%s", cause, extra={"switch": self._node, "rule": str(key)})
