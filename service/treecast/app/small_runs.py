"""A second process for small runs, which otherwise share Python's lock with every call.

It is started once calls have had to wait for each other, and nothing depends on it: a run that it
does not answer is computed in the server.
"""

import logging
import os
import pickle
import socket
import struct
import subprocess
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from treecast.app import small_run_loop
from treecast.app.catalog import RunGraph
from treecast.app.small_run_loop import HEADER
from treecast.options import Options

logger = logging.getLogger(__name__)

OVERLAPS_TO_START = 100
OTHERS_TO_SEND = 1
"""A call that is alone is answered sooner by the server itself."""
SILENT_SECONDS = 5
RESTART_SECONDS = 60.0
_TOPOLOGY_SLOTS = 64
_LARGEST_BYTES = 1 << 18


class Answer(NamedTuple):
    tree: bytes
    seconds: float


Awaited = Callable[[], Answer | None]


class SmallRuns:
    def __init__(self, algorithms: Sequence[str]) -> None:
        """With no algorithms, no process is ever started."""
        self._algorithms = algorithms
        self._lock = threading.Lock()
        self._child: _Child | None = None
        self._in_flight = self._overlaps = 0
        self._next_start = 0.0

    @contextmanager
    def sent(
        self,
        network: RunGraph,
        source: str | None,
        receivers: Sequence[str] | None,
        options: Options,
        max_seconds: float,
    ) -> Iterator[Awaited]:
        """Send a run if the process is ready, and give a function that waits for its answer."""
        with self._lock:
            others = self._in_flight
            self._overlaps += others > 0
            self._in_flight += 1
            child = self._running_child()
        awaited: Awaited = _nothing
        try:
            if child and others >= OTHERS_TO_SEND:
                awaited = child.send(network, (source, receivers, options, max_seconds))
            yield awaited
        finally:
            awaited()  # Answers that nobody reads would block the process.
            with self._lock:
                self._in_flight -= 1

    def close(self) -> None:
        with self._lock:
            self._algorithms = ()
            if self._child:
                self._child.stop()

    def _running_child(self) -> "_Child | None":
        if self._child and self._child.stopped:
            self._child, self._overlaps = None, 0
            self._next_start = time.monotonic() + RESTART_SECONDS
        wanted = self._algorithms and self._overlaps >= OVERLAPS_TO_START
        if wanted and not self._child and time.monotonic() >= self._next_start:
            try:
                self._child = _Child(self._algorithms)
            except OSError as error:
                logger.warning("cannot start a process for small runs: %s", error)
                self._next_start = time.monotonic() + RESTART_SECONDS
        return self._child


def _nothing() -> None:
    return None


class _Child:
    """Answers come in the order of the requests. Whoever waits reads them until its own."""

    def __init__(self, algorithms: Sequence[str]) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C stops the server and the server stops this.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", small_run_loop.__name__, *algorithms],
                stdin=theirs.fileno(),
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
        self._answers = self._socket.makefile("rb")
        for file in (self._answers, self._socket):  # Closed once no thread can be using them.
            weakref.finalize(self, file.close)
        self._sending, self._reading, self._stopping = (threading.Lock() for _ in range(3))
        self._awaited: deque[list[Answer | None]] = deque()
        self._digests = [""] * _TOPOLOGY_SLOTS
        """Of the topologies that the process holds."""
        self._ready = self.stopped = False
        threading.Thread(target=self._await_start, name="treecast-small-runs", daemon=True).start()

    def send(self, network: RunGraph, arguments: tuple[object, ...]) -> Awaited:
        if not self._ready:
            return _nothing
        slot, own = hash(network.digest) % _TOPOLOGY_SLOTS, list[Answer | None]()
        with self._sending:
            held = self._digests[slot] == network.digest
            topology = None if held else pickle.dumps(network.snapshot.topology)
            request = pickle.dumps((slot, topology, *arguments))
            if len(request) > _LARGEST_BYTES:
                return _nothing
            self._digests[slot] = network.digest
            self._awaited.append(own)
            with self._failures():
                self._socket.sendall(request)

        def wait() -> Answer | None:
            while not own and not self.stopped:
                with self._reading, self._failures():
                    if not own and not self.stopped:
                        answer = self._read_answer()
                        self._awaited.popleft().append(answer)
            return own[0] if own else None

        return wait

    def stop(self, cause: Exception | None = None) -> None:
        with self._stopping:
            if not self.stopped:
                self._ready, self.stopped = False, True
                self._process.kill()
                status = self._process.wait()
                if cause:
                    logger.warning("lost the process for small runs (%d): %s", status, cause)

    def _await_start(self) -> None:
        with self._failures():
            self._read_answer()
            # Python's own timeouts would poll before each call, and give up its lock once more.
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                seconds = struct.pack("ll", SILENT_SECONDS, 0)
                self._socket.setsockopt(socket.SOL_SOCKET, option, seconds)
            self._ready = not self.stopped
            logger.info("small runs go to process %d", self._process.pid)

    def _read_answer(self) -> Answer | None:
        size, seconds = HEADER.unpack(self._read(HEADER.size))
        return Answer(self._read(size), seconds) if size else None

    def _read(self, size: int) -> bytes:
        data = self._answers.read(size)
        if data is None or len(data) < size:
            raise ConnectionError("it has ended, or does not answer")
        return data

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.stop(error)
