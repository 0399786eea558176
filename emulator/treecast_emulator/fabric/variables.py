"""The nodes' variables, kept by name from one stage to the next."""

from typing import Any

from treecast_emulator.fabric.records import Record, new_rows


class Variables:
    """A column for each variable, with a row for each node, or for each port.

    A program gets only the variables that its layout names, packed together for the cache's sake.
    Values move between layouts within their row, so never between nodes.
    """

    def __init__(self, count: int, **given: Any) -> None:
        self._count = count
        self.columns: dict[str, Any] = given
        """Each variable's latest values: an array, or one value for all rows."""
        self._packs: dict[type[Record], tuple[Any, list[tuple[str, Any]]]] = {}

    def pack(self, layout: type[Record]) -> Any:
        """The rows in this layout, brought up to date. A variable never set before is zero."""
        if layout not in self._packs:
            rows = new_rows(layout, self._count)
            self._packs[layout] = rows, [(name, rows[name]) for name in rows.dtype.names]
        rows, fields = self._packs[layout]
        columns = self.columns
        for name, field in fields:
            latest = columns.get(name)
            if latest is not field:
                if latest is not None:
                    field[:] = latest
                columns[name] = field
        return rows
