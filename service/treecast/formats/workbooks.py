"""The sheet of an xlsx workbook that holds the links or the groups, as the text of a table."""

import csv
import io
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from treecast.errors import FormatError, InvalidInputError, TreecastError, name_some
from treecast.formats.limits import MAX_COLUMNS, require_at_most, require_substance
from treecast.formats.readers.table_layout import find_layout
from treecast.formats.text import to_text
from treecast.formats.xml_parsing import XmlReader
from treecast.vocabulary import plain

MAX_ELEMENTS = 2_000_000
MAX_SHEETS = 100


class Wanted(NamedTuple):
    """How to pick one of several sheets: by its title, or else by its opening rows."""

    titles: tuple[str, ...]
    """The first says what the sheet holds."""
    has_header: Callable[[str], bool]


def _names_ends(text: str) -> bool:
    try:
        return find_layout(text).ends_are_named
    except FormatError:
        return False


_LINKS = Wanted(("links", "edges", "cables", "connections"), _names_ends)


def sheet_as_text(
    data: bytes, max_bytes: int, on_text: Callable[[int], None] | None, wanted: Wanted = _LINKS
) -> tuple[str, list[str]]:
    """Cells between tabs, with a line for each row, and notes."""
    try:
        import openpyxl
    except ImportError:
        raise InvalidInputError(
            "workbooks need an extra; in a clone of Treecast, run: pip install '.[xlsx]'. "
            "Or save the sheet as CSV"
        ) from None
    try:
        _check_parts(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheet, notes = _choose(book.worksheets, wanted)
            lines, size = [], 0
            for line in _lines(sheet):  # Cells share their strings, so the text can be far larger.
                lines.append(line)
                require_at_most(size := size + len(line), max_bytes, "bytes once decompressed")
    except (TreecastError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part leads to.
        cause = f"{type(error).__name__}: {str(error)[:100]}"
        raise FormatError(
            f"this is no xlsx workbook, or a damaged one ({cause}); save the sheet as CSV"
        ) from None
    if on_text:
        on_text(size)
    return "".join(lines), notes


class _Part(XmlReader):
    """Counts a workbook's XML against the limits, which openpyxl knows nothing of."""

    def __init__(self) -> None:
        super().__init__()
        self._values = self._rows = self._sheets = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._rows += tag in ("row", "si")
        self._sheets += tag == "sheet"
        self.text.clear()

    def end(self, tag: str) -> None:
        self._values += tag in ("v", "t") and bool(self.text)

    def records(self) -> int:
        require_at_most(self._sheets, MAX_SHEETS, "sheets")
        return min(self._rows, self._values // 2)


def _check_parts(data: bytes) -> None:
    archive, checker, elements = zipfile.ZipFile(io.BytesIO(data)), _Part(), 0
    for member in archive.infolist():
        try:
            with archive.open(member) as stream:
                part = stream.read(member.file_size)
        except (zlib.error, EOFError) as error:
            raise FormatError(f"the workbook is damaged: {error}") from None
        # A part may have any name, so XML is known by its first character.
        if part[:4096].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"<", b""):
            elements += part.count(b"<") - part.count(b"</")
            require_at_most(elements, MAX_ELEMENTS, "XML elements in its workbook")
            if part and not member.filename.endswith(".vml"):
                checker.parse(to_text(part)[0])


def _choose(sheets: list[Any], wanted: Wanted) -> tuple[Any, list[str]]:
    openings = {sheet: "".join(islice(_lines(sheet), 100)) for sheet in sheets}
    filled = [sheet for sheet, text in openings.items() if text.strip()]
    if len(filled) < 2:
        return (filled or sheets)[0], []
    named = [sheet for sheet in filled if plain(sheet.title) in wanted.titles]
    chosen = named or [sheet for sheet in filled if wanted.has_header(openings[sheet])]
    if len(chosen) != 1:
        titles = name_some([repr(sheet.title) for sheet in chosen or filled])
        what = wanted.titles[0]
        raise FormatError(f"the {what} could be on the sheets {titles}; rename theirs to {what!r}")
    others = name_some([repr(sheet.title) for sheet in filled if sheet is not chosen[0]])
    return chosen[0], [f"the sheet {chosen[0].title!r} is read, and not {others}"]


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Some writers state a size that cuts rows off.
    seen = filled = 0
    for row in sheet.iter_rows(values_only=True):
        seen += 1 + len(row) // 50
        require_substance(seen, filled, "rows", per_record=10)
        if len(row) - row.count(None) > MAX_COLUMNS or any(row[MAX_COLUMNS:]):
            raise FormatError(f"a row has more than {MAX_COLUMNS:,} columns")
        cells = ["" if cell is None else _as_text(cell) for cell in row[:MAX_COLUMNS]]
        if sum(map(len, cells)) > 100_000:
            raise FormatError("a row is too long to be one of a table")
        filled += sum(map(bool, cells)) > 1
        # Quoted, a leading # starts no comment.
        quoted = len(cells) > 1 and cells[0][:1] == "#"
        line = io.StringIO()
        csv.writer(line, "excel-tab", quoting=csv.QUOTE_ALL if quoted else 0).writerow(cells)
        yield line.getvalue().removesuffix("\r\n") + "\n"


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).split())
