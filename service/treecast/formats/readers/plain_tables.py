"""The quick way through a large table that has no quotes, comments, padding or odd rows."""

import re
from collections.abc import Container, Sequence

import numpy as np

from treecast.formats.draft import Draft, normal_form
from treecast.formats.limits import MAX_CELLS, SIZE_LIMITS, require_at_most
from treecast.formats.numbers import Column
from treecast.formats.plain_rows import LEAST_CHARACTERS, interleaved, split_rows
from treecast.formats.readers.table_layout import SPACES, TableLayout, is_total

_BLANK = re.compile(r"[^\S\n]")
_DRAWN = re.compile(r"\n[-=:+]++(?![^\n])")
_PADDED = re.compile(r"[^\S\n](?:(?<![^\n].)|$)", re.MULTILINE)


def read_plain(
    text: str,
    layout: TableLayout,
    others: Sequence[tuple[int, str]],
    as_text: Container[int],
    decimal_mark: str,
) -> Draft | None:
    """What reading row by row would give, or `None` if only that can tell."""
    if len(text) < LEAST_CHARACTERS or not layout.sample or not layout.delimiter.isascii():
        return None
    start, end, first_line = 0, len(text), layout.first_line
    for _ in range(first_line - 1):
        start = text.find("\n", start) + 1
    while end > len(text) - 100 and text[end - 1] == "\n":
        end -= 1
    if text.find('"', start) >= 0 or text.find("#", start) >= 0:
        return None
    cells = split_rows(text, start, end, layout.delimiter, len(layout.names))
    if cells is None:
        return None
    count = len(cells[0].lengths)
    require_at_most(count * len(others), MAX_CELLS, "attribute cells")
    required = range(len(cells)) if layout.delimiter == SPACES else (layout.tail, layout.head)
    if not all(cells[at].lengths.all() for at in required):
        return None

    def is_plain(lines: str) -> bool:
        untrimmed = _BLANK if layout.delimiter == SPACES else _PADDED
        marked = any(lines.startswith(mark) or f"\n{mark}" in lines for mark in "'%")
        return not marked and not untrimmed.search(lines)

    names, codes = interleaved(cells[layout.tail], cells[layout.head]).distinct()
    require_at_most(names.count("\n") + 1, SIZE_LIMITS.get()[0], "nodes")
    nodes = names.split("\n")
    last_row = text[text.rfind("\n", 0, end) + 1 : end].split(layout.delimiter)
    repeats_header = layout.names[layout.tail] in nodes and layout.names[layout.head] in nodes
    if not is_plain(names) or normal_form(names) != names or repeats_header or is_total(last_row):
        return None
    if _DRAWN.search(f"\n{names}"):  # It may be part of a rule.
        return None
    columns: dict[str, Column] = {}
    for at, name in others:
        if at not in as_text and (numbers := cells[at].numbers(decimal_mark)) is not None:
            columns[name] = numbers
        elif cells[at].lengths.any():
            lines, places = cells[at].distinct()
            if not is_plain(lines):
                return None
            texts = np.array([cell or None for cell in lines.split("\n")], object)
            columns[name] = texts[places].tolist()
    return Draft(
        nodes=nodes,
        tails=codes[::2].copy(),
        heads=codes[1::2].copy(),
        link_columns=columns,
        lines=np.arange(first_line, first_line + count, dtype=np.int32),
    )
