"""A request for a tree, read from the flags, and run here or on a server."""

import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from treecast.cli import remote, topology_input
from treecast.cli.progress import ProgressLine
from treecast.cli.run_options import chosen_options
from treecast.options import Control, Options

if TYPE_CHECKING:
    from treecast.client import Client
    from treecast.topology import Topology
    from treecast.tree import Tree
    from treecast.v1.tree_service_pb2 import Run

_FILE_FLAGS = ("format", "weight", "default_cost", "encoding", "hosts", "switches")
_GROUP_FLAGS = ("source", "receivers", "receivers_file", "broadcast")


@dataclass(frozen=True)
class TreeRequest:
    topology: "Topology"
    source: Hashable
    receivers: list[Hashable] | None
    options: dict[str, Any]
    """The arguments of `Options` that were given."""
    client: "Client | None"
    stored_name: str | None

    @classmethod
    def from_flags(cls, file: str, flags: dict[str, Any], client: "Client | None" = None) -> Self:
        """`flags` are those of `file_options`, `group_options` and `run_options`."""
        reading = {name: flags.pop(name) for name in _FILE_FLAGS}
        naming = {name: flags.pop(name) for name in _GROUP_FLAGS}
        if client is None and remote.chosen_server():
            client = remote.connect()
        topology, stored = remote.file_or_stored(client, file, reading)
        group = topology_input.choose_group(topology, **naming)
        return cls(
            topology, *group, chosen_options(flags, topology), client, file if stored else None
        )

    @property
    def arguments(self) -> tuple["Topology | str", Hashable, list[Hashable] | None]:
        """The graph, source and receivers, as the client's calls take them."""
        return self.stored_name or self.topology, self.source, self.receivers

    def solve(self, control: Control | None = None) -> tuple["Tree", "Run | None"]:
        """The tree, and the stored run if a server computed it."""
        if self.client:
            from treecast.wire.trees import decode_tree

            with ProgressLine("waiting for the server"):
                run = self.client.compute_tree(*self.arguments, **self.options)
            return decode_tree(run.tree), run

        from treecast.solving.compute import compute_tree

        timeout = remote.chosen_timeout()
        with ProgressLine("starting") as line:
            deadline = None if timeout is None else time.monotonic() + timeout
            control = replace(control or Control(), progress=line.report, deadline=deadline)
            options = Options(**self.options)
            return compute_tree(self.topology, self.source, self.receivers, options, control), None
