"""The flags that fill in `Options`, shared by the commands that run a protocol."""

import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, cast

import click
from click.shell_completion import CompletionItem

from treecast.cli import remote
from treecast.cli.topology_input import Command, split_names
from treecast.errors import InvalidInputError
from treecast.solving.protocols import how_to_name, names_a_module, protocol_name
from treecast_emulator.registry import BUILT_IN, PROTOCOLS

if TYPE_CHECKING:
    from treecast.topology import Topology


class ProtocolName(click.ParamType[str]):
    name = "protocol"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if value in PROTOCOLS or remote.chosen_server():  # A server may have others installed.
            return cast(str, value)
        if not names_a_module(value):
            known = ", ".join(PROTOCOLS)
            self.fail(f"{value!r} is not one of {known}. {how_to_name(value)}.", param, ctx)
        if "" not in sys.path:
            sys.path.append("")  # The working folder, which a console script lacks.
        try:
            return protocol_name(value)
        except InvalidInputError as error:
            self.fail(f"{error}.", param, ctx)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(name) for name in PROTOCOLS if name.startswith(incomplete)]


def run_options(command: Command) -> Command:
    """Adds a parameter for each field of `Options`. Collect them with `**flags`."""
    options = (
        click.option(
            "--algorithm",
            type=ProtocolName(),
            metavar="NAME",
            help=f"The protocol: {', '.join(BUILT_IN)}, an installed one, or your own as "
            "module:function. Default: dst.",
        ),
        click.option(
            "--symmetrize",
            type=click.Choice(["max", "mean", "min"]),
            help="Let an undirected protocol run on costs that differ by direction.",
        ),
        click.option(
            "--delays",
            type=click.Choice(["link", "random"]),
            help="Run asynchronously, over the links' own delays or random ones.",
        ),
        click.option("--seed", type=int, help="Seeds random delays, loss and refinement."),
        click.option(
            "--loss", type=float, metavar="SHARE", help="Lose this share of messages, such as 0.05."
        ),
        click.option(
            "--links-per-message", type=int, metavar="N", help="The message size of clique-mst."
        ),
        click.option("--max-rounds", type=int, metavar="N", help="Fail past this many rounds."),
        click.option("--max-messages", type=int, metavar="N", help="Fail past this many messages."),
        click.option(
            "--refine/--no-refine",
            default=None,
            help="Improve the tree centrally, and prove a lower bound.",
        ),
        click.option("--effort", type=float, help="Work for --refine, as a multiple of the usual."),
        click.option("--max-delay-ms", type=float, help="The longest delay to any receiver."),
        click.option("--min-capacity-mbps", type=float, help="The bandwidth that links must have."),
        click.option("--avoid-nodes", metavar="A,B,...", multiple=True, help="Nodes not to use."),
        click.option(
            "--avoid-link", metavar="A,B", multiple=True, help="A link not to use; may be repeated."
        ),
    )
    for option in reversed(options):
        command = option(command)
    return command


def chosen_options(flags: Mapping[str, Any], topology: "Topology") -> dict[str, Any]:
    """The arguments of `Options` that were given."""
    chosen = {name: value for name, value in flags.items() if value is not None and value != ()}
    if lists := chosen.get("avoid_nodes"):
        chosen["avoid_nodes"] = tuple(
            name for text in lists for name in split_names(topology, text)
        )
    if pairs := chosen.pop("avoid_link", ()):
        chosen["avoid_links"] = tuple(node_pair(topology, text) for text in pairs if text)
    return chosen


def node_pair(topology: "Topology", text: str) -> tuple[Hashable, Hashable]:
    names = split_names(topology, text)
    if len(names) != 2:
        raise click.UsageError(f"A link is named by its two nodes, as A,B, not as {text!r}.")
    return names[0], names[1]
