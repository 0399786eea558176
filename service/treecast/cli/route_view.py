"""Static multicast routes as a table, as JSON, or as a router's configuration."""

from typing import TYPE_CHECKING

import click

from treecast.cli.output import print_json, print_notes, print_table, text
from treecast.cli.rule_view import namer_for
from treecast.dataplane.route_configs import ROUTE_CONFIGS
from treecast.dataplane.routes import Route

if TYPE_CHECKING:
    from treecast.client import Client

ROUTE_FORMATS = ("routes", *ROUTE_CONFIGS)


def print_routes(client: "Client", topology: str, node: str, format: str, as_json: bool) -> None:
    """Print all that can be installed. If a receiver is left without its stream, then fail."""
    from treecast.wire.routes import decode_route

    state = client.read_routes(topology, node)
    routers: dict[str, list[Route]] = {node: []} if node and not state.routes else {}
    for route in state.routes:
        routers.setdefault(route.node, []).append(decode_route(route))
    if as_json:
        print_json(state)
    elif format == "routes":
        name = namer_for(client, topology)
        rows = (
            (name(router), source or "*", address, into, ", ".join(sorted(outputs)))
            for router, routes in routers.items()
            for (address, source), into, outputs in routes
        )
        print_table(("router", "source", "group", "in", "out"), rows)
    else:
        configs = [ROUTE_CONFIGS[format](*one) for one in routers.items()]
        click.echo("\n\n".join("\n".join(lines) for lines in configs))
        if len(configs) > 1:
            print_notes([f"these are {len(configs):,} routers' files; pick one with --switch"])
    if state.routes:
        print_notes([f"senders need a TTL of at least {state.min_ttl}"])
    print_notes(f"{one.group}: {one.message}" for one in state.problems if not one.error)
    if errors := [text(f"{one.group}: {one.message}") for one in state.problems if one.error]:
        raise click.ClickException("\n".join(["some streams cannot be routed", *errors]))
