"""The flags that give a timeline its events, and the running of it here or on a server."""

import json
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TextIO, cast

import click
from click.shell_completion import CompletionItem

from treecast.cli import remote
from treecast.cli.output import print_notes
from treecast.cli.progress import ProgressLine
from treecast.cli.report import OutputFile, write_file
from treecast.cli.solving import TreeRequest
from treecast.cli.topology_input import Command
from treecast.errors import InvalidInputError
from treecast.options import Control
from treecast.timelines import strategies
from treecast.timelines.options import (
    CONTROLLER_OPTIONS,
    DEFAULT_KINDS,
    MAX_EVENTS,
    RANDOM_KINDS,
    TimelineOptions,
)

if TYPE_CHECKING:
    from treecast.timelines.result import Timeline
    from treecast.v1.tree_service_pb2 import Run

EVENT_FLAGS = ("events", "events_encoding", "random_events", "event_kinds", "gap_ms", "save_events")
OWN_FLAGS = (*CONTROLLER_OPTIONS, "detection_ms", "default_delay_ms")
SHARED_FLAGS = ("loss", "seed", "symmetrize", "max_messages")
"""Those of `run_options` that a timeline has too."""


STRATEGY_HELP = f"{', '.join(strategies.STRATEGIES)}, an installed one, or your own as module:Class"


class StrategyName(click.ParamType[str]):
    """A strategy's name. One that names a module is loaded."""

    name = "strategy"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if strategies.is_known(value) or remote.chosen_server():  # It may have others installed.
            return cast(str, value)
        if "" not in sys.path:
            sys.path.append("")  # The working folder, which a console script lacks.
        try:
            strategies.require_known(name := strategies.strategy_name(value))
        except InvalidInputError as error:
            self.fail(f"{error}.", param, ctx)
        return name

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        names = strategies.all_strategies()
        return [CompletionItem(name) for name in names if name.startswith(incomplete)]


def timeline_options(command: Command) -> Command:
    """Adds the parameters in `EVENT_FLAGS` and `OWN_FLAGS`."""
    options = (
        click.option("--events", metavar="FILE", help="The events, as CSV or JSON."),
        click.option("--events-encoding", metavar="NAME", help="That file's code page."),
        click.option(
            "--random-events",
            type=click.IntRange(0, MAX_EVENTS),
            metavar="N",
            help="Draw this many events, from the seed.",
        ),
        click.option(
            "--event-kinds",
            metavar="A,B,...",
            help=f"The kinds to draw, from {', '.join(RANDOM_KINDS)}. Default: the first four.",
        ),
        click.option(
            "--gap-ms",
            type=float,
            help="The mean gap between drawn events, which may then overlap. "
            "Default: each waits until the network is quiet.",
        ),
        click.option(
            "--save-events", type=OutputFile(), metavar="FILE.json", help="Keep the drawn events."
        ),
        click.option(
            "--controller", metavar="NODE", help="Where the controller sits. Default: the source."
        ),
        click.option(
            "--compute-ms", type=float, help="The controller's time to compute a tree. Default: 0."
        ),
        click.option(
            "--install-ms", type=float, help="A switch's time to install its rule. Default: 0."
        ),
        click.option(
            "--reroute-threshold",
            type=float,
            metavar="SHARE",
            help="What a fresh tree must save for the controller to move to it. Default: 0.1.",
        ),
        click.option(
            "--detection-ms", type=float, help="The time to notice a link's change. Default: 10."
        ),
        click.option(
            "--default-delay-ms", type=float, help="The delay of links with none. Default: 1."
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def chosen_events(task: TreeRequest, flags: Mapping[str, Any]) -> list[Any]:
    if (flags["events"] is None) == (flags["random_events"] is None):
        raise click.UsageError("Give either --events FILE or --random-events N.")
    if flags["events"] is not None:
        from treecast.timelines.files import read_events

        if any(flags[name] is not None for name in ("event_kinds", "gap_ms", "save_events")):
            raise click.UsageError(
                "--event-kinds, --gap-ms and --save-events need --random-events."
            )
        events, notes = read_events(flags["events"], flags["events_encoding"])
        print_notes(note.replace("--encoding", "--events-encoding") for note in notes)
        return events

    from treecast.timelines.events import renamed
    from treecast.timelines.generator import make_events

    kinds = flags["event_kinds"]
    with ProgressLine("drawing events"):
        drawn = make_events(
            *(task.topology, task.source, task.receivers, flags["random_events"]),
            task.options.get("seed", 0),
            DEFAULT_KINDS if kinds is None else [kind.strip() for kind in kinds.split(",")],
            flags["gap_ms"],
        )
    if path := flags["save_events"]:
        lines = ",\n".join(json.dumps(renamed(event, str)) for event in drawn)
        write_file(path, f"[\n{lines}\n]\n".encode())
    return drawn


def check_locally(task: TreeRequest, events: list[Any], options: TimelineOptions) -> None:
    """A server would refuse a bad event too, but only this end knows its line."""
    from treecast.timelines.playing import Player

    if options.algorithm:  # The server may have protocols that are not installed here.
        options = replace(options, algorithm=None)
    if not strategies.is_known(options.strategy):  # And strategies.
        options = replace(options, strategy=TimelineOptions.strategy)
    Player(task.topology, task.source, task.receivers, events, options, Control())


def play(
    task: TreeRequest, events: list[Any], options: TimelineOptions, trace: TextIO | None = None
) -> tuple["Timeline", "Run | None"]:
    """The timeline, and the stored run if a server computed it."""
    if task.client:
        from treecast.wire.timelines import decode_timeline

        check_locally(task, events, options)
        with ProgressLine("waiting for the server"):
            run = task.client.emulate_timeline(*task.arguments, events, **vars(options))
        return decode_timeline(run.timeline), run

    from treecast.timelines.playing import compute_timeline

    timeout = remote.chosen_timeout()
    with ProgressLine("starting") as line:
        deadline = None if timeout is None else time.monotonic() + timeout
        control = Control(progress=line.report, deadline=deadline, trace=trace)
        request = task.topology, task.source, task.receivers, events
        return compute_timeline(*request, options, control), None
