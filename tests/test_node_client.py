"""The API as someone without Python gets it: from proto/ alone."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

import treecast
from tests.servers import running, weighted

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]


def test_the_node_example_computes_waits_and_watches(database_url, tmp_path):
    example, token = tmp_path / "examples/node", "n" * 20
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    shutil.copytree(ROOT / "examples/node", example, ignore=lambda *_: ["node_modules"])
    subprocess.run(["npm", "install", "--ignore-scripts", "--no-audit"], cwd=example, check=True)
    (tmp_path / "tokens").write_text(token)
    tree = treecast.solve(weighted(("a", "b", 1), ("b", "c", 2.5), ("a", "c", 4)), "a", ["c"])

    with running(database_url, read_write_tokens=str(tmp_path / "tokens")) as (server, _):
        env = os.environ | {"TREECAST_TOKEN": token}
        command = ["node", "client.js", server.address]
        lines = subprocess.check_output(command, cwd=example, env=env, text=True).splitlines()
    assert lines.pop(1).startswith("INVALID_ARGUMENT: no node is named 'z'")
    assert lines == [
        f"tree a>b b>c: cost 3.5, {tree.messages} messages",
        "RUN_STATE_SUCCEEDED: cost 3.5",
        "revision 1: a>b b>c",
        "revision 2: a>c",
        "revision 3: empty",
    ]
