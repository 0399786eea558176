"""The options that read a topology and name a group, shared by the commands that need them."""

import csv
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from treecast import formats
from treecast.errors import InvalidInputError
from treecast.formats.text import to_text
from treecast.formats.unpacking import unpack

if TYPE_CHECKING:
    from treecast.topology import Topology

Command = TypeVar("Command", bound=Callable[..., Any])

_MOST_COMMAS_IN_A_NAME = 4
_MEMBER_HEADERS = {"name", "node", "nodes", "id", "label", "receiver", "receivers", "members"}


def file_options(command: Command) -> Command:
    """Adds a parameter for each keyword of `treecast.load`."""
    return _with_options(
        command,
        click.option(
            "--format",
            type=click.Choice(formats.FORMATS, case_sensitive=False),
            metavar="NAME",
            help=f"One of {', '.join(formats.FORMATS)}. Recognised by content if not given.",
        ),
        click.option(
            "--weight",
            metavar="ATTR",
            help="The link attribute that is the cost, or hops, distance, delay or "
            "inverse-capacity. The obvious attribute if not given.",
        ),
        click.option("--default-cost", type=float, help="The cost of links that have none."),
        click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1250."),
        click.option(
            "--hosts",
            metavar="A,B,...",
            multiple=True,
            callback=_listed_names,
            help="Nodes that forward nothing, whatever the file says or suggests.",
        ),
        click.option(
            "--switches",
            metavar="A,B,...",
            multiple=True,
            callback=_listed_names,
            help="Nodes that do forward, whatever the file says or suggests.",
        ),
    )


def group_options(command: Command) -> Command:
    """Adds the parameters `source`, `receivers`, `receivers_file` and `broadcast`."""
    return _with_options(
        command,
        click.option(
            "--source", metavar="NODE", help="An ID or a label. By default the first terminal."
        ),
        click.option(
            "--receivers",
            metavar="A,B,...",
            multiple=True,
            help="IDs or labels; may be repeated. By default the file's terminals.",
        ),
        click.option(
            "--receivers-file",
            type=click.Path(dir_okay=False, allow_dash=True),
            help="A file with one receiver a line.",
        ),
        click.option("--broadcast", is_flag=True, help="Reach every node that can be reached."),
    )


def read_topology(file: str, **reading: Any) -> "Topology":
    """Load what `file_options` describe."""
    given = {name: value for name, value in reading.items() if value is not None}
    return formats.load(file, **given)


def choose_group(
    topology: "Topology",
    source: str | None,
    receivers: Sequence[str] = (),
    receivers_file: str | None = None,
    broadcast: bool = False,
) -> tuple[Hashable, list[Hashable] | None]:
    """The IDs of the source and the receivers that `group_options` name; `None` for broadcast."""
    from treecast.names import find_nodes

    def ids(names: Sequence[Hashable], field: str) -> list[Hashable]:
        return [topology.nodes[node] for node in find_nodes(topology, names, field)]

    named = bool(receivers) or receivers_file is not None
    if broadcast and named:
        raise click.UsageError("Give either --broadcast or receivers, not both.")
    if source is None and not topology.terminals:
        raise click.UsageError("The topology lists no terminals, so name a --source.")
    root = topology.terminals[0] if source is None else ids([source], "source")[0]
    if broadcast:
        return root, None
    if not named:
        if not topology.terminals:
            raise click.UsageError(
                "The topology lists no terminals, so give --receivers, --receivers-file "
                "or --broadcast."
            )
        return root, [node for node in topology.terminals if node != root]
    lists = [*receivers, *(_member_lines(topology, receivers_file) if receivers_file else ())]
    return root, ids([name for text in lists for name in split_names(topology, text)], "receivers")


def split_names(topology: "Topology", text: str) -> list[str]:
    """Split a list at its commas, except those in double quotes or inside a node's name."""
    from treecast.names import is_known

    if is_known(topology, text):
        return [text]
    if '"' in text:
        return _cells(text)
    parts = text.split(",")
    names, start = [], 0
    while start < len(parts):
        # The longest run of parts that is a name wins, so `Portland, OR` stays whole.
        ends = range(min(len(parts), start + 1 + _MOST_COMMAS_IN_A_NAME), start + 1, -1)
        whole = (end for end in ends if is_known(topology, ",".join(parts[start:end])))
        end = next(whole, start + 1)
        names.append(",".join(parts[start:end]).strip())
        start = end
    return [name for name in names if name]


def _cells(text: str) -> list[str]:
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))
    return [cell.strip() for cell in cells if cell.strip()]


def _listed_names(_context: object, _option: object, lists: Sequence[str]) -> list[str] | None:
    """No topology is read yet, so a comma in a name needs double quotes."""
    return [name for text in lists for name in _cells(text)] or None


def _member_lines(topology: "Topology", path: str) -> list[str]:
    from treecast.names import is_known

    try:
        text, notes = to_text(unpack(formats.read_bytes(path)))
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}", "receivers") from None
    for note in notes:
        click.echo(f"note: {path}: {note.partition(';')[0]}", err=True)
    lines = [line for raw in text.split("\n") if (line := raw.strip().rstrip(";"))]
    lines = [line for line in lines if not line.startswith("#") or is_known(topology, line)]
    if lines and lines[0].strip('",').lower() in _MEMBER_HEADERS:
        lines = lines if is_known(topology, lines[0]) else lines[1:]
    if not lines:
        raise InvalidInputError(f"{path}: the file names no receivers", "receivers")
    return lines


def _with_options(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command
