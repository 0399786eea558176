"""Watches which tree the nodes hold, by reading the nodes. No node learns anything from it."""

from collections.abc import Callable, Sequence
from typing import Any

from treecast_emulator.timelines.links import LinkDirection
from treecast_emulator.timelines.node import Node


class StreamObserver:
    """A node is fed if its parent is fed, copies the stream to it, and their link works.

    Packets take time to follow a change to that chain: see `PacketObserver`.
    """

    def __init__(
        self,
        nodes: Sequence[Node[Any] | None],
        channels: Sequence[Sequence[LinkDirection]],
        source: int,
    ) -> None:
        self.fed: set[int] = set()
        self.watcher: Callable[[int, LinkDirection | None, bool], None] | None = None
        """Told of each node whose uplink, or whether it is fed, may have changed."""
        self._nodes = nodes
        self._channels = channels
        self._source = source
        self._uplinks: dict[int, LinkDirection] = {}
        self._dark: set[int] = set()

    @property
    def dark(self) -> list[int]:
        """The receivers that are up and not fed."""
        return sorted(self._dark)

    def tree(self) -> list[tuple[int, int, int]]:
        """The parent, child and link of each hop that carries the stream, from the top down."""
        below = self._below(self._source)[1:] if self._source in self.fed else []
        uplinks = [self._uplinks[node] for node in below]
        return [(way.back.sender, way.sender, way.link.number) for way in uplinks]

    def update(self, node: int) -> None:
        """Something has changed at this node, which may bear on its neighbours' uplinks too."""
        for near in (node, *(way.back.sender for way in self._channels[node])):
            uplink = self._read_uplink(near)
            if uplink is not self._uplinks.get(near) or near == node == self._source:
                self._rehang(near, uplink)
        self._note_dark(node)

    def _read_uplink(self, node: int) -> LinkDirection | None:
        child = self._nodes[node]
        if child is None or child.parent is None:
            return None
        uplink = self._channels[node][child.parent.number]
        parent = self._nodes[uplink.back.sender]
        copies = parent is not None and parent.ports[uplink.back.port] in parent.children
        return uplink if copies and uplink.link.working else None

    def _rehang(self, node: int, uplink: LinkDirection | None) -> None:
        is_source, was_fed = node == self._source, node in self.fed
        if is_source and was_fed == (self._nodes[node] is not None):
            return
        self._uplinks.pop(node, None)
        may_be_fed = is_source or (uplink and uplink.back.sender in self.fed)
        subtree = self._below(node) if was_fed or may_be_fed else [node]
        # First cut, so that a node which hangs itself below its own subtree counts as dark.
        self.fed.difference_update(subtree)
        if uplink and not is_source:
            self._uplinks[node] = uplink
        if not was_fed if is_source else uplink and uplink.back.sender in self.fed:
            self.fed.update(subtree)
        for each in subtree:
            self._note_dark(each)
            if self.watcher:
                self.watcher(each, self._uplinks.get(each), each in self.fed)

    def _below(self, top: int) -> list[int]:
        found = [top]
        for node in found:
            ways = (way.back for way in self._channels[node])
            found += [way.sender for way in ways if self._uplinks.get(way.sender) is way]
        return found

    def _note_dark(self, node_id: int) -> None:
        node = self._nodes[node_id]
        if node and node.is_member and node_id not in self.fed:
            self._dark.add(node_id)
        else:
            self._dark.discard(node_id)
