import re

from tests.manual import DOCS, check_console_examples
from treecast.cli.sweep import sweep
from treecast.experiments.sweep import SweepRow


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_console_examples("guides/report.md")
    check_console_examples("guides/sweep.md")
    written = {"run.html", "rows.csv", "rows.svg", "timelines.csv"}
    assert {path.name for path in tmp_path.iterdir()} == written


def test_the_columns_of_a_sweep_are_listed_and_its_flags_have_help():
    listed = set(re.findall(r"`([\w-]+)`", (DOCS / "guides/sweep.md").read_text(encoding="utf-8")))
    assert set(SweepRow._fields) <= listed
    assert all(flag.help for flag in sweep.params)
