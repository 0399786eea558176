"""`treecast warm`: compiling ahead of use, as when building an image."""

import gc

import click

from treecast.cli.settings import algorithm_names


@click.command()
@click.argument("names", default="all", metavar="[A,B,...]", callback=algorithm_names)
def warm(names: tuple[str, ...]) -> None:
    """Compile and cache the kernels of some algorithms and refine, by default of all."""
    from treecast.app.runs.warming import warm_up

    gc.set_threshold(100_000)  # Numba makes millions of objects, and keeps most of them.
    for name in names:
        click.echo(f"warming {name}", err=True)
        warm_up([name])
