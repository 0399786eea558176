"""The `treecast` command: one module a subcommand, each importing heavy things only when run."""

import io
import sys
from importlib import import_module
from typing import Any

import click

from treecast import __version__
from treecast.errors import TreecastError

_COMMANDS = (
    "solve",
    "emulate",
    "compare",
    "sweep",
    "inspect",
    "generate",
    "algorithms",
    "topologies",
    "runs",
    "groups",
    "serve",
    "worker",
    "controller",
    "vlans",
    "agent",
    "console",
    "db",
    "health",
    "warm",
)
"""Each is the click command of that name in the module of that name."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"treecast.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except TreecastError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Multicast trees for SDN, computed by distributed protocols in an emulated network."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Node names may be in any script.
