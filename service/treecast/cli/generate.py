"""`treecast generate`: write a seeded topology."""

from pathlib import Path
from typing import Any

import click

from treecast.formats import EXPORT_FORMATS


@click.group()
def generate() -> None:
    """Write a seeded topology of a well-known family."""


def _family(name: str, description: str, *own: click.Parameter) -> None:
    """Add the subcommand that passes its own parameters to the generator of the same name."""

    def run(terminals: int, format: str | None, output: Path | None, **sizes: Any) -> None:
        from treecast import generators
        from treecast.formats.export import export_generated

        suffix = output.suffix.lower().removeprefix(".") if output else ""
        if format is None and suffix and suffix not in EXPORT_FORMATS:
            raise click.UsageError(f"Cannot write .{suffix}; choose a --format.")
        format = format or suffix or "json"
        if terminals and format in ("csv", "dot"):
            raise click.UsageError(f"{format} cannot hold terminals; write json or graphml.")
        topology = getattr(generators, name.replace("-", "_"))(**sizes)
        topology = generators.with_terminals(topology, terminals, seed=sizes["seed"])
        text = export_generated(topology, format)
        if output is None or str(output) == "-":
            click.echo(text, nl=False)
            return
        try:
            output.write_text(text, encoding="utf-8")
        except OSError as error:
            raise click.FileError(str(output), error.strerror) from None

    shared = [
        _option("--seed", 0, "The same seed gives the same topology."),
        _option("--terminals", 0, "The size of a random default group."),
        click.Option(
            ["--format"],
            type=click.Choice(EXPORT_FORMATS),
            help="By default the output's suffix, or json.",
        ),
        click.Option(
            ["--output", "-o"],
            type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
            help="The file to write. By default stdout.",
        ),
    ]
    generate.add_command(
        click.Command(name, callback=run, params=[*own, *shared], help=description)
    )


def _size(name: str) -> click.Argument:
    return click.Argument([name], type=int)


def _option(flag: str, default: float, description: str) -> click.Option:
    return click.Option([flag], default=default, show_default=True, help=description)


_MAX_COST = _option("--max-cost", 1, "Costs are random integers from 1 to this.")

_family("fat-tree", "The switches of a fat tree of K-port switches.", _size("k"), _MAX_COST)
_family(
    "leaf-spine", "Every leaf joined to every spine.", _size("leaves"), _size("spines"), _MAX_COST
)
_family("grid", "A rectangular mesh.", _size("rows"), _size("columns"), _MAX_COST)
_family("ring", "A cycle.", _size("nodes"), _MAX_COST)
_family("wheel", "A ring around a hub whose spokes are dear.", _size("nodes"), _MAX_COST)
_family(
    "waxman",
    "Random points, near ones likelier to be linked. Links cost their length.",
    _size("nodes"),
    _option("--degree", 4.0, "The mean number of links at a node."),
    _option("--alpha", 0.15, "Larger values give longer links."),
)
_family(
    "scale-free",
    "Growth by preferential attachment.",
    _size("nodes"),
    _option("--attach", 2, "The links that each new node brings."),
    _MAX_COST,
)
