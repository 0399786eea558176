"""All that a node of a timeline knows and can do."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, TypeVar

WORD_BITS = 64
"""Wider than in the fabric, as a word may also hold a reading of the node's clock."""
BATCH_NS = 50_000
"""How long a node holds back an update, so that better news can replace it."""


class Port:
    """One end of a link, as its node believes it to be."""

    def __init__(self, number: int, cost: int, delay_ns: int, up: bool) -> None:
        self.number = number
        self.cost = cost
        self.delay_ns = delay_ns
        self.up = up


AnyPort = TypeVar("AnyPort", bound=Port)


class Node(Generic[AnyPort]):
    """A node program. It holds no reference to the engine, the network or another node.

    A message of the kind `x` is handled by the method `on_x(port, *words)`. The engine sets `now`
    before each step, and afterwards empties `outbox` and `alarms`.
    """

    port_type: ClassVar[type[Port]] = Port
    """A subclass of `Port` can hold what the node has learned of each neighbour."""
    builds_first_tree: ClassVar[bool] = False
    """The nodes start with no tree. Otherwise each is handed its part of the DST tree."""

    def __init__(self, node: int, is_source: bool, is_member: bool, ports: list[AnyPort]) -> None:
        self.id = node
        self.is_source = is_source
        self.is_member = is_member
        self.ports = ports
        self.parent: AnyPort | None = None
        """The stream is accepted on this port."""
        self.children: tuple[AnyPort, ...] = ()
        """And copied to these."""
        self.now = 0
        self.outbox: list[tuple[AnyPort, str, tuple[int, ...]]] = []
        self.alarms: list[tuple[int, Callable[..., None], tuple[Any, ...]]] = []
        self._last_stamp = 0

    def send(self, port: AnyPort, kind: str, *words: int) -> None:
        """Send up to five words, on a port that is up."""
        self.outbox.append((port, kind, words))

    def flood(self, kind: str, *words: int, but: AnyPort | None = None) -> list[AnyPort]:
        """Send on every port that is up, and return those ports."""
        ports = [port for port in self.ports if port.up and port is not but]
        self.outbox.extend((port, kind, words) for port in ports)
        return ports

    def after(self, delay_ns: int, action: Callable[..., None], *arguments: Any) -> None:
        """Call `action(*arguments)` after this long, unless the node has failed by then."""
        self.alarms.append((delay_ns, action, arguments))

    def stamp(self) -> int:
        """A number above all that this node has used, even before it failed."""
        self._last_stamp = max(self._last_stamp + 1, self.now)
        return self._last_stamp

    def add_child(self, port: AnyPort) -> None:
        """Copy the stream to this port."""
        if port not in self.children:
            self.children += (port,)

    def remove_child(self, port: AnyPort) -> None:
        """Stop copying the stream to this port."""
        if port in self.children:
            self.children = tuple(child for child in self.children if child is not port)

    def preload(self, parent: AnyPort | None, children: tuple[AnyPort, ...]) -> None:
        """Take this node's part of the first tree. A node that comes back gets none."""
        self.parent, self.children = parent, children

    def start(self) -> None:
        """The first step, also after a failure."""

    def membership_changed(self) -> None:
        """`is_member` has a new value."""

    def link_down(self, port: AnyPort) -> None:
        """Nothing sent before will arrive on this port, at either end."""

    def link_up(self, port: AnyPort) -> None:
        """The far end learns it at the same moment."""

    def cost_changed(self, port: AnyPort, before: int) -> None:
        """`port.cost` has a new value."""
