"""Which tests `make test-quick` leaves out: those in slow.txt.

A test is listed there if all its cases together took over a second when `make slow-list` last ran.
A new test is therefore a quick one until then.
"""

from collections import Counter
from pathlib import Path

LIST = Path(__file__).with_name("slow.txt")
SLOW_SECONDS = 1.0


def name_of(node_id):
    """A test's name without its case."""
    return node_id.partition("[")[0]


def slow_tests():
    return set(LIST.read_text().split())


class Recorder:
    """A plugin that writes the list afresh when the run ends."""

    def __init__(self):
        self._seconds = Counter()

    def pytest_runtest_logreport(self, report):
        self._seconds[name_of(report.nodeid)] += report.duration

    def pytest_sessionfinish(self):
        slow = (name for name, seconds in self._seconds.items() if seconds > SLOW_SECONDS)
        LIST.write_text("".join(f"{name}\n" for name in sorted(slow)))
