"""Tables with a link in each row: CSV, TSV and edge lists, networkx's among them."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from treecast import vocabulary
from treecast.errors import FormatError
from treecast.formats.csv_escaping import unguard
from treecast.formats.draft import Draft, DraftBuilder, is_true
from treecast.formats.numbers import is_number, proven_decimal_mark, to_numbers
from treecast.formats.pairing import opposed_rows
from treecast.formats.readers.column_names import distinct, is_text_column, port_columns
from treecast.formats.readers.cost_column import suggest_cost
from treecast.formats.readers.end_names import split_ends
from treecast.formats.readers.plain_tables import read_plain
from treecast.formats.readers.table_checks import require_links
from treecast.formats.readers.table_layout import (
    SPACES,
    TableLayout,
    TableRow,
    find_layout,
    is_total,
    rows,
)
from treecast.formats.text import (
    OPEN_ENDED,
    after_comments,
    excerpt,
    numbered_lines,
    refuse_sheet_errors,
)
from treecast.vocabulary import Names

_DICT_ROW = re.compile(r"([^\s,{]++)[\s,]++([^\s,{]++)[\s,]++(\{.{0,10000}\})")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*+)\)")
_DIRECTION_WORDS = {
    "directed": {"true", "false", "yes", "no", "1", "0"},
    "type": {"directed", "undirected"},  # Gephi's.
}


def read(text: str) -> Draft:
    """A table, on the user's word."""
    return _settle_directions(_read_rows(text))


def read_any(text: str) -> Draft:
    """Text that no other format claims. It must look like a table of links throughout."""
    return _settle_directions(split_ends(_read_rows(text, checked=True)))


def read_arcs(text: str) -> Draft:
    """A table in which each row is one direction."""
    return replace(split_ends(_read_rows(text, checked=True)), directed=True)


def _read_rows(text: str, *, checked: bool = False) -> Draft:
    start = after_comments(text)
    is_networkx = _DICT_ROW.fullmatch(text[start : start + 20_000].partition("\n")[0].strip())
    draft = _read_dict_rows(text) if is_networkx else _read_table(text, checked)
    if not len(draft.tails):
        raise FormatError("the table has a header but no links")
    return draft


def _read_table(text: str, checked: bool) -> Draft:
    layout = find_layout(text)
    if checked and not layout.ends_are_named:
        require_links(layout, text)
    ports = port_columns(layout.names, layout.tail, layout.head) if layout.has_header else {}
    stated = {
        at: ports.get(at, name)
        for at, name in enumerate(layout.names)
        if name and at not in (layout.tail, layout.head)
    }
    others = list(zip(stated, distinct([*stated.values()]), strict=True))
    values = (row.cells[at] for row in layout.sample for at, _ in others if at < len(row.cells))
    habit, proven = "," if layout.delimiter == ";" else ".", proven_decimal_mark(values)
    as_text = {at for at, name in others if is_text_column(name)}
    draft = read_plain(text, layout, others, as_text, proven or habit)
    draft = draft or _read_row_by_row(text, layout, others)
    draft.notes[:0] = layout.notes
    if not text.rstrip(" \t").endswith("\n"):
        draft.notes.append(OPEN_ENDED)
    draft.decimal_mark, draft.decimal_mark_is_proven = proven or habit, proven == habit
    _suggest_cost(draft, layout, others)
    _explain_repeats(draft, layout, {name: stated[at] for at, name in others if name != stated[at]})
    return draft


def _read_row_by_row(text: str, layout: TableLayout, others: Sequence[tuple[int, str]]) -> Draft:
    builder = DraftBuilder()
    width = len(layout.names)
    last_line = text.rstrip(" \t\n,;|").count("\n") + 1
    line, listed, commented_out, total = 0, width, 0, None
    for row in rows(text, layout.delimiter, builder.records):
        if row.line < layout.first_line or row.cells == layout.names:
            continue
        if row.is_comment:
            if len(row.cells) == width and layout.delimiter != SPACES:
                commented_out = commented_out or row.line
            continue
        line, cells = row.line, row.cells
        is_whole = len(cells) == width and cells[layout.tail] and cells[layout.head]
        if (not is_whole or line == last_line) and _sums_up(row, layout, builder, last_line):
            total = total or row
            continue
        listed = len(cells)
        cells = cells if listed == width else _fit(row, layout)
        tail, head = cells[layout.tail], cells[layout.head]
        if not tail or not head:
            raise FormatError(
                f"line {line}: expected the two ends of a link in {_show(row, layout)}"
            )
        refuse_sheet_errors(line, tail, head)
        record = {name: unguard(cells[at]) for at, name in others if cells[at]}
        builder.add_link(unguard(tail), unguard(head), record, line)

    if listed < width and not text.rstrip(" \t").endswith("\n"):
        raise FormatError(f"line {line}: the file is cut short: {listed} of {width} fields")
    draft = builder.finish()
    if commented_out:
        draft.notes.append(f"line {commented_out} is a comment; quote a name that starts with #")
    if total:
        draft.notes.append(f"line {total.line} ({_show(total, layout)}) is taken as a total")
    return draft


