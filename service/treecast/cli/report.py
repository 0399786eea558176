"""The `--report` flag of `treecast solve`, `treecast emulate` and `treecast runs show`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import remote
from treecast.cli.output import print_notes
from treecast.cli.progress import ProgressLine

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.options import Options
    from treecast.report.template import HtmlPage
    from treecast.timelines.options import TimelineOptions
    from treecast.timelines.result import Timeline
    from treecast.topology import Topology
    from treecast.tree import Tree
    from treecast.v1.tree_service_pb2 import Run


class OutputFile(click.Path):
    """A file to write later. It is checked now, so that no long run is wasted, but not touched."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, writable=True, readable=False, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        if not path.exists() and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            self.fail(f"{str(path.parent)!r} is no folder that can be written to.", param, ctx)
        return path


report_option = click.option(
    "--report",
    type=OutputFile(),
    metavar="FILE.html",
    help="Write a page that draws the tree and replays the protocol.",
)


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise click.FileError(str(path), error.strerror) from None


def write_report(
    path: Path, topology: "Topology", tree: "Tree", options: "Options", origin: str = ""
) -> None:
    from treecast.report.page import make_page

    with ProgressLine("making the report") as line:
        page = make_page(topology, tree, options, origin, line.report)
    _write_page(path, page)


def write_timeline_report(
    path: Path,
    topology: "Topology",
    timeline: "Timeline",
    options: "TimelineOptions",
    origin: str = "",
) -> None:
    from treecast.report.timeline_page import make_timeline_page

    with ProgressLine("making the report") as line:
        page = make_timeline_page(topology, timeline, options, origin, line.report)
    _write_page(path, page)


def write_stored_report(path: Path, client: "Client", run: "Run") -> None:
    """On the graph that the run was computed on, whatever has become of its topology since."""
    from treecast.report.stored import run_page

    topology = remote.stored_topology(client, run.name)
    with ProgressLine("making the report") as line:
        page = run_page(run, topology, line.report)
    _write_page(path, page)


def _write_page(path: Path, page: "HtmlPage") -> None:
    write_file(path, page.html.encode())
    print_notes([*page.omissions, f"the report is in {path}"])
