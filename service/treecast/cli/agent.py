"""`treecast agent`: keeps one Linux router's multicast routes, until it is told to stop."""

import shlex
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from treecast.cli import remote
from treecast.cli.topology_input import Command

_CALL_SECONDS = 10.0


def _flag(name: str, text: str, **attributes: Any) -> Callable[[Command], Command]:
    variable = "TREECAST_AGENT_" + name[2:].partition("/")[0].replace("-", "_").upper()
    return click.option(
        name, envvar=variable, show_envvar=True, show_default=True, help=text, **attributes
    )


def _named(_context: object, _option: object, text: str) -> str:
    if not text:
        raise click.BadParameter("it may not be empty")
    return text


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) <= 86_400:
        raise ValueError("it must be from 0 to 86400")
    return seconds


_ADDRESS = {"metavar": "HOST:PORT", "type": lambda text: "" if text == "off" else text}


@click.command()
@_flag("--topology", "The stored topology.", metavar="ID", required=True, callback=_named)
@_flag("--node", "This router in it.", metavar="NODE", required=True, callback=_named)
@_flag(
    "--daemon", "What holds the routes.", type=click.Choice(["smcroute", "frr"]), default="smcroute"
)
@_flag(
    "--control",
    "The daemon's tool with its flags, such as 'smcroutectl -i blue'.",
    metavar="COMMAND",
    type=lambda text: tuple(shlex.split(text)),
    default="",
)
@_flag(
    "--routes-file",
    "Where it records its routes. smcroute can include it.",
    type=click.Path(dir_okay=False, path_type=Path),
    default="/var/lib/treecast/routes.conf",
)
@_flag("--report-links/--no-report-links", "Tell the server of its links' state.", default=True)
@_flag(
    "--link-up-seconds",
    "How long a link must be back to count as up.",
    metavar="N",
    type=_seconds,
    default="5",
)
@_flag(
    "--metrics-listen",
    "Where to serve Prometheus metrics, or off.",
    default="127.0.0.1:9467",
    **_ADDRESS,
)
@_flag("--health-listen", "Where to serve the gRPC health check.", default="", **_ADDRESS)
@_flag(
    "--log-format",
    "auto is text on a terminal and JSON elsewhere.",
    type=click.Choice(["auto", "json", "text"]),
    default="auto",
)
@remote.server_options
def agent(log_format: str, **given: Any) -> None:
    """Keep this Linux router's multicast routes, through smcroute or FRR."""
    if sys.platform != "linux":
        raise click.ClickException("the agent runs on Linux alone")
    from treecast.agent.process import Agent, AgentSettings
    from treecast.runtime import logs

    # Without a deadline, a server that hangs would never be noticed.
    click.get_current_context().meta["treecast.timeout"] = remote.chosen_timeout() or _CALL_SECONDS
    process = Agent(AgentSettings(**given), remote.connect())
    logs.configure(log_format)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda _number, _frame: process.stop())
    process.run()
