"""`treecast algorithms`: the protocols to choose from."""

import click

from treecast.cli import remote
from treecast.cli.output import json_option, print_facts, print_json


@click.command()
@json_option
@remote.server_options
def algorithms(as_json: bool) -> None:
    """List the protocols, with their guarantees and bounds."""
    from treecast.wire.algorithms import list_algorithms

    on_server = remote.chosen_server()
    listed = remote.connect().list_algorithms() if on_server else list_algorithms().algorithms
    if as_json:
        print_json(listed)
        return
    for one in listed:
        click.echo(f"{one.name}: {one.summary}")
        print_facts(
            [("  cost", one.guarantee), ("  rounds", one.rounds), ("  messages", one.messages)]
        )
