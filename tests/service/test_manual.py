"""The examples on the service's pages run, against a real server, and the tables are complete."""

import re
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from tests.servers import running
from treecast.cli import main
from treecast.wire.address import DEFAULT_ADDRESS

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.sqlite
@pytest.mark.parametrize(
    "page",
    [
        *(f"reference/{name}.md" for name in ("api", "cli")),
        *(f"guides/{n}.md" for n in ("groups", "switches", "bandwidth", "protection", "routers")),
    ],
)
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tests").symlink_to(DOCS.parent / "tests")  # For a lab's file.
    text = (DOCS / page).read_text().replace(DEFAULT_ADDRESS, server.address)
    blocks = re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
            continue
        for _, *arguments in map(shlex.split, code.splitlines()):
            env = {"TREECAST_SERVER": None if arguments[0] == "solve" else server.address}
            result = CliRunner().invoke(main, arguments, env=env, catch_exceptions=False)
            assert result.exit_code == 0, result.output


@pytest.mark.sqlite
def test_the_readmes_stream_survives_its_failure(server, client):
    (block,) = re.findall(
        r"in another terminal:\s+```sh\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.S
    )
    for line in block.splitlines():
        arguments = shlex.split(line, comments=True)[1:]
        result = CliRunner().invoke(main, arguments, env={"TREECAST_SERVER": server.address})
        assert result.exit_code == 0, result.output
    repair = client.get_group_revision("tv@2")
    assert (len(repair.receivers), bool(repair.removed_links)) == (2, True)


def options(command):
    yield from ((command.name, one) for one in command.params if isinstance(one, click.Option))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from options(command.get_command(context, name))


def test_every_flag_has_help():
    found = list(options(main))
    assert len(found) > 200
    assert [(command, one.opts) for command, one in found if not one.help] == []


def test_the_metrics_page_lists_what_is_exported(database_url):
    with running(database_url, database_gib=1) as (server, _):  # PostgreSQL has to be told.
        families = list(server.metrics.registry.collect())
    exported = {
        family.name + {"counter": "_total", "info": "_info"}.get(family.type, "")
        for family in families
        if not family.name.startswith("process_")
    }
    page = (DOCS / "reference/metrics.md").read_text().partition("## The controller")[0]
    assert exported == set(re.findall(r"`((?:treecast|grpc_server)_\w+)`", page))
