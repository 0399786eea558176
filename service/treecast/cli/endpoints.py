"""`NODE:PORT` on the command line."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from treecast.client.group_requests import Member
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


def split_port(
    topology: "Topology", text: str, also_known: Collection[str] = ()
) -> tuple[str, int | str | None]:
    """A node, and its port's number or interface's name if one follows it.

    Both may hold colons, as in `of:01:xe-0/0/0:1`. The longest name of a node wins.
    """
    from treecast.names import is_known

    node = text
    while node and not (node in also_known or is_known(topology, node)):
        node = node.rpartition(":")[0]
    if not node and not re.fullmatch(r".+:[0-9]+", text):
        node = text.rpartition(":")[0]  # The server then says which node it lacks.
    port = text[len(node) + 1 :]
    if node and port and not re.fullmatch("[0-9]+", port):
        return node, port
    return node_and_port(topology, text, also_known)


def member_from(topology: "Topology", text: str, also_known: Collection[str] = ()) -> "Member":
    """`NODE`, `NODE:PORT` or `NODE:PORT+PORT`, as the client takes a member."""
    node, port = split_port(topology, text, also_known)
    if not isinstance(port, str) or not (two := re.fullmatch(r"([^+]+)\+([^+]+)", port)):
        return node if port is None else (node, port)
    first, second = (int(one) if re.fullmatch("[0-9]{1,10}", one) else one for one in two.groups())
    return node, first, second
