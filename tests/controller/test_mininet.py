"""The tutorial on Mininet, as it stands in the manual."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import pytest

from examples.lab.switches import Lab
from examples.lab.system import isolated
from tests.manual import DOCS

pytestmark = pytest.mark.controller

# On an error Mininet kills processes by name and deletes files in /tmp, so it gets its own.
CONTAINED = ("unshare", "--pid", "--kill-child", "--mount-proc", "sh", "-c")
CLONE = shlex.quote(str(DOCS.parent))  # It may be under /tmp.
OWN_TMP = (
    f"cd {CLONE} && mount -t tmpfs none /tmp && mkdir -p {CLONE} "
    f"&& mount --no-canonicalize --rbind . {CLONE} && cd - >/dev/null"
)


def test_the_stream_survives_its_failure_and_unicast_works(monkeypatch):
    page = (DOCS / "tutorials/stream.md").read_text()
    (command,) = re.findall(r"^sudo (.* mn .*)", page, re.MULTILINE)
    typed = re.findall(r"^mininet> (.*\n)", page, re.MULTILINE)
    monkeypatch.setattr(tempfile, "tempdir", "/var/tmp")
    with isolated(), Lab(nx.Graph()) as lab:
        lab.env["PATH"] = f"{Path(sys.executable).parent}:{lab.env['PATH']}"
        monkeypatch.chdir(lab.directory)
        for name in re.findall(r"^treecast (\w+) &$", page, re.MULTILINE):
            lab.daemon(name, "treecast", name)
        lab.wait_for_metric("ready", 1)
        done = subprocess.run(
            [*CONTAINED, f"{OWN_TMP} && {command}"],
            input="".join(typed),
            env=lab.env | {"HOME": str(lab.directory)},
            cwd=lab.directory,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )
        latest = re.findall(r"^(?:mininet> )*(\d+)$", done.stdout, re.MULTILINE)
        before, after, with_rstp, last = map(int, latest)
        assert before < after - 50 < with_rstp < last, done.stdout
        assert done.stdout.count("  up\n") == 24, done.stdout
        assert "groups/learnt-239.1.1.1-" in done.stdout, done.stdout
        assert "0% dropped (132/132 received)" in done.stdout, done.stdout
        assert lab.metric('sessions_total{event="opened"}') == 12
