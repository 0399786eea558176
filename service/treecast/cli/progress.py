"""Progress on stderr, once a run has taken long enough for anyone to wonder."""

import sys
import threading
import time
from typing import Self

import click

from treecast.options import Progress

_QUIET_SECONDS = 1.0


class ProgressLine:
    """Shows the last report: redrawn in place on a terminal, a line now and then elsewhere."""

    def __init__(self, status: str) -> None:
        self._status: str | Progress = status
        self._announced = False
        self._terminal = sys.stderr.isatty()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._done.set()
        self._thread.join()

    def report(self, progress: Progress | str) -> None:
        self._status = progress
        if isinstance(progress, Progress) and progress.compiling and not self._announced:
            self._announced = True
            self._write("note: compiling kernels, which is done once and then cached\n")

    def _show(self) -> None:
        start, pause = time.monotonic(), _QUIET_SECONDS
        while not self._done.wait(pause):
            line = f"{time.monotonic() - start:.0f} s: {self._describe()}"
            self._write(line if self._terminal else line + "\n")
            pause = 0.2 if self._terminal else 10.0
        self._write("")

    def _describe(self) -> str:
        status = self._status
        if isinstance(status, str):
            return status
        if status.compiling:
            return f"compiling for {status.phase}"
        return f"{status.phase}, {status.rounds:,} rounds, {status.messages:,} messages"

    def _write(self, text: str) -> None:
        click.echo(f"\r\x1b[K{text}" if self._terminal else text, err=True, nl=False)
