"""The Prometheus metrics. Every label takes its values from a small fixed set, or has a cap."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from treecast import __version__
from treecast.app.settings import ServerSettings
from treecast.v1.tree_pb2 import Tree
from treecast_emulator.registry import PROTOCOLS
from treecast_storage import groups, open_runs, plans, space
from treecast_storage.database import Database
from treecast_storage.errors import Cause, UnavailableError


def _decades(first: int, last: int, steps: Sequence[float] = (1, 3)) -> list[float]:
    return [float(f"{step}e{power}") for power in range(first, last + 1) for step in steps]


def _labelled(metric: Any, *values: str) -> Any:
    return metric.labels(*values)


_SECONDS = _decades(-3, 2, (1, 2.5, 5))
_SHARES = (0, 0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)
_ALGORITHM = ("algorithm",)
_PHASE = ("algorithm", "phase")
_RPC = ("grpc_service", "grpc_method")


class Metrics:
    """What one process has done, in a registry of its own."""

    def __init__(self) -> None:
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.registry)
        counter, histogram = self._counter, self._histogram
        self._series = cache(_labelled)  # `labels` checks and locks at every call.

        self.ready = self._gauge("treecast_ready", "1 while the health check says SERVING.")
        self._info = prometheus.Info("treecast_process", "What this is.", registry=self.registry)
        self.database_errors = counter(
            "treecast_database_errors", "Failed uses of the database.", ("cause",)
        )
        self.budget_used = self._gauge("treecast_budget_used_ratio", "Share of the memory budget.")
        self.budget_waiting = self._gauge("treecast_budget_waiting", "Runs that wait for memory.")
        self.rpcs_started = counter("grpc_server_started", "Calls started.", _RPC)
        self.rpcs_handled = counter("grpc_server_handled", "Calls ended.", (*_RPC, "grpc_code"))
        self.rpc_seconds = histogram(
            "grpc_server_handling_seconds", "Time to handle a call.", _SECONDS, _RPC
        )

        self.runs = counter("treecast_runs", "Runs ended.", ("algorithm", "outcome"))
        self.runs_in_flight = self._gauge("treecast_runs_in_flight", "Runs being computed.")
        counter("treecast_runs_in_second_process", "Always 0; kept for queries that name it.", ())
        self.submitted_ended = counter(
            "treecast_submitted_runs_ended", "Submitted runs that have ended.", ("state",)
        )
        self.attempts_lost = counter(
            "treecast_run_attempts_lost", "Attempts whose process died under them.", ()
        )
        self.run_watchers = self._gauge("treecast_run_watchers", "Open WatchRun streams.")
        self._seconds = histogram("treecast_run_duration_seconds", "Time per tree.", _SECONDS)
        self._rounds = histogram("treecast_run_rounds", "Rounds per run.", _decades(1, 7))
        self._messages = histogram("treecast_run_messages", "Messages per run.", _decades(2, 10))
        self._phase_rounds = counter("treecast_phase_rounds", "Rounds by phase.", _PHASE)
        self._phase_messages = counter("treecast_phase_messages", "Messages by phase.", _PHASE)
        self._phase_bytes = counter("treecast_phase_bytes", "Bits sent by phase, over 8.", _PHASE)
        self._completion = histogram(
            "treecast_emulated_completion_seconds", "Emulated time per asynchronous run.", _SECONDS
        )
        self._synchronizer = counter("treecast_synchronizer_messages", "Synchronizer overhead.")

        costs = _decades(0, 9)
        self._cost = histogram("treecast_tree_cost", "Cost of the tree returned.", costs)
        self._protocol_cost = histogram(
            "treecast_tree_protocol_cost", "Cost before central work.", costs
        )
        self._lower_bound = histogram(
            "treecast_tree_lower_bound", "Lower bound on the cost of a refined tree.", costs
        )
        self._gap = histogram(
            "treecast_tree_gap_ratio", "Share of a refined tree's cost above its bound.", _SHARES
        )
        self._saving = histogram(
            "treecast_tree_saving_ratio", "Share saved over the shortest-path tree.", _SHARES
        )
        self._optimal = counter("treecast_trees_proven_optimal", "Trees proven optimal.")

        self.revisions = counter("treecast_group_revisions", "Tree revisions made.", ("kind",))
        self.links_changed = counter(
            "treecast_group_links_changed", "Links added to or removed from trees.", ("change",)
        )
        self.reconverge_seconds = histogram(
            "treecast_group_reconverge_seconds", "From a change to its revision.", _SECONDS, ()
        )
        self.group_runs_given_up = counter(
            "treecast_group_runs_given_up", "Groups' runs that met the limit on attempts.", ()
        )
        self.group_watchers = self._gauge("treecast_group_watchers", "Open WatchGroup streams.")
        self.switch_watchers = self._gauge(
            "treecast_switch_watchers", "Open WatchSwitches streams."
        )

        # A rate misses the first count of a series that did not start at zero.
        for algorithm in PROTOCOLS:
            self.runs.labels(algorithm, "ok"), self.runs.labels(algorithm, "error")
        for cause in Cause:
            self.database_errors.labels(cause)
        for state in ("succeeded", "failed", "cancelled"):
            self.submitted_ended.labels(state)

    def describe(self, role: str, database: str) -> None:
        """Say what kind of process this is, in `treecast_process_info`."""
        self._info.info({"role": role, "database": database, "version": __version__})

    def count_tree(self, tree: Tree, seconds: float) -> None:
        """Count a run that gave a tree in so many seconds."""
        algorithm, timing = tree.algorithm, tree.timing if tree.HasField("timing") else None
        self._series(self.runs, algorithm, "ok").inc()
        for histogram, value in (
            (self._seconds, seconds),
            (self._rounds, tree.rounds),
            (self._messages, tree.messages),
            (self._completion, timing.completion_ms / 1000 if timing else None),
            (self._cost, tree.cost),
            (self._protocol_cost, tree.protocol_cost),
            (self._lower_bound, tree.lower_bound if tree.HasField("lower_bound") else None),
            (self._gap, tree.gap if tree.HasField("gap") else None),
            (self._saving, tree.saving if tree.HasField("saving") else None),
        ):
            if value is not None:
                self._series(histogram, algorithm).observe(value)
        for phase in tree.phases:
            self._series(self._phase_rounds, algorithm, phase.name).inc(phase.rounds)
            self._series(self._phase_messages, algorithm, phase.name).inc(phase.messages)
            self._series(self._phase_bytes, algorithm, phase.name).inc(phase.bits / 8)
        if timing:
            self._synchronizer.labels(algorithm).inc(timing.synchronizer_messages)
        if tree.HasField("lower_bound"):
            self._optimal.labels(algorithm).inc(tree.proven_optimal)

    def _counter(
        self, name: str, text: str, labels: Sequence[str] = _ALGORITHM
    ) -> prometheus.Counter:
        return prometheus.Counter(name, text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str) -> prometheus.Gauge:
        return prometheus.Gauge(name, text, registry=self.registry)

    def _histogram(
        self, name: str, text: str, buckets: Sequence[float], labels: Sequence[str] = _ALGORITHM
    ) -> prometheus.Histogram:
        return prometheus.Histogram(name, text, labels, buckets=buckets, registry=self.registry)


class DatabaseCollector(Collector):
    """Groups and submitted runs, read from the database, and so the same on every replica."""

    def __init__(
        self, database: Database, has_database: Callable[[], bool], settings: ServerSettings
    ) -> None:
        self._database = database
        self._has_database = has_database
        self._settings = settings

    def collect(self) -> Iterator[Metric]:
        """Read the figures for one scrape."""
        if not self._has_database():
            return  # The process's own metrics matter most just then.
        try:
            with self._database.read() as connection:
                totals = groups.totals(connection)
                costs = groups.costs(connection, self._settings.max_group_series)
                busiest = plans.busiest_links(connection)
                runs = open_runs.totals(connection)
                size, capacity = space.measure(self._database, connection)
        except UnavailableError:
            return
        waited = max(0.0, time.time() - (runs.oldest_queued_time or time.time()))
        for name, text, value in (
            ("groups", "Groups.", totals.groups),
            ("groups_reconciling", "Groups whose tree has yet to follow a change.", totals.stale),
            ("group_receivers", "Receivers of all groups.", totals.receivers),
            ("group_unreachable_receivers", "Receivers that no tree serves.", totals.unreachable),
            ("group_unprotected_receivers", "Receivers that lack protection.", totals.unprotected),
            ("group_receivers_waiting", "Receivers that lack bandwidth.", totals.waiting),
            ("submitted_runs_queued", "Submitted runs that wait for a process.", runs.queued),
            ("submitted_runs_running", "Submitted runs that a process has taken.", runs.running),
            ("submitted_runs_oldest_queued_seconds", "The age of the oldest that waits.", waited),
            ("database_size_bytes", "What the stored data takes.", size),
        ):
            yield GaugeMetricFamily(f"treecast_{name}", text, value)
        if known := [one for one in (capacity, self._settings.database_gib * 2**30) if one]:
            name = "treecast_database_capacity_bytes"
            yield GaugeMetricFamily(name, "What the stored data can grow to.", min(known))
        family = GaugeMetricFamily(
            "treecast_group_cost", "Cost of a group's tree, for a capped set.", labels=["group"]
        )
        for group_id, cost in costs:
            family.add_metric([group_id], cost)
        yield family
        yield from _link_families(busiest, self._settings.max_link_series)


def _link_families(busiest: dict[str, list[Any]], most: int) -> Iterator[Metric]:
    labels = ["topology", "tail", "port", "head"]
    reserved = GaugeMetricFamily(
        "treecast_link_reserved_bytes_per_second", "Reserved on the fullest links.", labels=labels
    )
    shares = GaugeMetricFamily(
        "treecast_link_reserved_ratio", "The same, over what may be reserved.", labels=labels
    )
    links = {
        (topology_id, tail, str(port), head): (kbps / limit, kbps)
        for topology_id, listed in busiest.items()
        for tail, port, head, kbps, limit in listed
    }
    for link in sorted(links, key=links.__getitem__, reverse=True)[:most]:
        shares.add_metric(link, links[link][0])
        reserved.add_metric(link, 1000 * links[link][1] / 8)
    yield from (reserved, shares)
