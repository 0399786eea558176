from contextlib import ExitStack
from urllib.request import ProxyHandler, Request, build_opener

import prometheus_client

from treecast.runtime import first_scrapes
from treecast.runtime.monitoring import serve_metrics

PROMETHEUS = {"X-Prometheus-Scrape-Timeout-Seconds": "10"}


def test_only_prometheus_sees_a_new_series_at_zero_and_only_once(monkeypatch):
    registry = prometheus_client.CollectorRegistry()
    counter = prometheus_client.Counter("events", "Events.", ["kind"], registry=registry)
    prometheus_client.Gauge("level", "A level.", registry=registry).set(7)

    def read(name, headers):
        request = Request(f"http://{address}/metrics", headers=headers)
        with build_opener(ProxyHandler({})).open(request, timeout=60) as page:
            lines = (line.split() for line in page.read().decode().splitlines())
        return next(float(line[1]) for line in lines if line[0] == name)

    with ExitStack() as stack:
        address = serve_metrics(stack, "127.0.0.1:0", registry)
        counter.labels("new").inc(3)
        assert read('events_total{kind="new"}', {}) == 3
        assert [read('events_total{kind="new"}', PROMETHEUS) for _ in "123"] == [0, 3, 3]
        assert read("level", PROMETHEUS) == 7
        monkeypatch.setattr(first_scrapes, "_NEW_SECONDS", -1)  # As after a long silence.
        counter.labels("old").inc(5)
        assert read('events_total{kind="old"}', PROMETHEUS) == 5


def test_each_of_two_prometheuses_sees_the_zero():
    registry = prometheus_client.CollectorRegistry()
    prometheus_client.Counter("events", "Events.", registry=registry).inc()
    scrapes = first_scrapes.FirstScrapes(registry)
    seen = [scrapes.collect_for(scraper)[0].samples[0].value for scraper in "abab"]
    assert seen == [0, 0, 1, 1]
