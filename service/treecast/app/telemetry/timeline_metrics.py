"""The Prometheus metrics of timelines, by strategy and by kind of event. Times are emulated."""

import math
from weakref import WeakKeyDictionary

from prometheus_client import CollectorRegistry, Counter, Histogram

from treecast.timelines.options import STRATEGIES
from treecast.timelines.result import Timeline, kind_of

_SECONDS = [step * 10.0**power for power in range(-3, 2) for step in (1, 2, 5)]
_MESSAGES = [step * 10**power for power in range(7) for step in (1, 3)]
_RATIOS = (0.9, 0.95, 1, 1.02, 1.05, 1.1, 1.2, 1.35, 1.5, 2, 3)
_EVENT = ("strategy", "event")


class TimelineMetrics:
    """What the timelines that one process emulated have shown."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, text: str, labels: tuple[str, ...] = _EVENT) -> Counter:
            return Counter(f"treecast_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str, *buckets: float) -> Histogram:
            return Histogram(f"treecast_{name}", text, _EVENT, buckets=buckets, registry=registry)

        self.ended = counter("timelines", "Timelines ended.", ("strategy", "outcome"))
        self._messages = histogram("timeline_event_messages", "Messages per event.", *_MESSAGES)
        self._overhead = counter("timeline_overhead_messages", "Reliability and synchronizing.")
        self._settle = histogram("timeline_settle_seconds", "Time to settle per event.", *_SECONDS)
        self._outage = histogram("timeline_outage_seconds", "Outage per receiver.", *_SECONDS)
        self._stranded = counter("timeline_stranded_receivers", "Receivers left without a stream.")
        self._changed = counter("timeline_links_changed", "Links that entered or left the tree.")
        self._ratio = histogram("timeline_cost_ratio", "Cost over a fresh tree's.", *_RATIOS)
        # A rate misses the first count of a series that did not start at zero.
        for strategy in STRATEGIES:
            self.ended.labels(strategy, "ok")

    def count(self, timeline: Timeline) -> None:
        """Count a timeline that has ended, and each of its events."""
        self.ended.labels(timeline.strategy, "ok").inc()
        for step in timeline.steps:
            labels = timeline.strategy, kind_of(step.event)
            ended = [time for time in step.outages.values() if time < math.inf]
            self._messages.labels(*labels).observe(step.messages)
            self._overhead.labels(*labels).inc(step.overhead_messages)
            self._settle.labels(*labels).observe(step.settle_ms / 1000)
            self._stranded.labels(*labels).inc(len(step.outages) - len(ended))
            self._changed.labels(*labels).inc(step.links_changed)
            for time in ended:
                self._outage.labels(*labels).observe(time / 1000)
            if step.cost_ratio is not None:
                self._ratio.labels(*labels).observe(step.cost_ratio)


_by_registry: WeakKeyDictionary[CollectorRegistry, TimelineMetrics] = WeakKeyDictionary()


def timeline_metrics(registry: CollectorRegistry) -> TimelineMetrics:
    """The timeline metrics of a registry, which a server and a worker in one process may share."""
    if registry not in _by_registry:
        _by_registry[registry] = TimelineMetrics(registry)
    return _by_registry[registry]
