"""Runs the `console` examples of a docs page."""

import re
import shlex
from pathlib import Path

from click.testing import CliRunner

from treecast.cli import main

DOCS = Path(__file__).parents[1] / "docs"


def check_console_examples(page):
    """Each `$ treecast ...` line, pipes included, must print what follows it."""
    blocks = re.findall(r"```console\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
    assert blocks
    for example in (one for block in blocks for one in block.split("$ ")[1:]):
        command, _, shown = example.replace("\\\n", "").partition("\n")
        printed = b""
        for stage in command.split(" | "):
            stage, _, target = stage.partition(" > ")
            result = CliRunner().invoke(main, shlex.split(stage)[1:], input=printed)
            assert result.exit_code == 0, result.output
            printed = b"" if target else result.stdout_bytes
        if shown:
            assert printed.decode() == shown
