"""The background work that makes groups follow their topologies."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

from treecast.errors import CancelledError
from treecast.server.group_keeper import GroupKeeper
from treecast_storage import groups
from treecast_storage.database import Database
from treecast_storage.errors import NotFoundError, UnavailableError

logger = logging.getLogger(__name__)

_SWEEP_SECONDS = 1.0
_MOST_QUIET_PERIODS = 10
_THREADS = 4


class Follower:
    """Settles stale groups: soon after a nudge, and on a timer for what a crash left behind."""

    def __init__(self, database: Database, keeper: GroupKeeper, quiet_seconds: float) -> None:
        self._database = database
        self._keeper = keeper
        self._quiet_seconds = quiet_seconds
        self._nudged = threading.Event()
        self._stopping = threading.Event()
        self._pool = ThreadPoolExecutor(_THREADS, "treecast-follower")
        self._thread = threading.Thread(target=self._run, name="treecast-sweeper", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def nudge(self) -> None:
        self._nudged.set()

    def stop(self) -> None:
        self._stopping.set()
        self._nudged.set()
        self._thread.join()
        self._pool.shutdown(cancel_futures=True)

    def _run(self) -> None:
        busy: dict[str, Future[None]] = {}
        while not self._stopping.is_set():
            if self._nudged.wait(_SWEEP_SECONDS):
                self._wait_for_quiet()
            busy = {group_id: work for group_id, work in busy.items() if not work.done()}
            try:
                with self._database.read() as connection:
                    stale = groups.stale_ids(connection)
            except Exception as error:
                logger.warning("cannot look for groups to recompute: %s", error)
                continue
            for group_id in stale:
                if group_id not in busy:
                    busy[group_id] = self._pool.submit(self._settle, group_id)

    def _wait_for_quiet(self) -> None:
        """Let a burst end, but do not wait for ever on a link that keeps flapping."""
        latest = time.monotonic() + _MOST_QUIET_PERIODS * self._quiet_seconds
        while self._nudged.is_set():
            self._nudged.clear()
            if self._stopping.wait(self._quiet_seconds) or time.monotonic() >= latest:
                return

    def _settle(self, group_id: str) -> None:
        try:
            if self._keeper.settle(group_id, self._stopping.is_set).stale:
                self.nudge()  # More happened while it was being planned.
        except (NotFoundError, CancelledError, UnavailableError):
            pass  # Deleted, or left to a later sweep.
        except Exception:
            logger.exception("cannot recompute groups/%s", group_id)
