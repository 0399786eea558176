"""The flags of `serve` and `worker`. Each is a field of `ServerSettings`, and a variable too."""

import gc
import logging
import math
import signal
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from treecast.app.settings import ServerSettings
from treecast.cli.topology_input import Command
from treecast_emulator.registry import PROTOCOLS

if TYPE_CHECKING:
    from treecast.server.process import Process

logger = logging.getLogger(__name__)

_OBJECTS_PER_COLLECTION = 10_000
"""At Python's 700, the objects of calls in flight are walked again and again."""


def algorithm_names(_context: object, _option: object, text: str) -> tuple[str, ...]:
    known = [*PROTOCOLS, "refine"]
    names = {"all": known, "none": []}.get(text, text.replace(",", " ").split())
    for name in names:
        if name not in known:
            raise click.BadParameter(f"{name!r} is not one of {', '.join(known)}, all, none")
    return tuple(names)


def _not_nan(_context: object, _option: object, value: float) -> float:
    if math.isnan(value):
        raise click.BadParameter("it must be a number")
    return value


def _count(least: int = 1, most: int = 10**6) -> dict[str, Any]:
    return {"type": click.IntRange(least, most), "metavar": "N"}


def _number(least: float, most: float = 1e6) -> dict[str, Any]:
    return {"type": click.FloatRange(least, most), "metavar": "N", "callback": _not_nan}


_FILE = {"metavar": "FILE"}
_OPTIONAL_ADDRESS = {
    "metavar": "HOST:PORT",
    "callback": lambda _context, _option, text: "" if text == "off" else text,
}

COMMON: dict[str, tuple[str, dict[str, Any]]] = {
    "database": ("A postgresql:// or sqlite:// URL, or a SQLite file.", {"metavar": "URL"}),
    "upgrade": ("Upgrade the schema at start, or only check it.", {}),
    "pool_size": ("The most pooled connections to PostgreSQL.", _count(2, 1000)),
    "metrics_listen": ("Where to serve Prometheus metrics, or off.", _OPTIONAL_ADDRESS),
    "health_listen": ("A further port with the health check alone, never TLS.", _OPTIONAL_ADDRESS),
    "log_format": (
        "auto is text on a terminal and JSON elsewhere.",
        {"type": click.Choice(["auto", "json", "text"])},
    ),
    "warm_up": (
        "What to load before reporting ready: algorithms and refine, or all, or none.",
        {
            "metavar": "A,B,...",
            "default": ",".join(ServerSettings.warm_up),
            "callback": algorithm_names,
        },
    ),
    "grace_seconds": ("How long work may go on after SIGTERM.", _number(0)),
    "concurrency": ("The most submitted runs that a process computes at once.", _count(1, 1000)),
    "max_attempts": ("A run is given up once this many processes died under it.", _count()),
    "stall_seconds": ("A worker that is silent for this long is taken for dead.", _number(1)),
    "max_nodes": ("The most nodes in a topology.", _count(1, 10**7)),
    "max_links": ("The most links in a topology, and in the cache.", _count(1, 10**7)),
    "max_run_messages": ("The most messages that a run may send.", _count(1, 10**18)),
    "max_run_seconds": ("The longest that a run may take.", _number(0.001, 1e8)),
}
SERVER: dict[str, tuple[str, dict[str, Any]]] = {
    "listen": ("Where to serve gRPC. Port 0 picks a free one.", {"metavar": "HOST:PORT"}),
    "tls_cert": ("Serve TLS with this PEM certificate chain.", _FILE),
    "tls_key": ("Its key.", _FILE),
    "tls_client_ca": ("Require client certificates from these authorities.", _FILE),
    "read_write_tokens": ("Bearer tokens for every call, one a line.", _FILE),
    "read_only_tokens": ("Bearer tokens for the calls that only read.", _FILE),
    "allow_unauthenticated": ("Serve beyond loopback with no tokens or client certificates.", {}),
    "max_members": ("The most receivers that a run or a group may name.", _count(1, 10**7)),
    "max_upload_mib": ("The largest upload, also once decompressed.", _count(1, 512)),
    "max_runs": ("The most ComputeTree calls at once, and the most group writes.", _count()),
    "small_run_process": ("Accepted, and has no effect.", {}),
    "max_queued_runs": ("The most submitted runs that have yet to end.", _count(0)),
    "max_watchers": ("The most Watch streams at once.", _count(0)),
    "max_group_series": ("The most groups with a cost metric.", _count(0)),
    "max_link_series": ("The most links with a load metric.", _count(0)),
    "coalesce_ms": ("Topology updates this close together are followed as one.", _number(0, 60e3)),
    "route_step_ms": ("The time that routers get for each step of a move.", _number(0, 60e3)),
    "database_gib": ("How large the database may grow, for its alert. 0 is unset.", _number(0)),
    "keep_days": ("Delete older runs and superseded revisions. 0 keeps all.", _number(0)),
}


def flags(*fields: str, **defaults: object) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for field in reversed(fields):
            text, attributes = (COMMON | SERVER)[field]
            name, default = (
                field.replace("_", "-"),
                defaults.get(field, getattr(ServerSettings, field)),
            )
            attributes = {"default": default, **attributes}
            command = click.option(
                f"--{name}/--no-{name}" if isinstance(default, bool) else f"--{name}",
                envvar=f"TREECAST_{field.upper()}",
                show_envvar=True,
                show_default=True,
                help=text,
                **attributes,
            )(command)
        return command

    return add


def run_until_stopped(settings: ServerSettings, make: Callable[[], "Process"]) -> None:
    from treecast.runtime import logs

    logs.configure(settings.log_format)
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # A second one does not wait.

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    with make() as process:
        frozen = False
        # Python runs a handler only when this thread wakes, and another may take the signal.
        while not stop.wait(0.2):
            if process.warm and not frozen:
                # Or each full collection walks all of Numba's objects, and calls stall meanwhile.
                gc.collect()
                gc.freeze()
                gc.set_threshold(_OBJECTS_PER_COLLECTION)
                frozen = True
        logger.info("stopping")
