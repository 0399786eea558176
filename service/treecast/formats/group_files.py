"""A file of groups as entries of named cells: YAML, JSON, a table, or a workbook's sheet.

Nothing here knows a topology or what a setting means. A bad entry is kept with its faults, so that
all of a file's faults can be told at once.
"""

import difflib
import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from treecast.errors import FormatError, name_some
from treecast.formats.csv_escaping import unguard
from treecast.formats.json_and_yaml import parse_json, parse_yaml
from treecast.formats.limits import require_at_most
from treecast.formats.numbers import is_gap, proven_decimal_mark
from treecast.formats.readers.table_layout import DELIMITERS, SPACES, TableRow, is_total, rows
from treecast.formats.text import OPEN_ENDED, SHEET_ERROR, after_comments, excerpt, to_text
from treecast.formats.unpacking import ZIP, unpack
from treecast.vocabulary import MEGABITS, plain

MAX_BYTES = 32 << 20
MAX_ENTRIES = 200_000
MAX_YAML_VALUES = 2_000_000
NAME = "group"

_SYNONYMS = {
    NAME: "group name groupname groupid channel channelname stream streamname flow flowname",
    "address": "multicastaddress groupaddress multicastgroup multicastip groupip multicast "
    "destinationaddress destinationip",
    "source": "sender src from ingress sourcenode sourceswitch sourcehost",
    "receivers": "receiver members member destinations destination to egress listeners",
    "source_address": "sourceip senderaddress senderip srcip ssmsource",
    "vlan": "vlanid",
    "avoid_links": "avoidlink",
}
_BANDWIDTHS = {
    name + unit: scale
    for name in ("bandwidth", "bw", "bitrate", "rate", "")
    for unit, scale in {"": 1.0, **MEGABITS}.items()
    if name or unit.endswith("bps") or (unit.endswith("bits") and unit != "bits")
}
"""Each name of the column, with the Mbit/s in one of its units."""
_REMARKS = {"comment", "comments", "note", "notes", "description", "remark", "remarks"}
_TEXTS = {NAME, "source", "receivers"}
"""Their cells are names, even if they look like a number or a gap."""
_SHEETS = ("groups", "channels", "streams", "flows")
_MOST_TITLE_ROWS = 20
_ADDRESS = re.compile(r"[0-9]{1,3}(\.[0-9]{1,3}){3}|[fF]{2}[0-9a-fA-F]*:[0-9a-fA-F:]+")


@dataclass
class Entry:
    """A row or a mapping. Cells are filed under the names of settings, and empty ones left out."""

    place: str
    cells: dict[str, Any] = field(default_factory=dict)
    mbps_per_unit: float = 1.0
    """What a bandwidth without a unit counts, by the name of its column."""
    faults: list[str] = field(default_factory=list)


@dataclass
class GroupFile:
    """The entries of a file, and how it writes numbers."""

    entries: list[Entry]
    notes: list[str]
    decimal_mark: str = "."
    mark_is_proven: bool = False


def read_group_file(data: bytes, settings: Collection[str], encoding: str | None) -> GroupFile:
    """Recognise the format by content. `settings` are the names that a group has beside `NAME`."""
    data, columns = unpack(data, MAX_BYTES), _Columns(settings)
    if data.startswith(ZIP):
        from treecast.formats.workbooks import Wanted, sheet_as_text

        wanted = Wanted(_SHEETS, lambda text: _find_header(text, columns) is not None)
        text, notes = sheet_as_text(data, MAX_BYTES, None, wanted)
        file = _read_table(text, columns)
    else:
        text, notes = to_text(data, encoding)
        file = _read_text(text, columns)
    file.notes[:0] = notes
    return file


class _Columns:
    """Says which setting a column or a key stands for."""

    def __init__(self, settings: Collection[str]) -> None:
        self.settings = [NAME, *settings]
        self._known = {plain(name): name for name in settings}
        for name, synonyms in _SYNONYMS.items():
            self._known |= dict.fromkeys(synonyms.split(), name)
        self._known |= dict.fromkeys(_BANDWIDTHS, "bandwidth_mbps")

    def meaning(self, title: str) -> str | None:
        name = plain(title[:80])
        return "receivers" if re.fullmatch("receivers?[0-9]+", name) else self._known.get(name)

    def nearest(self, title: str) -> str | None:
        """The setting that a title is probably a slip for."""
        names = [plain(name) for name in (*self.settings, "bandwidth")]
        near = difflib.get_close_matches(plain(title[:80]), names, 1, 0.8)
        return self._known[near[0]] if near else None


