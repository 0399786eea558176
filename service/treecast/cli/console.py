"""`treecast console`: the page that shows the live network, until it is told to stop."""

import signal
import threading
from typing import Any

import click

from treecast.cli import remote
from treecast.cli.topology_input import Command
from treecast.console.settings import ConsoleSettings

_CALL_SECONDS = 30.0
_FILE = {"metavar": "FILE"}
_ADDRESS = {"metavar": "HOST:PORT"}

_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "listen": ("Where browsers connect. Port 0 picks a free one.", _ADDRESS),
    "allowed_hosts": (
        "The names that browsers use for it, besides localhost and addresses.",
        {"metavar": "A,B"},
    ),
    "logins": ("Ask for a login: one USER:PASSWORD a line, 12+ characters each.", _FILE),
    "allow_unauthenticated": ("Listen beyond loopback without --logins.", {"is_flag": True}),
    "tls_cert": ("Speak HTTPS, with this PEM certificate chain.", _FILE),
    "tls_key": ("Its key.", _FILE),
    "health_listen": (
        "Serve the gRPC health check here. It is ready even while the server is away.",
        _ADDRESS,
    ),
    "log_format": (
        "auto is text on a terminal and JSON elsewhere.",
        {"type": click.Choice(["auto", "json", "text"])},
    ),
}


def _flags(command: Command) -> Command:
    """The variables are not those of `serve`, which the image sets."""
    for field, (text, attributes) in reversed(_FLAGS.items()):
        command = click.option(
            "--" + field.replace("_", "-"),
            envvar=f"TREECAST_CONSOLE_{field.upper()}",
            default=getattr(ConsoleSettings, field),
            help=text,
            show_envvar=True,
            show_default=True,
            **attributes,
        )(command)
    return command


@click.command()
@_flags
@remote.server_options
def console(**given: Any) -> None:
    """Serve a page that shows a server's live network. It only reads."""
    from treecast.client import Client
    from treecast.console.process import Console
    from treecast.runtime import logs

    settings = ConsoleSettings(**given)
    # Without a deadline, a server that hangs would never be noticed.
    click.get_current_context().meta["treecast.timeout"] = remote.chosen_timeout() or _CALL_SECONDS
    process = Console(settings, remote.connector(Client))
    logs.configure(settings.log_format)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda _number, _frame: stop.set())
    with process:
        # Python runs a handler only when this thread wakes, and another may take the signal.
        while not stop.wait(0.2):
            pass
