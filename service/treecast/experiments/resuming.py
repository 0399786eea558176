"""Reads back the rows that an interrupted sweep wrote."""

import csv
import io
import os
from pathlib import Path
from typing import Any

from treecast.errors import FormatError, InvalidInputError
from treecast.experiments.families import FAMILIES
from treecast.experiments.sweep import Row, Sweep, TimelineRow, TimelineSweep


def rows_so_far(path: Path, sweep: Sweep) -> list[Row] | None:
    """`None` if nothing was written. A last line that was cut short is removed from the file."""
    content = path.read_bytes() if path.exists() else b""
    if not content:
        return None
    whole = content[: content.rfind(b"\n") + 1]
    reader = csv.reader(io.StringIO(whole.decode("utf-8-sig", "replace")))
    try:
        if next(reader, None) != list(sweep.row_type._fields):
            raise ValueError("it does not start with the columns that a sweep writes")
        rows = [_row(sweep.row_type, cells) for cells in reader if cells]
    except (ValueError, csv.Error) as error:
        where = f"{path}, line {max(reader.line_num, 1)}"
        raise FormatError(f"{where}: {error}. Resume a file as the sweep left it") from None
    for row in rows:
        if isinstance(row, TimelineRow):
            assert isinstance(sweep, TimelineSweep)
            if (row.max_cost, row.settings) != (sweep.max_cost, sweep.settings):
                made = f"{path} was made with --max-cost {row.max_cost} and {row.settings}"
                raise InvalidInputError(f"{made}; resume it with the same", "resume")
        elif row.max_cost != sweep.max_cost or (row.best_cost is not None) != sweep.ratio:
            ratio = "without" if row.best_cost is None else "with"
            raise InvalidInputError(
                f"{path} was made with --max-cost {row.max_cost} and {ratio} --ratio; "
                "resume it with the same",
                "resume",
            )
    os.truncate(path, len(whole))
    return rows


def _row(row_type: type[Row], cells: list[str]) -> Row:
    if len(cells) != len(row_type._fields):
        raise ValueError(f"a row has {len(row_type._fields)} cells, and this one {len(cells)}")
    row = row_type(*map(_value, row_type.__annotations__.values(), cells))
    if row.family not in FAMILIES:
        raise ValueError(f"{row.family!r} is no family")
    return row


def _value(kind: Any, text: str) -> Any:
    if kind in (str, int):
        return kind(text)
    return float(text) if text or kind is float else None
