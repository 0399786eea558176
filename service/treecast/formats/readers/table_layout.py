"""Work out how a table is laid out: its delimiter, its title, its header and its ends."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from treecast.errors import FormatError
from treecast.formats.limits import MAX_COLUMNS
from treecast.formats.numbers import is_number
from treecast.formats.readers.column_names import DOUBTFUL_ENDS, PLAIN_ENDS, ends_named, twin_ends
from treecast.formats.text import SHEET_ERROR, excerpt, numbered_lines
from treecast.vocabulary import COSTS, plain

SPACES = " "

DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 20
_MOST_LINE_CHARACTERS = 100_000
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_TRAILING_COMMENT = re.compile(r"\s#(\s.*)?$")

_TOTAL = re.compile(
    r"(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|average|mean)"
    r"(?: [^\W\d]{1,12})? ?:?",
    re.IGNORECASE,
)

_FENCE = "```"
_RULE_MARKS = "-=:+| \t"
_RULE = re.compile(r"--|==|-.*\||\|.*-")


class TableRow(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


@dataclass(frozen=True)
class TableLayout:
    delimiter: str
    names: list[str]
    """Of each column; empty for one that is to be passed over."""
    tail: int
    head: int
    first_line: int
    """Links start here."""
    has_header: bool
    sample: Sequence[TableRow]
    """The first rows of links."""
    notes: Sequence[str] = ()
    ends_are_named: bool = False
    """A header that we know says which columns are the ends."""


def rows(text: str, delimiter: str, records: Callable[[], int] = int) -> Iterator[TableRow]:
    """The rows that are not blank, with their cells trimmed."""
    lines = numbered_lines(text, records)

    blank = delimiter + " #"

    def quoted_row(first: str) -> Iterator[str]:
        yield first + "\n"
        yield from (line + "\n" for _, line in lines)
        raise csv.Error("the file ends inside it")

    for number, line in lines:
        if len(line) > _MOST_LINE_CHARACTERS:
            raise FormatError(f"line {number} is too long to be a row of a table")
        if not line.lstrip(blank) or is_rule(line, delimiter) or line == _FENCE:
            continue
        is_comment = line.lstrip().startswith(("#", "% ", "%%"))
        is_comment = is_comment and not SHEET_ERROR.match(line.lstrip())
        if is_comment:
            line = line.lstrip("#% ").replace('"', "")
        if '"' in line:
            line = line.replace("\t", " ").strip() if delimiter == SPACES else line
            try:
                cells = next(
                    csv.reader(quoted_row(line), delimiter=delimiter, skipinitialspace=True)
                )
            except (csv.Error, ValueError) as error:
                raise FormatError(
                    f"line {number}: a quote is never closed, or the file is cut short ({error})"
                ) from None
        elif delimiter == SPACES:
            cells = (_TRAILING_COMMENT.sub("", line) if "#" in line else line).split()
        else:
            cells = line.split(delimiter)
        cells = list(map(str.strip, cells))
        if len(cells) > MAX_COLUMNS:
            if any(cells[MAX_COLUMNS:]) and not is_comment:
                raise FormatError(f"line {number} has more than {MAX_COLUMNS:,} columns")
            del cells[MAX_COLUMNS:]
        if any(cells):
            yield TableRow(number, cells, is_comment)


def find_layout(text: str) -> TableLayout:
    stated = _EXCEL_DELIMITER.match(text)
    samples, faults = {}, {}
    for delimiter in [stated[1]] if stated else DELIMITERS:
        samples[delimiter], faults[delimiter] = _sample(text, delimiter, 2 if stated else 1)
        if layout := _by_known_header(samples[delimiter], delimiter):
            return layout
    bodies = {d: [row for row in sample if not row.is_comment] for d, sample in samples.items()}
    if not stated and _is_split_by_spaces(bodies):
        return _by_position(text, bodies[SPACES], SPACES)
    for delimiter, body in bodies.items():
        if body and 2 * sum(_filled(row) >= 2 for row in body) >= len(body):
            return _by_position(text, body, delimiter)
    raise faults.get(",") or FormatError(
        "the format is not recognised, and this is no table with two nodes in each row; "
        "name the format with --format"
    )


def _sample(
    text: str, delimiter: str, first_line: int
) -> tuple[list[TableRow], FormatError | None]:
    """The first rows, as far as this delimiter can read them, and what stopped it."""
    sample: list[TableRow] = []
    try:
        for row in rows(text, delimiter):
            if row.is_comment and sample and sample[-1].is_comment:
                sample = sample[:-1] if len(sample) > _MOST_TITLE_ROWS // 2 else sample
            if row.line >= first_line:
                sample.append(row)
            if len(sample) == _SAMPLE_ROWS:
                break
    except FormatError as fault:
        return sample, fault
    return sample, None


def _by_known_header(sample: list[TableRow], delimiter: str) -> TableLayout | None:
    for at, row in enumerate(islice(sample, _MOST_TITLE_ROWS)):
        ends = ends_named(row.cells, PLAIN_ENDS)
        doubtful = ends is None
        ends = ends or ends_named(row.cells, DOUBTFUL_ENDS) or twin_ends(row.cells)
        if ends is None or any(map(is_number, row.cells)):
            continue
        above = [other for other in sample[:at] if not other.is_comment]
        body = [other for other in sample[at + 1 :] if not other.is_comment]
        is_prose = row.is_comment or (delimiter == SPACES and len(sample) > 1)
        if is_prose and not any(len(other.cells) == len(row.cells) for other in body[:3]):
            continue
        if row.is_comment and (above or ends_named(body[0].cells, PLAIN_ENDS)):
            continue
        names = {row.cells[end] for end in ends}
        recurs = any(names & {*other.cells} for other in above + body if other.cells != row.cells)
        if recurs and (doubtful or above) and not row.is_comment:
            continue
        notes = _title_notes(above)
        if doubtful and _filled(row) == 2:
            if above or not body or {name.lower() for name in names} == {"a", "b"}:
                continue
            notes.append(_header_note(row))
        return TableLayout(delimiter, row.cells, *ends, row.line + 1, True, body, notes, True)
    return None


def is_rule(line: str, delimiter: str) -> bool:
    """Whether the line is only drawn, as the one under a Markdown table's header is."""
    return not line.lstrip(_RULE_MARKS + delimiter) and bool(_RULE.search(line[:200]))


