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
        self._packs: dict[type[Record], tuple[Any, tuple[Any, ...]]] = {}

    def pack(self, layout: type[Record]) -> Any:
        """The rows in this layout, brought up to date. A variable never set before is zero."""
        pack = self._packs.get(layout)
        if pack is None:
            rows = new_rows(layout, self._count)
            pack = self._packs[layout] = rows, tuple(map(rows.__getitem__, rows.dtype.names))
        rows, fields = pack
        columns = self.columns
        for name, field in zip(rows.dtype.names, fields, strict=False):
            latest = columns.get(name, field)
            if latest is not field:
                field[...] = latest
            columns[name] = field
        return rows
