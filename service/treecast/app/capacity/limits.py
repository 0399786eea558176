"""The limits on what one request may bring, and on what all may have in flight together."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from treecast.app.capacity.budget import Budget
from treecast.app.capacity.slots import Slots
from treecast.app.locks import Cancelled
from treecast.app.settings import ServerSettings
from treecast.errors import InvalidInputError, LimitError
from treecast.v1 import graph_pb2
from treecast.wire.counting import count_items

M = TypeVar("M", bound=Message)

_MAX_MESSAGE_BYTES = 64 << 20
# Below these a call is light, and is never refused for what others have in flight.
_LIGHT_BYTES = 256 << 10
_LIGHT_ELEMENTS = 20_000
_LIGHT_AT_ONCE = 8
_TINY_ELEMENTS = 500
"""Work of this size never waits for memory."""
_FILE_BYTES_PER_ELEMENT = 32
"""Reading this much of a file can take as much memory as a run does for one node or link."""
_TIMELINE_WEIGHT = 8
"""A timeline's nodes and links are Python objects, and take about this much more memory."""


class RequestLimits:
    """A server's limits: the checks on one request, and the caps on all that is in flight."""

    def __init__(self, settings: ServerSettings) -> None:
        self.nodes, self.links = settings.max_nodes, settings.max_links
        self.upload_bytes = settings.max_upload_mib << 20
        self.message_bytes = min(self.upload_bytes, _MAX_MESSAGE_BYTES)
        self._members = settings.max_members
        self._items = self.nodes + self.links + 2 * self._members + _LIGHT_ELEMENTS
        self._runs = Slots(settings.max_runs, "runs in flight (--max-runs)")
        self.group_calls = Slots(settings.max_runs, "group calls in flight (--max-runs)")
        self.watchers = Slots(settings.max_watchers, "watchers (--max-watchers)")
        self._bytes = Slots(2 * self.upload_bytes, "bytes of requests in flight")
        self.budget = Budget(2 * (self.nodes + self.links))
        self._light_budget = Budget(_LIGHT_AT_ONCE * _LIGHT_ELEMENTS)

    def parse(self, kind: type[M], data: bytes) -> M:
        """Decode a request. Its items are counted first: a link is 2 bytes sent and 100 held."""
        if len(data) > _LIGHT_BYTES and count_items(kind, data, self._items) > self._items:
            raise LimitError(
                f"the request has more than {self._items:,} items; the limits are "
                f"{self.nodes:,} nodes, {self.links:,} links and {self._members:,} members"
            )
        try:
            return kind.FromString(data)
        except DecodeError:
            raise InvalidInputError(f"the request is not a valid {kind.DESCRIPTOR.name}") from None

    def check_graph(self, graph: graph_pb2.Graph) -> None:
        """Refuse a graph with too many nodes, links or terminals."""
        self.check_size(len(graph.nodes), len(graph.links))
        _require(len(graph.terminals), self.nodes, "the topology", "terminals", "--max-nodes")

    def check_size(self, nodes: int, links: int) -> None:
        """Refuse a topology of more nodes or links than the limits."""
        _require(nodes, self.nodes, "the topology", "nodes", "--max-nodes")
        _require(links, self.links, "the topology", "links", "--max-links")

    def check_members(self, count: int) -> None:
        """Refuse more receivers than a run or a group may have."""
        _require(count, self._members, "the group", "receivers", "--max-members")

    def check_upload(self, size: int, so_far: graph_pb2.Graph) -> None:
        """Refuse an upload as soon as its bytes, or its graph so far, are past a limit."""
        _require(size, self.upload_bytes, "the upload", "bytes", "--max-upload-mib")
        self.check_graph(so_far)

    def holding_bytes(self, size: int, earlier: int = 0) -> AbstractContextManager[None]:
        """Counts a message's bytes as in flight. `earlier` are those of its stream before it."""
        return self._bytes.hold(size if earlier + size > _LIGHT_BYTES else 0)

    def holding_graph(self, size: int) -> AbstractContextManager[None]:
        """Claims memory for a call on `size` nodes and links, and refuses it if there is none."""
        return self.budget.hold(size) if size > _LIGHT_ELEMENTS else nullcontext()

    @contextmanager
    def holding_run(self, size: int) -> Iterator[None]:
        """Admits a run that is computed in its call: within `--max-runs`, and with its memory."""
        with self._runs.hold(), self.holding_graph(size):
            yield

    def awaiting_room(self, size: int, cancelled: Cancelled) -> AbstractContextManager[None]:
        """Waits for memory, for work that is accepted. Light work waits only for light work."""
        if size <= _TINY_ELEMENTS:
            return nullcontext()
        return (self.budget if size > _LIGHT_ELEMENTS else self._light_budget).hold(size, cancelled)

    @contextmanager
    def holding_file(self, size: int) -> Iterator[Callable[[int], None]]:
        """Claims memory for reading a file. Gives a function to call with each unpacked size."""

        def grow(more: int) -> None:
            nonlocal size
            size += more
            elements = size // _FILE_BYTES_PER_ELEMENT
            light.close()
            if elements > _LIGHT_ELEMENTS:
                heavy.enter_context(self.holding_graph(elements))
            else:
                light.enter_context(self.awaiting_room(elements, lambda: False))

        with ExitStack() as heavy, ExitStack() as light:
            grow(0)
            yield grow

    def timeline_size(self, size: int) -> int:
        """What a timeline on a graph of this size counts for."""
        return max(size, min(_TIMELINE_WEIGHT * size, self.nodes + self.links))


def _require(count: int, limit: int, whole: str, things: str, flag: str) -> None:
    if count > limit:
        raise LimitError(f"{whole} has more than {limit:,} {things}, which is the limit ({flag})")
