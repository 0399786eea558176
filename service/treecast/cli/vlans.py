"""`treecast vlans`: what OpenFlow cannot see of the ports, for the controller's policy."""

import click

from treecast.controller.ovsdb import policy_text, read_ports


@click.command()
@click.option(
    "--db",
    "databases",
    multiple=True,
    metavar="TARGET",
    help="A database as ovs-vsctl names it, such as tcp:192.0.2.1:6640. Repeat it for several.",
)
def vlans(databases: tuple[str, ...]) -> None:
    """Print Open vSwitch's VLANs and bonds as sections of the controller's policy."""
    click.echo(policy_text([port for one in databases or [""] for port in read_ports(one)]))