def _read_text(text: str, columns: _Columns) -> GroupFile:
    body = text[after_comments(text) :]
    if not body:
        raise FormatError("the file is empty; for no groups at all, write 'groups: []'")
    if re.match(r'\[\s*(\{\s*"|\])|\{\s*"', body):
        parse_json(text)  # For its limits and its messages.
        document = json.loads(text, object_pairs_hook=_without_repeats)
    elif _find_header(text, columns) and not re.match(r"groups\s*:|-\s|---|[\[{]", body):
        return _read_table(text, columns)
    elif re.search(r"^\s*(-\s|[^\n,;\t]{1,80}:(\s|$))|^[\[{]", body, re.MULTILINE):
        document = parse_yaml(text, MAX_YAML_VALUES)
    else:
        return _read_table(text, columns)
    notes = [] if text.rstrip(" \t").endswith(("\n", "]", "}")) else [OPEN_ENDED]
    if isinstance(document, dict) and "groups" in document:
        if others := [excerpt(key) for key in document if key != "groups"]:
            notes.append(f"beside 'groups', these keys serve only for anchors: {name_some(others)}")
        document = document["groups"]
    return GroupFile(list(_document_entries(document, columns)), notes)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise FormatError(f"a JSON object has the key {excerpt(key)} twice")
        mapping[key] = value
    return mapping


def _document_entries(document: Any, columns: _Columns) -> Iterator[Entry]:
    """A list of groups, or a mapping from their names, or one group alone."""
    if isinstance(document, dict) and not all(isinstance(one, dict) for one in document.values()):
        document = [document]
    if not isinstance(document, dict | list):
        raise FormatError("expected a list of groups, such as 'groups: []' for none")
    require_at_most(len(document), MAX_ENTRIES, "groups")
    items = document.items() if isinstance(document, dict) else ((None, one) for one in document)
    for number, (name, item) in enumerate(items, 1):
        entry = Entry(f"entry {number}", {} if name is None else {NAME: name})
        if isinstance(item, dict):
            _take_mapping(entry, item, columns)
        else:
            entry.faults.append(f"expected a mapping of settings, but found {excerpt(item)}")
        yield entry


def _take_mapping(entry: Entry, item: Mapping[str, Any], columns: _Columns) -> None:
    for key, value in item.items():
        if key == "options" and isinstance(value, dict):
            _take_mapping(entry, value, columns)
        elif setting := columns.meaning(key) or (NAME if key == "id" else None):
            _take(entry, setting, key, value)
        elif plain(key) not in _REMARKS:
            near = columns.nearest(key)
            advice = f"did you mean {near}?" if near else f"there are {', '.join(columns.settings)}"
            entry.faults.append(f"{excerpt(key)} is no setting; {advice}")


def _take(entry: Entry, setting: str, title: str, value: Any) -> None:
    if value is None or value == "":
        return
    if isinstance(value, str) and SHEET_ERROR.match(value):
        entry.faults.append(f"{setting} is {value}, which is a spreadsheet's error")
    elif isinstance(value, str) and is_gap(value) and setting not in _TEXTS:
        pass
    elif setting == "receivers":
        entry.cells.setdefault(setting, []).append(value)
    elif setting in entry.cells:
        entry.faults.append(f"{setting} is given twice")
    else:
        entry.cells[setting] = value
        if setting == "bandwidth_mbps":
            entry.mbps_per_unit = _BANDWIDTHS[plain(title[:80])]


def _find_header(text: str, columns: _Columns) -> tuple[str, TableRow] | None:
    """The delimiter, and the first row that names a group's source and its name or address."""
    for delimiter in DELIMITERS:
        try:
            for row in islice(rows(text, delimiter), _MOST_TITLE_ROWS):
                named = set(map(columns.meaning, row.cells))
                if "source" in named and named & {NAME, "address"} and len(named - {None}) > 2:
                    return delimiter, row
        except FormatError:
            continue  # Its quotes may make sense with another delimiter.
    return None


