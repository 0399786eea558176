"""The flags of `treecast topologies update`, and the changes that they stand for."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from treecast.cli.endpoints import split_port
from treecast.cli.topology_input import Command, split_names

if TYPE_CHECKING:
    from treecast.topology import Topology

_FLAGS = {  # In the order that they apply, with their arguments.
    "remove_link": ("LINK", "Remove a link."),
    "remove_node": ("NODE", "Remove a node and its links."),
    "remove_access_port": ("PORT", "Forget an access port's name and capacity."),
    "add_node": ("ID", "Add a node."),
    "add_link": ("LINK COST", "Add a link, as A,B or A:PORT,B:PORT."),
    "set_cost": ("LINK COST", "Re-cost a link. COST/BACK gives each direction its own."),
    "set_capacity": ("LINK MBPS", "Give a link a capacity, or each direction as MBPS/BACK."),
    "set_access_port": ("PORT", "Name a port that has no link, as NODE:NAME or NODE:NUMBER=NAME."),
    "set_access_capacity": ("PORT MBPS", "Give such a port a capacity."),
    "set_headroom": ("SHARE", "Keep this share of every capacity unreserved."),
    "drain_link": ("LINK", "Move groups off a link without interrupting them."),
    "undrain_link": ("LINK", "Let groups use it again."),
    "link_down": ("LINK", "A link has failed."),
    "link_up": ("LINK", "A link works again."),
    "node_down": ("NODE", "A node has failed."),
    "node_up": ("NODE", "A node works again."),
}
_CHANGES = {"set_access_capacity": "set_access_port"}  # Where a flag's name is not its change's.


def change_options(command: Command) -> Command:
    for name, (metavar, text) in reversed(_FLAGS.items()):
        flag, count = "--" + name.replace("_", "-"), len(metavar.split())
        command = click.option(flag, metavar=metavar, nargs=count, multiple=True, help=text)(
            command
        )
    return command


def chosen_changes(flags: Mapping[str, Any], topology: "Topology") -> list[dict[str, Any]]:
    """The changes, as keyword arguments of `TopologyChange`."""

    def ends(text: str) -> dict[str, Any]:
        names = split_names(topology, text)
        if len(names) not in (1, 2):
            raise click.UsageError(f"A link is named as A,B or A:PORT,B, not as {text!r}.")
        link: dict[str, Any] = {}
        for end, name in zip(("tail", "head"), names, strict=False):
            link[end], port = split_port(topology, name, flags["add_node"])
            if port is not None:
                link[f"{end}_interface" if isinstance(port, str) else f"{end}_port"] = port
        return link

    def selector(text: str) -> dict[str, Any]:
        link = ends(text)
        at_head = [link.pop(field) for field in ("head_port", "head_interface") if field in link]
        if at_head and not link.keys() & {"tail_port", "tail_interface"}:
            raise click.UsageError(f"Put the node with the port first in {text!r}.")
        return link

    def access_port(text: str) -> dict[str, Any]:
        node, port = split_port(topology, text, flags["add_node"])
        if port is None:
            raise click.UsageError(f"An access port is named as NODE:PORT, not as {text!r}.")
        if isinstance(port, int):
            return {"node": node, "port": port}
        if both := re.fullmatch(r"([0-9]{1,9})=(.+)", port):
            return {"node": node, "port": int(both[1]), "interface": both[2]}
        return {"node": node, "interface": port}

    def change(name: str, value: Any) -> Any:
        match name:
            case "add_node":
                return {"id": value}
            case "add_link":
                return ends(value[0]) | _both_ways(value[1])
            case "set_cost":
                return {"link": selector(value[0])} | _both_ways(value[1])
            case "set_capacity":
                return {"link": selector(value[0])} | _both_ways(value[1], "capacity_mbps", "MBPS")
            case "set_access_port" | "remove_access_port":
                return access_port(value)
            case "set_access_capacity":
                capacity = click.FLOAT.convert(value[1], None, None)
                return access_port(value[0]) | {"capacity_mbps": capacity}
            case "set_headroom":
                return click.FLOAT.convert(value, None, None)
        return selector(value) if "link" in name else value

    return [
        {_CHANGES.get(name, name): change(name, value)} for name in _FLAGS for value in flags[name]
    ]


def _both_ways(text: str, field: str = "cost", metavar: str = "COST") -> dict[str, float]:
    try:
        return dict(zip((field, f"reverse_{field}"), map(float, text.split("/", 1)), strict=False))
    except ValueError:
        what = field.removesuffix("_mbps")
        message = f"A {what} is a number, or two as {metavar}/BACK, not {text!r}."
        raise click.UsageError(message) from None
