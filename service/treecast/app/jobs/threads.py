"""Doing one kind of job on a pool of threads, with at most one job for each resource."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from treecast.app.locks import Cancelled
from treecast.errors import CancelledError
from treecast_storage.errors import NotFoundError, UnavailableError

logger = logging.getLogger(__name__)

Job = Callable[[str, Cancelled], bool | None]
"""Works on the resource of this ID, and returns true if there is more to do for it."""


class JobThreads:
    """A pool of threads for one kind of job. `on_more` is called when one is due again."""

    def __init__(self, collection: str, count: int, job: Job, on_more: Callable[[], None]) -> None:
        self._collection, self._job, self._on_more = collection, job, on_more
        self._pool = ThreadPoolExecutor(count, f"treecast-{collection}")
        self._lock = threading.Lock()
        self._busy: dict[str, bool] = {}
        """With whether it has been asked for again, perhaps for something that it came before."""
        self._closing = threading.Event()

    def busy(self) -> set[str]:
        """The IDs of the resources whose job is waiting or under way."""
        with self._lock:
            return set(self._busy)

    def start(self, resource_id: str) -> None:
        """Start a resource's job, or if it has one, have it looked at again afterwards."""
        with self._lock:
            again = self._busy[resource_id] = resource_id in self._busy
            if not again and not self._closing.is_set():
                self._pool.submit(self._work, resource_id)

    def close(self) -> None:
        """Cancel the jobs, and wait for those under way to stop."""
        with self._lock:
            self._closing.set()
        self._pool.shutdown(cancel_futures=True)

    def _work(self, resource_id: str) -> None:
        more = None
        try:
            more = self._job(resource_id, self._closing.is_set)
        except (NotFoundError, CancelledError, UnavailableError):
            pass  # Deleted, or left to a later sweep.
        except Exception:
            logger.exception(
                "a job failed", extra={"resource": f"{self._collection}/{resource_id}"}
            )
        with self._lock:
            again = self._busy.pop(resource_id)
        if more or again:
            self._on_more()