def _read_table(text: str, columns: _Columns) -> GroupFile:
    if (found := _find_header(text, columns)) is None:
        raise FormatError(
            "this is neither YAML nor JSON, and no row is a header with the columns "
            "group, address, source and receivers"
        )
    delimiter, header = found
    body: list[TableRow] = []
    notes = [] if text.rstrip(" \t").endswith("\n") else [OPEN_ENDED]
    for row in rows(text, delimiter, lambda: len(body)):
        require_at_most(len(body), MAX_ENTRIES, "rows")
        is_rule = all(re.fullmatch(r"[-:=\s]*|```\w*", cell) for cell in row.cells)
        if row.line < header.line and not row.is_comment:
            notes.append(f"line {row.line} is taken as a title: {excerpt(' '.join(row.cells))}")
        elif row.is_comment and row.line > header.line and len(row.cells) == len(header.cells):
            notes.append(f"line {row.line} is a comment; quote a cell that starts with #")
        elif row.line > header.line and not (
            row.is_comment or is_rule or row.cells == header.cells
        ):
            body.append(row)
    meanings = _meanings(header, body, columns, notes)
    entries = []
    for row in body:
        entry = _row_entry(row, header, meanings, exact=delimiter == SPACES)
        if is_total(row.cells) and not entry.cells.keys() & {"address", "receivers"}:
            notes.append(f"line {row.line} is taken as a total")
        elif entry.cells or entry.faults:
            entries.append(entry)
    if not entries:
        raise FormatError("the table has a header but no groups")
    if OPEN_ENDED in notes and len(body[-1].cells) < len(header.cells):
        entries[-1].faults.append("the file is cut short in this row")
    amounts = (entry.cells.get(name) for entry in entries for name in entry.cells.keys() - _TEXTS)
    proven = proven_decimal_mark(cell for cell in amounts if isinstance(cell, str))
    return GroupFile(entries, notes, proven or ("," if delimiter == ";" else "."), bool(proven))


def _meanings(
    header: TableRow, body: list[TableRow], columns: _Columns, notes: list[str]
) -> list[str | None]:
    """The setting of each column, or `None` for one that is passed over."""
    titles, where = header.cells, f"line {header.line}"
    meanings = list(map(columns.meaning, titles))
    for at, title in enumerate(titles):
        if plain(title) == "group" and "address" not in meanings:  # As a router's tables have it.
            cells = [row.cells[at] for row in body if at < len(row.cells) and row.cells[at]]
            meanings[at] = "address" if any(map(_ADDRESS.fullmatch, cells)) else NAME
        elif plain(title) == "id" and NAME not in meanings:
            meanings[at] = NAME
    unread = []
    for title, meaning in zip(titles, meanings, strict=True):
        if meaning and meaning != "receivers" and meanings.count(meaning) > 1:
            alike = [repr(one) for one, its in zip(titles, meanings, strict=True) if its == meaning]
            raise FormatError(
                f"{where}: the columns {name_some(alike)} all mean {meaning}; keep one"
            )
        if meaning == "bandwidth_mbps" and re.search(r"[kKMG]B(/s|ps)", title):
            raise FormatError(f"{where}: the unit of {excerpt(title)} could be bytes; write Mbit/s")
        if meaning == "bandwidth_mbps" and plain(title) in ("bandwidth", "bw", "bitrate", "rate"):
            notes.append(f"the column {title!r} is read as Mbit/s, where a cell names no unit")
        if meaning or not title or plain(title) in _REMARKS:
            continue
        if (near := columns.nearest(title)) and near not in meanings:
            raise FormatError(
                f"{where}: the column {excerpt(title)} is unknown; did you mean {near}?"
            )
        if re.search("bandwidth|bitrate", plain(title)) and "bandwidth_mbps" not in meanings:
            raise FormatError(f"{where}: name the column {excerpt(title)} as bandwidth_mbps")
        if re.fullmatch("(source|sender|receiver)?(switch)?(port|interface)s?", plain(title)):
            raise FormatError(
                f"{where}: the column {excerpt(title)} would not be read. Write a member's port "
                "with its node, as NODE:PORT; name a column of UDP ports udp_port"
            )
        unread.append(excerpt(title))
    if unread:
        notes.append(f"these columns are not read: {name_some(unread, 10)}")
    for needed in ("address", "receivers"):
        if needed not in meanings:
            raise FormatError(f"{where}: the header has no column {needed}")
    return meanings


def _row_entry(row: TableRow, header: TableRow, meanings: list[str | None], exact: bool) -> Entry:
    entry = Entry(f"line {row.line}")
    width = max(at for at, title in enumerate(header.cells, 1) if title)
    if any(row.cells[width:]) or (exact and len(row.cells) != width):
        entry.faults.append(
            f"expected {width} cells, but found {len(row.cells)}; "
            "quote a cell that holds several receivers"
        )
        return entry
    for cell, title, meaning in zip(row.cells, header.cells, meanings, strict=False):
        if meaning and cell:
            _take(entry, meaning, title, unguard(cell))
    return entry
