"""`treecast health`: the health check, for scripts and containers."""

import click

from treecast.cli import remote
from treecast.cli.output import plain_json_option, print_plain_json
from treecast.errors import TreecastError


@click.command()
@plain_json_option
@remote.server_options
def health(as_json: bool) -> None:
    """Ask whether a server or a worker is ready. The exit status is 1 if not."""
    from treecast.client.connection import Connection

    try:
        ready = remote.connect_as(Connection).is_ready()
        reason = "" if ready else "not ready: it is loading kernels, stopping, or has no database"
    except TreecastError as error:
        ready, reason = False, str(error)
    if as_json:
        print_plain_json({"ready": ready, "reason": reason})
    if not ready:
        raise click.ClickException(reason)
    if not as_json:
        click.echo("ready")
