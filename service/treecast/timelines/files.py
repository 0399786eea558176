"""Events from a CSV or JSON file. Each remembers its line, for the error that may name it."""

import csv
import io
import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

from treecast.errors import FormatError, InvalidInputError, LimitError
from treecast.formats.text import OPEN_ENDED, excerpt, line_at, to_text
from treecast.timelines.events import KINDS, LINK_KINDS, NODE_KINDS, FiledEvent
from treecast.timelines.options import MAX_EVENTS

MAX_BYTES = 16 * 2**20

_NUMBERS = ("at_ms", "cost", "reverse_cost", "delay_ms", "tail_port", "head_port", "index")
_COLUMNS = ("event", "node", "peer", "key", "tail_interface", "head_interface", *_NUMBERS)
_ALIASES = {"tail": "node", "head": "peer", "port": "tail_port", "interface": "tail_interface"}
_REMARKS = ("", "comment", "note", "notes", "comments", "remark", "remarks", "description")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]?|##+")
_SPACE = re.compile(r"\s*")
_WRAPPER = re.compile(r'\{\s*"events"\s*:\s*(?=\[)')


def read_events(
    path: str | os.PathLike[str], encoding: str | None = None
) -> tuple[list[FiledEvent], list[str]]:
    """The events, and notes on what had to be assumed."""
    name = os.fspath(path)
    try:
        text, notes = to_text(_read(name), encoding)
        is_json = text.lstrip()[:1] in ("[", "{")
        found = list(islice(_json_rows(text) if is_json else _csv_rows(text), MAX_EVENTS + 1))
    except InvalidInputError as error:
        raise FormatError(f"{name}: {error}", "events") from None
    if len(found) > MAX_EVENTS:
        raise LimitError(f"{name}: there are more than {MAX_EVENTS:,} events, which is the limit")
    if not found:
        notes.append("the file holds no events")
    elif not is_json and not text.endswith("\n"):
        notes.append(OPEN_ENDED)
    events = []
    for line, content in found:
        events.append(event := FiledEvent(content))
        event.place = f"{name}: line {line}"
    return events, [f"{name}: {note}" for note in notes]


def _read(name: str) -> bytes:
    try:
        with nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise LimitError(f"{name}: a file of events may have {MAX_BYTES:,} bytes at most")
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise FormatError("the file is compressed or a workbook; unpack it, or save it as CSV")
    return content


def _json_rows(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """An array of events, bare or as the member `events`, or one event after another."""

    def skip(at: int) -> int:
        return _SPACE.match(text, at).end()  # type: ignore[union-attr]

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            raise FormatError(f"line {line}: the event has a key twice")
        return result

    decoder, at = json.JSONDecoder(object_pairs_hook=unique), skip(0)
    closers = ""
    if wrapper := _WRAPPER.match(text, at):
        at, closers = wrapper.end(), "}"
    if text.startswith("[", at):
        at, closers = skip(at + 1), "]" + closers
    line, counted = 1, 0
    while at < len(text) and not (closers and text[at] == "]"):
        line, counted = line + text.count("\n", counted, at), at
        try:
            event, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise FormatError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
        except FormatError:
            raise
        except (RecursionError, ValueError):
            raise FormatError(f"line {line} nests too deeply, or has too long a number") from None
        if not isinstance(event, dict):
            raise FormatError(f'line {line}: an event is an object, such as {{"join": "a"}}')
        yield line, event
        at = skip(at)
        at = skip(at + text.startswith(",", at))
    if "".join(text[at:].split()) != closers:
        problem = "the file is cut short" if at == len(text) else "something follows the events"
        raise FormatError(f"line {line_at(text, at)}: {problem}")


def _csv_rows(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start:])),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    # With semicolons, a spreadsheet writes 1.5 as 1,5 and may write 1500 as 1.500.
    doubtful = ",." if delimiter == ";" else ","
    try:
        for row in reader:
            line, cells = start + reader.line_num, [cell.strip() for cell in row]
            if not any(cells) or _is_comment(cells, header) or list(map(_column, cells)) == header:
                continue
            if any(cells[len(header) :]):
                raise FormatError(f"line {line} has more cells than the header")
            given = {name: cell for name, cell in zip(header, cells, strict=False) if cell}
            if "" in given:
                raise FormatError(f"line {line} has {excerpt(given[''])} in a column with no name")
            try:
                yield line, _event({k: v for k, v in given.items() if k in _COLUMNS}, doubtful)
            except FormatError as error:
                raise FormatError(f"line {line}: {error}") from None
    except csv.Error as error:
        raise FormatError(f"line {start + reader.line_num}: {error}") from None


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A name may start with a hash too, and so does a spreadsheet's error, such as #REF!."""
    is_data = header[0] in ("node", "peer", "key", *_REMARKS) or _SHEET_ERROR.fullmatch(cells[0])
    return cells[0].startswith("#") and not (is_data and any(cells[1:]))


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The number of the line that has the column `event`, its delimiter and its columns."""
    for number, line in enumerate(lines[:50], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:4096]], delimiter=delimiter, skipinitialspace=True), [])
            header = list(map(_column, cells))
            if "event" in header and len(header) > 1:
                for cell, name in zip(cells, header, strict=True):
                    if name not in (*_COLUMNS, *_REMARKS) or (name and header.count(name) > 1):
                        raise FormatError(
                            f"line {number}: the column {excerpt(cell)} is unknown or repeated; "
                            f"the columns are {', '.join(_COLUMNS)} and comment"
                        )
                return number, delimiter, header
            if set(header) & set(KINDS):
                raise FormatError(f"line {number} is an event, but no header came before it")
    raise FormatError("it does not start as JSON, and no line is a header with event and node")


def _column(cell: str) -> str:
    name = re.sub(r"[\s-]+", "_", cell.strip().lower())
    return _ALIASES.get(name, name)


def _event(cells: dict[str, str], doubtful: str) -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: _number(name, cell, doubtful) if name in _NUMBERS else cell
        for name, cell in cells.items()
    }
    kind = _column(fields.pop("event", ""))
    event: dict[str, Any] = {"at_ms": fields.pop("at_ms")} if "at_ms" in fields else {}
    if not kind or ("node" not in fields and "index" not in fields):
        raise FormatError(f"the column {'node' if kind else 'event'} is empty")
    if kind in (*NODE_KINDS, "add_node"):
        if others := sorted(fields.keys() - {"node"}):
            raise FormatError(f"{kind} takes a node alone, but {others[0]} is filled in")
        return {**event, kind: {"id": fields["node"]} if kind == "add_node" else fields["node"]}
    ends = {"node": "tail", "peer": "head"}
    link: dict[str, Any] = {ends.get(name, name): cell for name, cell in fields.items()}
    if kind in (*LINK_KINDS, "add_link") or kind not in KINDS:
        return {**event, kind: link}
    costs = {name: link.pop(name) for name in ("cost", "reverse_cost") if name in link}
    return {**event, kind: {"link": link} | costs}


def _number(name: str, cell: str, doubtful: str) -> float:
    if not _NUMBER.fullmatch(cell) or len(cell) > 40:
        raise FormatError(f"{name} is {excerpt(cell)}, which is no plain number")
    if _GROUPED.fullmatch(cell) and cell[-4] in doubtful:
        raise FormatError(
            f"{name} is {cell!r}, which may be a decimal or thousands; "
            f"write {cell[:-4] + cell[-3:]} or {cell}0"
        )
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() else value
