"""Real servers and workers that start in a moment, and can be made to stall or die on cue."""

import ctypes
import faulthandler
import multiprocessing
import os
import signal
import time

from tests.processes import Program, local

HELD_SOURCE = "5"

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.cluster.preloaded"])


class Cues(ctypes.Structure):
    _fields_ = (
        ("die_before_reply", ctypes.c_bool),  # To the next write that succeeds.
        ("hold_runs", ctypes.c_bool),  # Those from HELD_SOURCE.
        ("die_in_runs", ctypes.c_bool),  # Likewise.
    )


class Forked(Program):
    def __init__(self, role, log, database, *flags):
        self.role, self.address, self.metrics = role, local(), local()
        self.cues = _forks.RawValue(Cues)
        command = [role, "--database", database, "--health-listen", health := local(), *flags]
        command += ["--metrics-listen", self.metrics, "--warm-up=none"]
        command += ["--listen", self.address] if role == "serve" else []
        super().__init__(command, log, health)

    def start(self):
        self.log.touch()
        self.cues.die_before_reply = False
        self.process = _Process(self.command, self.log, self.cues)
        return self


class _Process:
    """As much of `Popen` as `Program` uses."""

    def __init__(self, *arguments):
        self._process = process = _forks.Process(target=_main, args=arguments)
        process.start()
        self.pid, self.kill, self.terminate = process.pid, process.kill, process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, seconds=60):
        self._process.join(seconds)
        assert self.poll() is not None, "the process is still running"
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _main(command, log, cues):
    from treecast.app.runs import runner
    from treecast.cli import main
    from treecast.server.interceptor import _Method

    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    faulthandler.register(signal.SIGUSR1)
    reply, compute_tree = _Method._reply, runner.compute_tree

    def reply_or_die(method, *arguments):
        result = reply(method, *arguments)
        if cues.die_before_reply and method.writes:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    def compute_on_cue(topology, source, *rest):
        if source == HELD_SOURCE and cues.die_in_runs:
            os.kill(os.getpid(), signal.SIGKILL)
        while source == HELD_SOURCE and cues.hold_runs:
            time.sleep(0.01)
        return compute_tree(topology, source, *rest)

    _Method._reply, runner.compute_tree = reply_or_die, compute_on_cue
    main(command)