def is_total(cells: Sequence[str]) -> bool:
    """Whether the row begins as one that sums up a table."""
    return bool(_TOTAL.fullmatch(next(filter(None, cells))))


def _is_split_by_spaces(bodies: dict[str, list[TableRow]]) -> bool:
    """`a b 1,5` and `Oslo,NO Lund,SE 2` are, though they hold commas; so is `a b<TAB>1`."""
    spaced = [row.cells for row in bodies[SPACES] if not is_total(row.cells)]
    if not spaced or not _are_links(spaced):
        return False
    names = "\n".join(name for cells in spaced for name in cells[:2])
    rival = next((delimiter for delimiter in ";,|" if delimiter in names), None)
    if rival is None:
        return len(spaced[0]) == 3
    if re.search(r"^[,;|]|[,;|]$", names, re.MULTILINE):
        return False
    delimited = [row.cells for row in bodies[rival]]
    # Split rightly, the same nodes turn up at both ends.
    shared, rival_shared = (
        len({cells[0] for cells in split} & {cells[1] for cells in split if len(cells) > 1})
        for split in (spaced, delimited)
    )
    return shared > rival_shared or (
        shared == rival_shared and not _are_links(delimited, more=True)
    )


def _are_links(split: Sequence[Sequence[str]], *, more: bool = False) -> bool:
    """Whether all rows are two names, or all are two names and a number."""
    if all(len(cells) == 2 for cells in split):
        return True
    return all((len(c) == 3 or (more and len(c) > 3)) and is_number(c[2]) for c in split)


def _by_position(text: str, body: list[TableRow], delimiter: str) -> TableLayout:
    """Without a header that we know, the first two columns are the ends."""
    start = next(at for at, row in enumerate(body) if _filled(row) >= 2)
    title, body = body[:start], body[start:]
    used = sorted({at for row in body for at, cell in enumerate(row.cells) if cell})
    tail, head = used[:2]
    header = None
    if len(body) > 1 and _is_underlined(text, body[0], body[1], delimiter):
        header, *body = body
    while len(body) > 1 and len(title) < _MOST_TITLE_ROWS and _stands_apart(body, tail, head):
        title += [header] if header else []
        header, *body = body
    if header and _filled(header) != max(map(_filled, body)):
        title, header = [*title, header], None
    notes = _title_notes(title)
    if header:
        if any(plain(cell) in COSTS for cell in header.cells[tail : head + 1]):
            raise FormatError(f"line {header.line}: the header needs a source and a target column")
        notes.append(_header_note(header) + ", with a link's ends in its first two columns")
        return TableLayout(delimiter, header.cells, tail, head, header.line + 1, True, body, notes)
    used = sorted({at for row in body for at, cell in enumerate(row.cells) if cell})
    if len(used) < 2:
        raise FormatError(f"line {body[0].line}: expected the two ends of a link")
    names = [f"column{at + 1}" if at in used else "" for at in range(used[-1] + 1)]
    if len(used) == 3:
        names[-1] = "weight"
    return TableLayout(delimiter, names, used[0], used[1], body[0].line, False, body, notes)


def _is_underlined(text: str, row: TableRow, following: TableRow, delimiter: str) -> bool:
    """Whether a rule sets the row off as a header."""
    if following.line == row.line + 1 or any(map(is_number, row.cells)):
        return False
    lines = text[: 2**20].split("\n", row.line + 1)
    return len(lines) > row.line and is_rule(lines[row.line], delimiter)


def _stands_apart(body: Sequence[TableRow], tail: int, head: int) -> bool:
    """Whether the first row is words above columns of numbers, and names none of the nodes."""
    first, rest = body[0].cells, body[1:]
    if {*first[tail : head + 1]} & {cell for row in rest for cell in row.cells if cell}:
        return False
    numeric = [at for at, cell in enumerate(rest[-1].cells) if is_number(cell)]
    over_numbers = [first[at] for at in numeric if at < len(first)]
    return bool(over_numbers) and all(re.match(r"[^\W\d]", cell) for cell in over_numbers)


def _filled(row: TableRow) -> int:
    return sum(map(bool, row.cells))


def _title_notes(title: Sequence[TableRow]) -> list[str]:
    if not title:
        return []
    first, last = title[0].line, title[-1].line
    where = f"line {first} is" if first == last else f"lines {first} to {last} are"
    return [f"{where} taken as a title: {excerpt(' '.join(title[0].cells))}"]


def _header_note(row: TableRow) -> str:
    return f"line {row.line} ({excerpt(' '.join(row.cells))}) is taken as a header"
