"""What a reader hands over: the file's own records, before any of them is given a meaning."""

import unicodedata
from array import array
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treecast.errors import FormatError
from treecast.formats.limits import MAX_CELLS, SIZE_LIMITS, require_at_most
from treecast.formats.numbers import Column
from treecast.formats.text import excerpt
from treecast.vocabulary import folded

Record = Mapping[str, Any]


class RoleGuess(NamedTuple):
    """Nodes that a reader took for hosts, or for switches, where the file does not say."""

    claim: str
    is_host: bool
    nodes: Sequence[Hashable]


@dataclass(kw_only=True)
class Draft:
    """Nodes and links with their attributes in columns, `None` marking a gap."""

    nodes: Sequence[Hashable]
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    link_columns: Mapping[str, Column]
    node_columns: Mapping[str, Column] = field(default_factory=dict)
    directed: bool | NDArray[np.bool_] = False
    """Whether the links, or which of them, are arcs from tail to head."""
    lone_arcs_are_two_way: bool | NDArray[np.bool_] = False
    """Whether the arcs, or which of them, stand for both directions if no opposite is listed."""
    down_links: NDArray[np.bool_] | None = None
    down_nodes: NDArray[np.bool_] | None = None
    keys: Sequence[Hashable | None] | None = None
    lines: Sequence[int] | NDArray[np.int32] | None = None
    """The line of each link, for messages."""

    name: str = ""
    terminals: Sequence[Hashable] = ()
    notes: list[str] = field(default_factory=list)
    role_guesses: list[RoleGuess] = field(default_factory=list)
    """Only those that could change a tree."""
    default_weight: str | None = None
    """The cost that the format itself suggests."""
    fills_default_weight: bool = False
    """A link that lacks that cost gets the highest one, unless the user gives another."""
    cost_doubt: str = ""
    """Why no cost can be taken unless the user names one."""
    units: Mapping[str, float] = field(default_factory=dict)
    """The ms, Mbit/s or km in a column's unit, where the format fixes it."""
    decimal_mark: str = "."
    decimal_mark_is_proven: bool = False
    """Some value in the file can be read with that mark only."""
    ends_are_ordered: bool = True
    """False if tail and head were assigned by chance, so that `src_port` says nothing."""
    from_graph_library: bool = False
    """Such a writer may turn an undirected link round, so `port1` need not be the tail's."""

    def where(self, row: int) -> str:
        """Name the link in this row, for a message."""
        line = _at(int(self.lines[row])) if self.lines is not None else ""
        return f"{line}link {self.nodes[self.tails[row]]!r} - {self.nodes[self.heads[row]]!r}"


class RecordColumns(Mapping[str, Column]):
    """Records seen as columns. A column is built only when it is asked for."""

    def __init__(self, records: Sequence[Record], without: Iterable[str] = ()) -> None:
        self._records = records
        self._names: set[str] = set().union(*records).difference(without)

    def __getitem__(self, name: str) -> Column:
        if name not in self._names:
            raise KeyError(name)
        try:
            return list(map(itemgetter(name), self._records))
        except KeyError:
            return [record.get(name) for record in self._records]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._names, key=str))

    def __len__(self) -> int:
        return len(self._names)


class _GrowingColumns:
    def __init__(self) -> None:
        self._columns: dict[str, list[Any]] = {}

    def put(self, row: int, record: Record) -> None:
        for name, value in record.items():
            column = self._columns.get(name)
            if column is None:
                column = self._columns[name] = []
            if len(column) < row:
                self._pad(column, row)
            if len(column) == row:
                column.append(value)
            else:
                column[row] = value

    def finish(self, rows: int) -> dict[str, list[Any]]:
        for column in self._columns.values():
            self._pad(column, rows)
        return self._columns

    def _pad(self, column: list[Any], rows: int) -> None:
        require_at_most(rows * len(self._columns), MAX_CELLS, "attribute cells")
        column.extend([None] * (rows - len(column)))


class DraftBuilder:
    """Collects nodes and links in any order. IDs that print alike are one node."""

    def __init__(self) -> None:
        self._max_nodes, self._max_links = SIZE_LIMITS.get()
        self._positions: dict[str, int] = {}
        self._nodes: list[Hashable] = []
        self._declared: list[int] = []
        self._is_declared = bytearray()
        self._tails = array("i")
        self._heads = array("i")
        self._lines = array("i")
        self._node_columns = _GrowingColumns()
        self._link_columns = _GrowingColumns()

    def add_node(self, node: Hashable, record: Record, line: int = 0) -> None:
        position = self._position(node)
        if self._is_declared[position]:
            if str(node) != str(self._nodes[position]):
                return  # The same name in another normal form.
            raise FormatError(f"{_at(line)}the node {excerpt(node)} is declared twice")
        self._is_declared[position] = True
        self._nodes[position] = node
        self._node_columns.put(len(self._declared), record)
        self._declared.append(position)

    def add_link(self, tail: Hashable, head: Hashable, record: Record, line: int = 0) -> None:
        row = len(self._tails)
        require_at_most(row + 1, self._max_links, "links")
        self._tails.append(self._position(tail))
        self._heads.append(self._position(head))
        self._lines.append(line)
        self._link_columns.put(row, record)

    def has_node(self, node: Hashable) -> bool:
        return normal_form(str(node)) in self._positions

    def records(self) -> int:
        """The nodes and links so far."""
        return len(self._nodes) + len(self._tails)

    def finish(self) -> Draft:
        """The draft. If any node was declared, all must be, and they keep that order."""
        tails, heads = np.array(self._tails, np.int32), np.array(self._heads, np.int32)
        nodes = self._nodes
        if self._declared:
            if (stray := self._is_declared.find(0)) >= 0:
                line = self._lines[int(np.argmax((tails == stray) | (heads == stray)))]
                raise FormatError(
                    f"{_at(line)}a link ends at {excerpt(nodes[stray])}, "
                    "which is not among the file's nodes"
                )
            rank = np.argsort(self._declared).astype(np.int32)
            nodes, tails, heads = [nodes[old] for old in self._declared], rank[tails], rank[heads]
        return Draft(
            nodes=nodes,
            tails=tails,
            heads=heads,
            link_columns=self._link_columns.finish(len(tails)),
            node_columns=self._node_columns.finish(len(nodes)),
            lines=self._lines if any(self._lines) else None,
        )

    def _position(self, node: Hashable) -> int:
        text = str(node)
        position = self._positions.get(text)
        if position is None:
            position = self._positions.get(text := normal_form(text))
        if position is None:
            position = self._positions[text] = len(self._nodes)
            require_at_most(position + 1, self._max_nodes, "nodes")
            self._nodes.append(node)
            self._is_declared.append(False)
        return position


def normal_form(name: str) -> str:
    """One spelling for an accent, whether it was typed with its letter or after it."""
    return name if name.isascii() else unicodedata.normalize("NFC", name)


def is_true(value: object) -> bool:
    return folded(str(value)).strip() in ("1", "true", "yes", "directed")


def _at(line: int) -> str:
    return f"line {line}: " if line else ""
