import threading

import pytest

from treecast.app.runs import runner
from treecast.options import Progress


@pytest.fixture
def gate(monkeypatch):
    """Holds each run from source `f` at its start, until the gate is set or the run is stopped."""
    opened, compute_tree = threading.Event(), runner.compute_tree

    def held(topology, source, receivers, options, control, *rest):
        while source == "f" and not opened.wait(0.01) and not control.cancelled():
            if control.progress:
                control.progress(Progress("held", 3, 5))
        return compute_tree(topology, source, receivers, options, control, *rest)

    monkeypatch.setattr(runner, "compute_tree", held)
    yield opened
    opened.set()
