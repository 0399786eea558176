"""NetBox's cable lists as tables: the one that it imports, and the one that it exports."""

from collections.abc import Iterable, Iterator
from itertools import islice

from treecast.errors import FormatError
from treecast.formats.draft import Draft
from treecast.formats.readers.cables import Cable, End, from_cables
from treecast.formats.readers.table_layout import DELIMITERS, is_total, rows
from treecast.formats.text import OPEN_ENDED, refuse_sheet_errors
from treecast.vocabulary import CAPACITIES, COSTS, plain

# For each field of `End`, its column's names, with {} for the side.
_COLUMNS = (
    ("side{}device", "device{}", "side{}"),
    ("side{}name", "termination{}"),
    ("side{}type", "termination{}type"),
    ("side{}site", "site{}"),
)


def read(text: str) -> Draft:
    delimiter, header_line, names = _header(text)
    cables = cables_in(_rows(text, delimiter, header_line, names), names)
    draft = from_cables(cables, "," if delimiter == ";" else ".")
    if not text.endswith("\n"):
        draft.notes.append(OPEN_ENDED)
    return draft


def names_devices(names: list[str]) -> bool:
    """Whether these plain column names give the device at each side of a cable."""
    return all(_places(names, side)[0] in names for side in "ab")


def _rows(
    text: str, delimiter: str, header_line: int, names: list[str]
) -> Iterator[tuple[int, dict[str, str]]]:
    count = 0
    for line, cells, is_comment in rows(text, delimiter, lambda: count):  # noqa: B023
        repeats_header = plain(cells[0]) == names[0] and [*map(plain, cells)] == names
        sums_up = is_total(cells) and sum(map(bool, cells)) < 4
        if line <= header_line or is_comment or repeats_header or sums_up:
            continue
        if any(cells[len(names) :]):
            raise FormatError(f"line {line}: expected {len(names)} fields, but found {len(cells)}")
        count += 1
        yield line, dict(zip(names, cells, strict=False))


def cables_in(table: Iterable[tuple[int, dict[str, str]]], names: list[str]) -> Iterator[Cable]:
    """The cable of each row, which comes with its line and has plain column names."""
    measures = [name for name in names if name != "length" and name in (*COSTS, *CAPACITIES)]
    places = [_places(names, side) for side in "ab"]
    for number, (line, row) in enumerate(table, 1):
        a, b = (End(*[row.get(name, "") for name in side]) for side in places)
        refuse_sheet_errors(line, a.device, b.device)
        # NetBox itself keeps cables with a loose end, but imports none.
        if "id" not in row and not (any(a[:2]) and any(b[:2])):
            where = f"line {line}" if line else f"cable {number}"
            raise FormatError(f"{where}: expected a device and a name on each side")
        if plain(row.get("type", "")) == "power":
            a = a._replace(kind="power")
        status, length, unit, key = (
            row.get(name, "") for name in ("status", "length", "lengthunit", "id")
        )
        yield Cable(
            a, b, status, length, unit, key, line, {name: row.get(name, "") for name in measures}
        )


def _places(names: list[str], side: str) -> list[str]:
    """For each field of `End`, the column that gives it; `?` if none does."""
    spelt = ([name.format(side) for name in field] for field in _COLUMNS)
    return [next((name for name in field if name in names), "?") for field in spelt]


def _header(text: str) -> tuple[str, int, list[str]]:
    for delimiter in DELIMITERS:
        try:
            for line, cells, _ in islice(rows(text, delimiter), 40):
                names = [plain(cell[:100]) for cell in cells]
                if names_devices(names):
                    return delimiter, line, names
        except FormatError:
            continue
    raise FormatError(
        "this list of NetBox's cables does not name their devices; "
        "export it with the columns Device A and Device B"
    )
