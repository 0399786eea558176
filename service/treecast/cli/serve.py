"""`treecast serve`: the gRPC server, until it is told to stop."""

import logging
import signal
import threading
from collections.abc import Callable
from typing import Any

import click

from treecast.cli.topology_input import Command
from treecast.server.settings import Settings
from treecast_emulator.registry import PROTOCOLS

logger = logging.getLogger(__name__)


def _setting(flag: str, help: str, **attributes: Any) -> Callable[[Command], Command]:
    """The flag and the variable for the field of `Settings` with the same name."""
    field = flag.removeprefix("--").replace("-", "_")
    attributes.setdefault("default", getattr(Settings, field))
    variable = f"TREECAST_{field.upper()}"
    return click.option(
        flag, envvar=variable, show_envvar=True, show_default=True, help=help, **attributes
    )


def _algorithms(_context: click.Context, _option: click.Parameter, text: str) -> tuple[str, ...]:
    known = [*PROTOCOLS, "refine"]
    names = {"all": known, "none": []}.get(text, text.replace(",", " ").split())
    for name in names:
        if name not in known:
            raise click.BadParameter(f"{name!r} is not one of {', '.join(known)}, all, none")
    return tuple(names)


@click.command()
@_setting("--listen", "Where to serve gRPC. Port 0 picks a free one.", metavar="HOST:PORT")
@_setting(
    "--metrics-listen",
    "Where to serve Prometheus metrics, or off.",
    metavar="HOST:PORT",
    callback=lambda _context, _option, text: "" if text == "off" else text,
)
@_setting("--database", "A SQLAlchemy URL, or the path of a SQLite file.", metavar="URL")
@_setting(
    "--warm-up",
    "What to load before reporting healthy: algorithms and refine, or all, or none.",
    metavar="A,B,...",
    default=",".join(Settings.warm_up),
    callback=_algorithms,
)
@_setting("--grace-seconds", "How long calls may go on after SIGTERM.", type=click.FloatRange(0))
@_setting("--max-runs", "The most ComputeTree calls at once.", type=click.IntRange(1))
@_setting("--max-watchers", "The most WatchGroup streams at once.", type=click.IntRange(0))
@_setting("--max-group-series", "The most groups with a cost metric.", type=click.IntRange(0))
@_setting(
    "--coalesce-ms",
    "Topology updates this close together are followed as one.",
    type=click.FloatRange(0, 60_000),
)
def serve(**settings: Any) -> None:
    """Run the gRPC server."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("treecast").setLevel(logging.INFO)
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # A second one does not wait.

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)

    from treecast.server.app import Server

    with Server(Settings(**settings)) as server:
        logger.info("listening on %s", server.address)
        if server.metrics_address:
            logger.info("metrics at http://%s/metrics", server.metrics_address)
        # Python runs a handler only when this thread wakes, and another may take the signal.
        while not stop.wait(0.2):
            pass
        logger.info("stopping")
