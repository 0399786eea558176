"""`treecast health`: the health check, for scripts and containers."""

import click

from treecast.cli import remote


@click.command()
@remote.server_options
def health() -> None:
    """Ask whether a server or a worker is ready. The exit status is 1 if not."""
    if not remote.connect().is_ready():
        raise click.ClickException("not ready: it is loading kernels, stopping, or has no database")
    click.echo("ready")
