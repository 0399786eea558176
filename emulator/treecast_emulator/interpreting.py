"""Arrays as a kernel sees them when it runs as plain Python. Internal.

Compiled code widens every number that it reads, and reads a record's fields as attributes. NumPy's
scalars would keep their width and overflow, so these views hand out Python's own numbers.
"""

from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

OUT_OF_RANGE = "an index is outside the node's own ports, inbox or cells"
LAST_PORT_USED = np.zeros(1, np.int8)
"""Set when a node takes `ports[-1]`. Compiled code sets it too, so there is one for the process."""


class Indexing(Enum):
    """How some rows take an index. Interpreted, one outside them raises under every rule."""

    FROM_START = "No index counts from the end, and compiled code checks none."
    EITHER_END = "A negative index counts from the end, and compiled code checks none."
    CHECKED = "As `EITHER_END`, and compiled code raises on an index outside the rows."
    CHECKED_PORTS = "As `CHECKED`, and -1 is noted in `LAST_PORT_USED`, as it may be `NO_PORT`."


def as_interpreted(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return _records_of(argument) if argument.dtype.names else argument.view(Numbers)
    if isinstance(argument, tuple):
        members = map(as_interpreted, argument)
        return type(argument)(*members) if hasattr(argument, "_fields") else tuple(members)
    return argument.item() if isinstance(argument, np.number | np.bool_) else argument


class Numbers(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        if type(index) is int and self.ndim == 1:
            return self.item(index)
        value = super().__getitem__(index)
        return value.item() if isinstance(value, np.generic) else value

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))


class Row:
    """One record. `_columns` has a view of each field, and last the whole array."""

    __slots__ = ("_columns", "_index")

    def __init__(self, columns: tuple[Any, ...], index: int) -> None:
        self._columns, self._index = columns, index

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def __repr__(self) -> str:
        names = self._columns[-1].dtype.names
        return f"Row({', '.join(f'{name}={self[name]}' for name in names)})"


class Records:
    """Some of the rows of a record array."""

    __slots__ = ("_columns", "_indexes", "_indexing", "_row_type")

    def __init__(
        self,
        row_type: type[Row],
        columns: tuple[Any, ...],
        indexes: range,
        indexing: Indexing | None = None,
    ) -> None:
        self._row_type, self._columns = row_type, columns
        self._indexes, self._indexing = indexes, indexing

    def part(self, first: int, count: int, indexing: Indexing) -> "Records":
        rows = self._indexes[first : first + count]
        return Records(self._row_type, self._columns, rows, indexing)

    def __len__(self) -> int:
        return len(self._indexes)

    def __iter__(self) -> Iterator[Row]:
        return (self._row_type(self._columns, index) for index in self._indexes)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is slice:
            return Records(self._row_type, self._columns, self._indexes[index], self._indexing)
        if type(index) is str:
            rows = self._indexes
            return self._columns[-1][index][rows.start :: rows.step][: len(rows)].view(Numbers)
        if self._indexing and not 0 <= index < len(self._indexes):
            if self._indexing is Indexing.FROM_START or not -len(self._indexes) <= index < 0:
                raise IndexError(OUT_OF_RANGE)
            if self._indexing is Indexing.CHECKED_PORTS and index == -1:
                LAST_PORT_USED[0] = 1
        return self._row_type(self._columns, self._indexes[index])

    def __setitem__(self, index: int, row: Row) -> None:
        self._columns[-1][self[index]._index] = row._columns[-1][row._index]

    def __repr__(self) -> str:
        return repr(list(self))


def _records_of(array: NDArray[Any]) -> Records:
    fields = (array[name] for name in array.dtype.names or ())
    columns = (field.data if field.flags.aligned else field.view(Numbers) for field in fields)
    return Records(_row_type(array.dtype), (*columns, array), range(len(array)))


@cache
def _row_type(dtype: np.dtype[Any]) -> type[Row]:
    def attribute(position: int, name: str) -> property:
        def write(row: Row, value: Any) -> None:
            try:
                row._columns[position][row._index] = value
            except (TypeError, ValueError):  # NumPy casts the value, or says why it cannot.
                row._columns[-1][name][row._index] = value

        return property(lambda row: row._columns[position][row._index], write)

    members = {name: attribute(position, name) for position, name in enumerate(dtype.names or ())}
    return type("Row", (Row,), {**members, "__slots__": ()})
