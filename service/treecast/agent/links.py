"""Telling the server when the router's own links go down and come back."""

import logging
import math
import time
from collections.abc import Callable, Mapping

from treecast.agent.metrics import AgentMetrics
from treecast.agent.record import Record

logger = logging.getLogger(__name__)

_REPEAT_SECONDS = 1.0


class LinkReporter:
    """Decides what to report. Both ends of a link may do so, and need not agree.

    A link is reported down for as long as it is down here and up on the server. It is reported up
    once, and only if it was seen down here, so that an operator's `link_down` is not undone.
    """

    def __init__(
        self,
        is_up: Callable[[str], bool | None],
        report: Callable[[Mapping[str, bool]], None],
        record: Record,
        metrics: AgentMetrics,
        up_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._is_up, self._report, self._record, self._metrics = is_up, report, record, metrics
        self._up_seconds, self._clock = up_seconds, clock
        self._present: set[str] = set()
        self._absent: set[str] = set()
        self._up_since: dict[str, float] = {}
        self._report_times: dict[str, float] = {}

    def check(self, down_on_server: Mapping[str, bool]) -> None:
        """Compare the router's links, by interface, with the server's. The call may fail."""
        now = self._clock()
        states = {name: self._state(name) for name in down_on_server}
        down = {name for name, up in states.items() if up is False}
        for state, value in (("up", True), ("down", False), ("absent", None)):
            self._metrics.links.labels(state).set(list(states.values()).count(value))
        self._remember(frozenset(down | (self._record.down & states.keys())))
        returning = (name for name in self._record.down if states[name])
        self._up_since = {name: self._up_since.get(name, now) for name in returning}

        news = {name: True for name, at in self._up_since.items() if now - at >= self._up_seconds}
        for name in down:
            told = now - self._report_times.get(name, -math.inf) < _REPEAT_SECONDS
            if not (down_on_server[name] or told):
                news[name] = False
        if news:
            self._report(news)
        for name, up in news.items():
            self._report_times[name] = -math.inf if up else now
            self._metrics.link_reports.labels("up" if up else "down").inc()
            logger.info("a link is %s", "up" if up else "down", extra={"interface": name})
        self._remember(self._record.down - {name for name, up in news.items() if up})

    def _state(self, name: str) -> bool | None:
        """An interface that vanishes is down. One that was never here may be a wrong `--node`."""
        if (up := self._is_up(name)) is not None:
            self._present.add(name)
            return up
        if name in self._present or name in self._record.down:
            return False
        if name not in self._absent:
            self._absent.add(name)
            logger.warning("the topology has a link on %r, which this router lacks", name)
        return None

    def _remember(self, down: frozenset[str]) -> None:
        try:
            if down != self._record.down:
                self._record.set_down(down)
        except OSError as error:  # A full disk must not keep a failure from being reported.
            logger.error("the links' states cannot be recorded: %s", error)
