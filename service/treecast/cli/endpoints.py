"""`NODE:PORT` on the command line."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from treecast.topology import Topology


def node_and_port(
    topology: "Topology", text: str, also_known: Collection[str] = ()
) -> tuple[str, int | None]:
    """A whole name wins, so that an ID such as `of:0000000000000001` needs no escaping."""
    from treecast.names import is_known

    match = re.fullmatch(r"(.+):([0-9]{1,20})", text, re.DOTALL)
    if not match or text in also_known or is_known(topology, text):
        return text, None
    if int(match[2]) >= 2**32:
        raise click.UsageError(f"{text!r} is not a node, and {match[2]} is too large for a port.")
    return match[1], int(match[2])
