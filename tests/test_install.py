"""The project as users get it: installed, and run far from the checkout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import serving

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """One for both ways of installing, since the dependencies take most of the time."""
    directory = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", directory], check=True)
    return directory


def wheel(directory):
    """Built from the source distribution, which is thereby tested too."""
    subprocess.run([sys.executable, "-m", "build", "--outdir", directory, ROOT], check=True)
    return next(directory.glob("*.whl"))


def git_url(_directory):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("requirement", [wheel, git_url])
def test_an_installed_copy_runs_the_main_job(environment, requirement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    python = environment / "bin" / "python"
    pip = [python, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "uninstall", "--yes", "treecast"], check=True)
    pins = ["--constraint", ROOT / "constraints.txt", "--no-compile"]
    subprocess.run([*pip, "install", *pins, requirement(tmp_path)], check=True)

    def treecast(*arguments):
        return json.loads(
            subprocess.check_output([python.with_name("treecast"), *arguments, "--json"])
        )

    Path("net.csv").write_text("source,target,cost\na,b,1\nb,c,2\na,c,4\nc,d,8\n")
    with serving("--listen", "127.0.0.1:0", python=python) as (_, address):
        tree = treecast(
            "solve", "net.csv", "--source", "a", "--receivers", "c", "--server", address
        )
        (run,) = treecast("runs", "list", "--server", address)
    assert tree["cost"] == run["tree"]["cost"] == 3
    assert int(tree["messages"]) > 0
    assert Path("treecast.db").exists()
