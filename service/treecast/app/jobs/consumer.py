"""Taking jobs from Procrastinate, and passing on those of workers that died."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import procrastinate
import procrastinate.jobs
import procrastinate.worker
import psycopg
from procrastinate.exceptions import ConnectorException

from treecast.app.application import GROUP_THREADS, Application
from treecast.errors import CancelledError
from treecast_storage import faults, queue
from treecast_storage.database import READ_COMMITTED
from treecast_storage.errors import NotFoundError, UnavailableError

logger = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.5
_STOP_SECONDS = 3.0

Job = Callable[[str, Callable[[], bool]], object]


class Consumer:
    """A worker's threads, which take jobs from the queues in PostgreSQL."""

    def __init__(self, app: Application) -> None:
        self._app = app

    def start(self, stack: ExitStack) -> None:
        # Two queues, so that long runs never keep a group from following its members.
        """Take jobs until the stack is closed."""
        for work in (
            (queue.RUNS, self._app.long_runs.attempt, self._app.settings.concurrency),
            (queue.GROUPS, self._follow, GROUP_THREADS),
        ):
            thread = threading.Thread(target=self._serve, args=work, name=f"treecast-{work[0]}")
            thread.start()
            stack.callback(thread.join)
        stack.callback(self._app.stopping.set)

    def _follow(self, key: str, cancelled: Callable[[], bool]) -> None:
        with self._app.group_attempts.counting_faults(_job_name(key)):
            if "/" in key:
                self._app.group_runs.improve(key.removeprefix("topologies/"), cancelled)
            else:
                self._app.group_runs.settle(key, cancelled)

    def _serve(self, name: str, job: Job, concurrency: int) -> None:
        """Procrastinate stops when it loses the database, so start it again when that is back."""
        while not self._app.stopping.is_set():
            if self._app.monitor.has_database():
                try:
                    asyncio.run(self._session(name, job, concurrency))
                except (ConnectorException, UnavailableError) as error:
                    if isinstance(error, ConnectorException):
                        self._app.monitor.note(faults.unavailable(error.__cause__ or error))
                    logger.warning("lost the queue", extra={"queue": name})
                except Exception:
                    logger.exception("the queue failed", extra={"queue": name})
            self._app.stopping.wait(_PAUSE_SECONDS)

    async def _session(self, name: str, job: Job, concurrency: int) -> None:
        threads = ThreadPoolExecutor(concurrency + 2, "treecast-job")
        asyncio.get_running_loop().set_default_executor(threads)
        connector = _Connector(
            conninfo=self._app.database.conninfo,
            min_size=1,
            max_size=2,
            timeout=5,
            configure=_configure,
        )
        app = procrastinate.App(connector=connector)
        over = threading.Event()

        @app.task(name=name, queue=name, pass_context=True)
        def task(context: procrastinate.JobContext, resource_id: str) -> None:
            # What is left undone is found by a sweep, which makes a new job.
            with suppress(NotFoundError, CancelledError, UnavailableError):
                job(resource_id, lambda: over.is_set() or context.should_abort())

        stall = self._app.settings.stall_seconds
        # It has no heartbeat while it stops, and must not be taken for dead.
        grace = min(self._app.settings.grace_seconds, stall / 2)
        taker = procrastinate.worker.Worker(
            app,
            queues=[name],
            concurrency=concurrency,
            delete_jobs="always",
            install_signal_handlers=False,
            # A job that waited for its lock is announced by no notification.
            fetch_job_polling_interval=0.1 if name == queue.GROUPS else 1.0,
            update_heartbeat_interval=stall / 6,
            stalled_worker_timeout=stall,
            shutdown_graceful_timeout=grace,
        )
        async with app.open_async():
            working = asyncio.create_task(taker.run())  # type: ignore[no-untyped-call]
            try:
                while not (working.done() or connector.failed or self._app.stopping.is_set()):
                    await self._sweep(app, name)
                    await asyncio.to_thread(self._app.stopping.wait, _PAUSE_SECONDS)
            finally:
                await _stop(taker, working, grace + _STOP_SECONDS, over)

    async def _sweep(self, app: procrastinate.App, name: str) -> None:
        """Replace the jobs of dead workers by new ones, which one that wakes up cannot end."""
        jobs, stall = app.job_manager, self._app.settings.stall_seconds
        for job in await jobs.get_stalled_jobs(queue=name, seconds_since_heartbeat=stall):
            logger.warning("a worker has died", extra={"resource": job.lock})
            await asyncio.to_thread(self._drop, name, job)
        if name == queue.RUNS:
            await asyncio.to_thread(self._requeue_runs)

    def _drop(self, name: str, job: procrastinate.jobs.Job) -> None:
        with self._app.database.write() as connection:
            dropped = queue.drop(connection, job.id)
            if dropped and name == queue.GROUPS:
                key = str(job.task_kwargs["resource_id"])
                self._app.group_attempts.lose(_job_name(key), connection)

    def _requeue_runs(self) -> None:
        with self._app.database.write() as connection:
            for run_id in queue.runs_without_job(connection):
                queue.defer(connection, queue.RUNS, run_id, priority=1)  # It has had its wait.


def _job_name(key: str) -> str:
    return key if "/" in key else f"groups/{key}"


async def _configure(connection: psycopg.AsyncConnection[Any]) -> None:
    await connection.execute(READ_COMMITTED)
    await connection.commit()


async def _stop(
    taker: procrastinate.worker.Worker,
    working: asyncio.Task[None],
    seconds: float,
    over: threading.Event,
) -> None:
    """Ask, and then insist: one cancellation can get lost in the libraries below."""
    latest = time.monotonic() + seconds
    while not working.done():
        taker.stop()  # type: ignore[no-untyped-call]
        if time.monotonic() > latest:
            over.set()
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
        await asyncio.wait([working], timeout=0.1)
    over.set()
    if not working.cancelled():
        working.result()


class _Connector(procrastinate.PsycopgConnector):
    """Notes a failed write. A job that could not be marked as ended would hold its lock for as
    long as its worker has a heartbeat."""

    failed = False

    async def execute_query_async(self, query: Any, **arguments: Any) -> None:
        try:
            await super().execute_query_async(query, **arguments)
        except ConnectorException:
            self.failed = True
            raise
