"""Printing: results go to stdout, notes to stderr."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from google.protobuf.message import Message
    from google.protobuf.timestamp_pb2 import Timestamp

json_option = click.option("--json", "as_json", is_flag=True, help="Print protobuf JSON.")
plain_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def print_plain_json(data: object) -> None:
    """Lists, dicts and plain values, for a result that is no message."""
    import json

    click.echo(json.dumps(data, indent=2))


def print_deleted(collection: str, name: str, as_json: bool) -> None:
    """A deletion prints nothing, unless JSON is asked for."""
    if as_json:
        print_plain_json({"deleted": name if "/" in name else f"{collection}/{name}"})


def print_json(result: "Message | Iterable[Message]", one_line: bool = False) -> None:
    """A message as an object, or several as an array."""
    import json

    from google.protobuf import json_format, message

    def as_dict(item: "Message") -> dict[str, Any]:
        return json_format.MessageToDict(
            item, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    data = as_dict(result) if isinstance(result, message.Message) else list(map(as_dict, result))
    click.echo(json.dumps(data, indent=None if one_line else 2))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"note: {text(note)}", err=True)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Names and values in two columns. Empty values are left out."""
    rows = [(name, text(value)) for name, value in facts if value is not None and value != ""]
    width = max(len(name) for name, _ in rows)
    for name, value in rows:
        click.echo(f"{name:<{width}}  {value}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of numbers are set flush right."""
    rows = list(rows)
    numeric = [any(isinstance(row[at], int | float) for row in rows) for at in range(len(header))]
    lines = [list(header), *([text(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        padded = (cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells)
        click.echo("  ".join(padded).rstrip())


def text(value: object) -> str:
    """A value for a terminal. A name cannot break the line or move the cursor."""
    if isinstance(value, float):
        return f"{value:,.15g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def moment(timestamp: "Timestamp") -> str:
    return f"{timestamp.ToDatetime():%Y-%m-%dT%H:%M:%SZ}"