def _sums_up(row: TableRow, layout: TableLayout, builder: DraftBuilder, last_line: int) -> bool:
    ends = [cell for at, cell in enumerate(row.cells) if at in (layout.tail, layout.head) and cell]
    if not builder.records():
        return False
    if not is_total(row.cells) and not (len(ends) == 1 and is_total(ends)):
        return not ends and row.line == last_line and any(map(is_number, row.cells))
    return not any(builder.has_node(end) for end in ends if not is_number(end)) and (
        len(ends) < 2 or len(row.cells) < len(layout.names) or not builder.has_node(ends[1])
    )


def _explain_repeats(draft: Draft, layout: TableLayout, repeats: Mapping[str, str]) -> None:
    """Note the columns that were numbered. Of two costs that disagree, the user has to choose."""
    columns, cost = draft.link_columns, draft.default_weight or ""
    filled = [numbered for numbered in repeats if numbered in columns]
    for numbered in filled:
        if repeats[numbered].casefold() == cost.casefold():
            first, later = (
                to_numbers(columns[n], draft.decimal_mark).values for n in (cost, numbered)
            )
            if ((first != later) & ~np.isnan(later)).any():
                draft.cost_doubt = (
                    f"line {layout.first_line - 1}: two columns are named "
                    f"{excerpt(repeats[numbered])}, and they differ; choose one with "
                    f"--weight {excerpt(cost)} or --weight {excerpt(numbered)}"
                )
    if filled:
        draft.notes.append(
            f"columns that repeat a name are numbered: "
            f"{len(filled):,}, such as {excerpt(filled[0])}"
        )


def _fit(row: TableRow, layout: TableLayout) -> list[str]:
    """Spreadsheets add and drop empty cells at the end of a row. Between spaces none can hide."""
    width = len(layout.names)
    extra = any(row.cells[width:])
    if extra or (layout.delimiter == SPACES and layout.has_header):
        advice = "; quote any value that holds the delimiter" if extra else ""
        raise FormatError(
            f"line {row.line}: expected {width} fields, but found {len(row.cells)} "
            f"in {_show(row, layout)}{advice}"
        )
    return (row.cells + [""] * width)[:width]


def _show(row: TableRow, layout: TableLayout) -> str:
    return excerpt(layout.delimiter.join(row.cells))


def _suggest_cost(draft: Draft, layout: TableLayout, others: Sequence[tuple[int, str]]) -> None:
    if layout.has_header:
        suggest_cost(draft)
    elif len(others) > 1:
        draft.cost_doubt = (
            f"line {layout.first_line}: with {len(others) + 2} columns and no header, the cost "
            f"could be any of them; add a header. If the first two columns are the ends, "
            f"--weight {others[0][1]} chooses"
        )


def _read_dict_rows(text: str) -> Draft:
    builder = DraftBuilder()
    parse = lru_cache(1024)(lambda literal: ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", literal)))
    for number, raw in numbered_lines(text, builder.records):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        row = _DICT_ROW.fullmatch(line)
        try:
            record = parse(row[3]) if row else None
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            record = None
        if not row or not isinstance(record, dict):
            raise FormatError(
                f"line {number}: expected two nodes and {{attributes}}, but found {excerpt(line)}"
            )
        builder.add_link(row[1], row[2], {str(key): record[key] for key in record}, number)
    return builder.finish()


def _settle_directions(draft: Draft) -> Draft:
    """A row is a two-way link, unless a column says otherwise or every row has its opposite."""
    names = Names(draft.link_columns)
    for synonym, words in _DIRECTION_WORDS.items():
        if name := names.find([synonym]):
            column = draft.link_columns[name]
            if {str(cell).casefold() for cell in column if cell is not None} <= words:
                draft.directed = np.array([is_true(cell) for cell in column], np.bool_)
                return draft
    if any(names.find(vocabulary.reverse_names(name)) for name in draft.link_columns):
        return draft  # Each row gives both directions already.
    opposed = opposed_rows(draft)
    if not opposed.any():
        return draft
    tails, heads = draft.tails.astype(np.int64), draft.heads.astype(np.int64)
    ahead, back = tails << 32 | heads, heads << 32 | tails
    if (opposed | (tails == heads)).all() and np.array_equal(np.sort(ahead), np.sort(back)):
        draft.directed = True
        draft.notes.append("every link is listed both ways, so each row is taken as one direction")
    else:
        line = draft.lines[int(np.argmax(opposed))] if draft.lines is not None else 0
        draft.notes.append(
            f"line {line}: this link is also listed the other way, which counts as a parallel "
            "link; if each row is one direction, use --format arcs"
        )
    return draft
