"""The life of a submitted run: started, perhaps again after a crash, and ended once.

Each start raises the run's attempt number, and only the latest attempt may write. So one that was
taken for dead, or whose run was cancelled or deleted, finds out at its next report and stops.
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy import Connection

from treecast.app.errors import AttemptsLostError, run_error_of
from treecast.app.notifications import Notifier
from treecast.app.runs.records import end_run, run_row
from treecast.app.runs.runner import Runner
from treecast.app.telemetry.metrics import Metrics
from treecast.app.topologies.catalog import Catalog
from treecast.errors import CancelledError
from treecast.options import Control, Progress
from treecast.v1 import tree_service_pb2 as pb
from treecast.wire.options import decode_options
from treecast.wire.states import state_name
from treecast_storage import open_runs, runs
from treecast_storage.database import Database
from treecast_storage.errors import UnavailableError

logger = logging.getLogger(__name__)

TreeOrTimelineRequest = pb.ComputeTreeRequest | pb.EmulateTimelineRequest

_REPORT_SECONDS = 0.5


class LongRuns:
    """Makes the attempts at submitted runs, and cancels them."""

    def __init__(
        self,
        database: Database,
        catalog: Catalog,
        runner: Runner,
        notifier: Notifier,
        metrics: Metrics,
        max_attempts: int,
        stopping: threading.Event,
    ) -> None:
        self._database = database
        self._catalog = catalog
        self._runner = runner
        self._notifier = notifier
        self._metrics = metrics
        self._max_attempts = max_attempts
        self._stopping = stopping

    def cancel(self, run_id: str) -> pb.Run:
        """End a run that has not ended, and return it."""
        with self._database.write() as connection:
            is_open = open_runs.lock(connection, run_id) is not None
            run, digest = _read(connection, run_id)
            if is_open:
                end_run(run, pb.RUN_STATE_CANCELLED)
                _write(connection, run, digest)
        if is_open:
            self._announce(run)
        return run

    def attempt(self, run_id: str, interrupted: Callable[[], bool]) -> None:
        """Compute the run unless it has ended. If `interrupted`, leave it for another process."""
        if (started := self._start(run_id)) is None:
            return
        run, digest, request = started
        superseded, next_report = False, time.monotonic() + _REPORT_SECONDS

        def report(progress: Progress) -> None:
            nonlocal superseded, next_report
            if progress.compiling or time.monotonic() >= next_report:
                run.progress.CopyFrom(pb.RunProgress(**vars(progress)))
                with suppress(UnavailableError):
                    superseded = not self._save(run, digest)
                next_report = time.monotonic() + _REPORT_SECONDS

        try:
            snapshot, source = self._catalog.snapshot(digest), request.source or None
            receivers = None if run.broadcast else list(request.receivers)
            control = Control(progress=report, cancelled=lambda: superseded or interrupted())
            if isinstance(request, pb.EmulateTimelineRequest):
                self._runner.emulate(run, snapshot, source, receivers, request.events, control)
            else:
                options = decode_options(run.options)
                self._runner.compute(run, snapshot, source, receivers, options, control)
        except (CancelledError, UnavailableError):
            run.state = pb.RUN_STATE_QUEUED
            run.ClearField("progress")
        except Exception as error:
            _fail(run, error)
        while not superseded:  # The result is worth waiting out an outage for.
            try:
                self._save(run, digest)
                return
            except UnavailableError:
                if self._stopping.wait(_REPORT_SECONDS):
                    raise

    def _start(self, run_id: str) -> tuple[pb.Run, str, TreeOrTimelineRequest] | None:
        with self._database.write() as connection:
            if (row := open_runs.lock(connection, run_id)) is None:
                return None
            run, digest = _read(connection, run_id)
            is_timeline = run.HasField("timeline_options")
            kind = pb.EmulateTimelineRequest if is_timeline else pb.ComputeTreeRequest
            request = kind.FromString(open_runs.get_request(connection, run_id))
            lost = row.lost_attempts + row.running
            if lost >= self._max_attempts:
                _fail(run, AttemptsLostError(lost))
            else:
                run.state, run.attempts = pb.RUN_STATE_RUNNING, row.attempt + 1
                run.ClearField("progress")
                started = row._replace(attempt=run.attempts, lost_attempts=lost, running=True)
                open_runs.update(connection, started)
            _write(connection, run, digest)
        if row.running:
            self._metrics.attempts_lost.inc()
            logger.warning("run lost its process", extra={"run": run.name, "attempt": row.attempt})
        self._announce(run)
        return None if run.HasField("end_time") else (run, digest, request)

    def _save(self, run: pb.Run, digest: str) -> bool:
        """Store what an attempt has made of the run, if it is still the run's own."""
        with self._database.write() as connection:
            row = open_runs.lock(connection, run.name.removeprefix("runs/"))
            if row is None or row.attempt != run.attempts:
                return False
            if run.state == pb.RUN_STATE_QUEUED:
                open_runs.update(connection, row._replace(running=False))
            _write(connection, run, digest)
        self._announce(run)
        return True

    def _announce(self, run: pb.Run) -> None:
        if not run.HasField("progress"):
            state = state_name(run.state)
            logger.info("run %s", state, extra={"run": run.name, "attempt": run.attempts})
            if run.HasField("end_time"):
                self._metrics.submitted_ended.labels(state).inc()
        self._notifier.notify(run.name)


def _fail(run: pb.Run, error: Exception) -> None:
    run.ClearField("tree")
    run.ClearField("timeline")
    run.error.CopyFrom(run_error_of(error, run=run.name))
    end_run(run, pb.RUN_STATE_FAILED)


def _read(connection: Connection, run_id: str) -> tuple[pb.Run, str]:
    run = pb.Run.FromString(runs.get_payload(connection, run_id))
    return run, runs.get_digest(connection, run_id)


def _write(connection: Connection, run: pb.Run, digest: str) -> None:
    row = run_row(run, digest)
    runs.update(connection, row)
    if row.end_time is not None:
        open_runs.close(connection, row.id)
