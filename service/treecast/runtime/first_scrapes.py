"""Letting Prometheus see every counter start at zero.

`rate` and `increase` work on differences, so they miss the value that a series is born with. Labels
such as a protocol's phases are not known in advance, and the rest would make thousands of idle
series. So a new series is shown as zero to each Prometheus once, and its count a scrape later.
"""

import threading
import time
from collections.abc import Hashable, Iterable, Iterator
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

import prometheus_client
from prometheus_client.core import Metric
from prometheus_client.samples import Sample

_NEW_SECONDS = 180.0
"""A series that may be older is shown as it is, or all its past would count as just now."""


class FirstScrapes:
    """The WSGI application of a metrics port. Anyone but a Prometheus gets the plain values."""

    def __init__(self, registry: prometheus_client.CollectorRegistry) -> None:
        self._registry = registry
        self._lock = threading.Lock()
        self._last_scrape = time.monotonic()
        self._series: dict[Hashable, tuple[float, set[str]]] = {}
        """When each did not exist yet, and the scrapers that have had its zero."""

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        shown: Any = self._registry
        if "HTTP_X_PROMETHEUS_SCRAPE_TIMEOUT_SECONDS" in request and not request["QUERY_STRING"]:
            shown = _Collected(self.collect_for(request["REMOTE_ADDR"]))
        body: Iterable[bytes] = prometheus_client.make_wsgi_app(shown)(request, start)
        return body

    def collect_for(self, scraper: str) -> list[Metric]:
        """The registry's metrics, with zero for the counts that are new to this scraper."""
        now, metrics = time.monotonic(), list(self._registry.collect())
        with self._lock:
            for metric in metrics:
                if metric.type in ("counter", "histogram"):
                    metric.samples = [
                        one._replace(value=0) if self._is_new(one, scraper, now) else one
                        for one in metric.samples
                    ]
            self._last_scrape = now
        return metrics

    def _is_new(self, sample: Sample, scraper: str, now: float) -> bool:
        key = sample.name, *sample.labels.values()
        absent, scrapers = self._series.setdefault(key, (self._last_scrape, set()))
        if now - absent > _NEW_SECONDS or scraper in scrapers or sample.name.endswith("_created"):
            return False
        scrapers.add(scraper)
        return True


class _Collected:
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterator[Metric]:
        return iter(self._metrics)
