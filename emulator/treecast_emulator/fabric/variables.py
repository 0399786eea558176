"""The nodes' variables, kept by name from one stage to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np

from treecast_emulator.fabric.records import Record, new_rows

MANY_ROWS = 1 << 19
"""From here on memory matters more than the time to allocate it again."""


class Variables:
    """A column for each variable, with a row for each node, or for each port.

    A program gets only the variables that its layout names, packed together for the cache's sake.
    Values move between layouts within their row, so never between nodes.
    """

    def __init__(self, count: int, **given: Any) -> None:
        self._count = count
        self.columns: dict[str, Any] = given
        """Each variable's latest values: an array, or one value for all rows. See `assign`."""
        self.on_demand: dict[str, Callable[[], Any]] = {}
        """Variables whose first values are made only if a program declares them."""
        self.inputs: dict[str, Any] = {}
        """The caller's own columns, which may not fit the fields that they are declared as."""
        self._packs: dict[type[Record], tuple[Any, dict[str, Any]]] = {}
        self._current: type[Record] | None = None
        self._assigned: set[str] = set()
        """What the `_current` layout lacks, if it is packed again next."""

    def assign(self, values: dict[str, Any]) -> None:
        self.columns.update(values)
        self._assigned.update(values)

    def copy(self, sources: dict[str, str]) -> None:
        """Only a pack's fields are written to, so any other column can be shared."""
        copies = {}
        for target, source in sources.items():
            values = self.column(source)
            packed = any(values is fields.get(source) for _, fields in self._packs.values())
            copies[target] = values.copy() if packed else values
        self.assign(copies)

    def column(self, name: str) -> Any:
        if name in self.on_demand:
            self.columns.setdefault(name, self.on_demand.pop(name)())
        if name not in self.columns:
            raise KeyError(f"no program has declared the variable {name!r}, and none was assigned")
        values = self.columns[name]
        return values if isinstance(values, np.ndarray) else np.full(self._count, values)

    def pack(self, layout: type[Record]) -> Any:
        """The rows in this layout, brought up to date. A variable never set before is zero."""
        if layout is self._current and not self._assigned:
            return self._packs[layout][0]
        is_new = layout not in self._packs
        if is_new:
            rows = new_rows(layout, self._count)
            if self._count >= MANY_ROWS:
                self._drop_packs(moving=rows.dtype.names)
            self._packs[layout] = rows, {name: rows[name] for name in rows.dtype.names}
            for name in self.on_demand.keys() & rows.dtype.names:
                self.column(name)
        rows, fields = self._packs[layout]
        columns = self.columns
        for name in fields.keys() & (self._assigned if layout is self._current else columns.keys()):
            latest, field = columns[name], fields[name]
            if latest is not field and not (is_new and type(latest) is int and latest == 0):
                field[...] = latest
                if latest is self.inputs.get(name) and (field != latest).any():
                    raise ValueError(f"the input {name} does not fit {layout.__name__}.{name}")
        columns.update(fields)
        self._current = layout
        self._assigned.clear()
        return rows

    def _drop_packs(self, moving: tuple[str, ...]) -> None:
        """Free the packs that hold little but old values, and ones that are about to move."""
        for layout, (rows, fields) in list(self._packs.items()):
            kept = {
                name: field
                for name, field in fields.items()
                if self.columns[name] is field and name not in moving
            }
            if 2 * sum(field.itemsize for field in kept.values()) <= rows.itemsize:
                self.columns.update({name: field.copy() for name, field in kept.items()})
                del self._packs[layout]
