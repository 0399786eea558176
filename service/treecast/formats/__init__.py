"""Read topologies as people have them. docs/reference/formats.md has the formats and rules.

Bytes are unpacked (`unpacking`) and become text (`text`), a reader chosen by content
(`recognition`) makes a `Draft` of the file's records, and `assembly` gives those their meaning,
alike for every format.
"""

import os
import re
import sys
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from treecast.errors import InvalidInputError, LimitError
from treecast.formats.limits import MAX_BYTES, MAX_LINKS, MAX_NODES, SIZE_LIMITS, require_at_most
from treecast.formats.recognition import FORMATS
from treecast.formats.unpacking import read_bounded

if TYPE_CHECKING:
    import networkx as nx

    from treecast.topology import Topology

__all__ = ["EXPORT_FORMATS", "FORMATS", "load", "loads"]

EXPORT_FORMATS = ("json", "csv", "graphml", "dot")
STDIN = "-"
TOPOHUB_PREFIX = "topohub:"


def load(
    path: "str | os.PathLike[str] | nx.Graph[Any]",
    *,
    format: str | None = None,
    weight: str | None = None,
    default_cost: float | None = None,
    encoding: str | None = None,
    hosts: Iterable[Hashable] = (),
    switches: Iterable[Hashable] = (),
) -> "Topology":
    """Read a topology from a file, plain or compressed, from `-` (stdin) or from `topohub:KEY`.

    A networkx graph is taken as `solve` takes it, and is then prepared only once.

    Args:
        format: Overrides recognition by content, such as `gml` or `csv`.
        weight: The link attribute that is the cost, or `hops`, `distance`, `delay` or
            `inverse-capacity`. By default the obvious attribute, which the notes name.
        default_cost: The cost of links that have none. Without it they are an error.
        encoding: The code page of a file that is not Unicode.
        hosts: Nodes that forward nothing, whatever the file says or suggests.
        switches: Nodes that do forward, likewise.

    Raises:
        InvalidInputError: The file cannot be opened or understood, or a cost is unusable.
        LimitError: The file is past a stated limit.
    """
    from treecast.formats import reading
    from treecast.formats.forwarding import Roles, with_roles

    roles = Roles(hosts, switches)
    if not isinstance(path, str | bytes | os.PathLike):
        from treecast.formats.graphs import loaded

        return with_roles(loaded(path, weight, default_cost), roles)
    where = os.fsdecode(path)
    if where.startswith(TOPOHUB_PREFIX):
        return reading.from_topohub(where.removeprefix(TOPOHUB_PREFIX), weight, default_cost, roles)
    try:
        return loads(
            read_bytes(where),
            name="" if where == STDIN else name_of(where),
            format=format,
            weight=weight,
            default_cost=default_cost,
            encoding=encoding,
            hosts=hosts,
            switches=switches,
        )
    except (InvalidInputError, LimitError) as error:
        error.args = (f"{'stdin' if where == STDIN else where}: {error}",)
        raise


def loads(
    data: bytes,
    *,
    name: str = "",
    format: str | None = None,
    weight: str | None = None,
    default_cost: float | None = None,
    encoding: str | None = None,
    hosts: Iterable[Hashable] = (),
    switches: Iterable[Hashable] = (),
    max_bytes: int = MAX_BYTES,
    max_nodes: int = MAX_NODES,
    max_links: int = MAX_LINKS,
    on_decompressed: Callable[[int], None] | None = None,
) -> "Topology":
    """As `load`, from a file's bytes, which cannot make it open any other file.

    `name` serves if the file has none of its own. `max_bytes` also bounds the decompressed size.
    `max_links` counts what the file lists, so each arc of a directed file.
    `on_decompressed` is told the size of each piece that is unpacked, and may raise to stop that.
    """
    from treecast.formats import reading
    from treecast.formats.forwarding import Roles

    usual_limits = SIZE_LIMITS.set((max_nodes, max_links))
    try:
        draft = reading.read_draft(data, name, format, encoding, max_bytes, on_decompressed)
    finally:
        SIZE_LIMITS.reset(usual_limits)
    draft.name = draft.name or name
    return reading.finish(draft, weight, default_cost, Roles(hosts, switches))


def name_of(path: str) -> str:
    """A file's name without its folder, its ending and that of its compression. Internal."""
    return PurePath(re.sub(r"\.(gz|xz|bz2|zst|zip)$", "", PurePath(path).name)).stem


def read_bytes(path: str) -> bytes:
    """The bytes of a file or of stdin, within the size limit."""
    if path == STDIN:
        return read_bounded(sys.stdin.buffer, MAX_BYTES)
    try:
        with Path(path).open("rb") as file:
            require_at_most(os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes")
            return read_bounded(file, MAX_BYTES)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror}", "path") from error
