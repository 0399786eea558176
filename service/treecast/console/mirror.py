"""The console's copy of one topology, its groups and its loads, kept up with the server.

A stream names the groups that have changed. All else is read when a page asks, and at most a few
times a second however many do, so that a console which nobody looks at costs the server nothing.
"""

import logging
import secrets
import threading
import time
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import grpc

from treecast.client import Client
from treecast.client.connection import ServiceError
from treecast.console import network as drawn
from treecast.console.network import Network, Uses
from treecast.errors import TreecastError
from treecast.names import natural
from treecast.v1.group_pb2 import Group
from treecast.v1.load_service_pb2 import LinkUse
from treecast.v1.topology_service_pb2 import Topology

logger = logging.getLogger(__name__)

MAX_GROUPS = 50_000
"""Of a topology with more, the first so many by name are shown."""
_FRESH_SECONDS = 0.15
_RETRY_SECONDS = 1.0
_GROUPS_PER_CALL = 50
"""Listing this many groups costs about as much as asking for one."""


@dataclass(frozen=True, eq=False)
class State:
    """A topology with its groups and loads at one time. It is never changed."""

    topology: Topology
    network: Network | None
    """`None` if the topology is too large to draw."""
    groups: dict[str, Group]
    uses: Uses
    version: str = field(default_factory=lambda: secrets.token_hex(6))

    @cached_property
    def by_trouble(self) -> list[Group]:
        """The groups: those with the most dark receivers first, then with unprotected ones."""
        return sorted(
            self.groups.values(),
            key=lambda group: (
                -len(group.unreachable),
                -len(group.unprotected),
                natural(group.name),
            ),
        )

    def label(self, node_id: str) -> str:
        """What people call a node."""
        return self.network.label(node_id) if self.network else node_id


class Mirror:
    """Follows one topology until it is closed, which also closes its client."""

    def __init__(self, name: str, client: Client) -> None:
        self._name, self._client = name, client
        self._state: State | None = None
        self._fresh_until = 0.0
        self._failure: TreecastError | None = None
        self._reading, self._noting = threading.Lock(), threading.Lock()
        self._changed: set[str] | None = None
        """The groups to read again. `None` stands for all."""
        self._watching, self._closed = threading.Event(), threading.Event()
        self.last_used = time.monotonic()
        threading.Thread(target=self._watch, name="treecast-mirror", daemon=True).start()

    def close(self) -> None:
        """Stop following."""
        self._closed.set()
        self._client.close()

    def state(self) -> State:
        """The state as of a moment ago. It raises if the server cannot say."""
        self.last_used = time.monotonic()
        with self._reading:
            if (start := time.monotonic()) >= self._fresh_until:
                self._refresh()
                # A busy server gets as long a rest as the reading took.
                self._fresh_until = (now := time.monotonic()) + max(_FRESH_SECONDS, now - start)
            if self._failure:
                raise self._failure.with_traceback(None)
            assert self._state
            return self._state

    def _refresh(self) -> None:
        self._watching.wait(_RETRY_SECONDS)  # Or its first batch would have all read twice.
        with self._noting:
            changed, self._changed = self._changed, set()
        try:
            self._state = self._read(changed)
        except TreecastError as error:
            if str(error) != str(self._failure):
                logger.warning("cannot read %s: %s", self._name, error)
            self._failure = error
            self._note(None)
        except BaseException:
            self._note(None)
            raise
        else:
            self._failure = None

    def _read(self, changed: set[str] | None) -> State:
        client, old = self._client, self._state
        topology = client.get_topology(self._name)
        same_graph = old is not None and old.topology.etag == topology.etag
        if old and same_graph and changed == set():
            return old
        network, uses = old.network if old else None, {}
        if topology.node_count > drawn.MAX_NODES or topology.link_count > drawn.MAX_LINKS:
            network = None
        else:
            if not same_graph:
                network = Network(client.read_graph(f"{self._name}@{topology.revision}"), network)
            uses = {_exit_of(use): use for use in client.list_link_loads(self._name)}
        if old is None or changed is None or len(changed) > 2 + len(old.groups) / _GROUPS_PER_CALL:
            listed = islice(client.list_groups(topology=self._name), MAX_GROUPS)
            return State(topology, network, {group.name: group for group in listed}, uses)
        groups = {name: group for name, group in old.groups.items() if name not in changed}
        for name in changed:
            if len(groups) < MAX_GROUPS and (group := self._group(name)):
                groups[name] = group
        return State(topology, network, groups, uses)

    def _group(self, name: str) -> Group | None:
        """`None` if it is deleted, and its name perhaps taken on another topology."""
        try:
            group = self._client.get_group(name)
        except ServiceError as error:
            if error.code is not grpc.StatusCode.NOT_FOUND:
                raise
            return None
        return group if group.topology == self._name else None

    def _note(self, names: set[str] | None) -> None:
        with self._noting:
            if names is None or self._changed is None:
                self._changed = None
            else:
                self._changed |= names

    def _watch(self) -> None:
        fault = ""
        while not self._closed.is_set():
            try:
                for batch in self._client.watch_switches(self._name, revisions_only=True):
                    names = {revision.partition("@")[0] for revision in batch.revisions}
                    self._note(None if batch.snapshot else names)
                    self._watching.set()
            except Exception as error:  # A closed client raises ValueError.
                if str(error) != fault and not self._closed.is_set():
                    logger.info("%s is read whole each second: %s", self._name, error)
                fault = str(error)
            self._note(None)
            self._watching.set()
            self._closed.wait(_RETRY_SECONDS)


def _exit_of(use: LinkUse) -> tuple[str, int]:
    """What enters from a host that is no node has no tail, and goes by its port at the head."""
    return (use.tail, use.tail_port) if use.tail else (use.head, -1 - use.head_port)
