"""The Prometheus registry of a process that is a client of the API."""

from collections.abc import Iterable
from typing import TypeVar

import prometheus_client as prometheus

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)

_Metric = TypeVar("_Metric", prometheus.Counter, prometheus.Gauge, prometheus.Histogram)


class ProcessMetrics:
    """A registry with the process's own figures, to which a subclass adds under one prefix."""

    def __init__(self, prefix: str) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        self._prefix = prefix

    def _add(
        self, kind: type[_Metric], name: str, text: str, /, **labels: Iterable[str]
    ) -> _Metric:
        """Each series starts at 0, or `increase` would miss its first step."""
        options = {"buckets": _SECONDS} if kind is prometheus.Histogram else {}
        name = f"{self._prefix}_{name}"
        metric = kind(name, text, list(labels), registry=self.registry, **options)  # type: ignore[arg-type]
        for values in labels.values():
            for value in values:
                metric.labels(value)
        return metric
