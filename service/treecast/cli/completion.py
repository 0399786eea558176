"""Names for a shell's completion, asked of the server that the command would talk to."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from treecast.cli import remote
from treecast.errors import TreecastError

if TYPE_CHECKING:
    from treecast.client import Client

Completer = Callable[[click.Context, click.Parameter, str], list[str]]

_SECONDS = 1.0
_MOST_RUNS = 50


def _names_from(listing: Callable[["Client"], Iterable[Any]]) -> Completer:
    def complete(context: click.Context, _parameter: click.Parameter, start: str) -> list[str]:
        context.meta["treecast.timeout"] = _SECONDS
        with suppress(TreecastError), context:  # A message would garble the prompt.
            names = [resource.name for resource in listing(remote.connect())]
            names = names if "/" in start else [name.partition("/")[2] for name in names]
            return [name for name in names if name.startswith(start)]
        return []

    return complete


topologies = _names_from(lambda client: client.list_topologies())
groups = _names_from(lambda client: client.list_groups())
runs = _names_from(lambda client: islice(client.list_runs(), _MOST_RUNS))
