"""JSON and YAML as lists and dicts, within the limits."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from treecast.errors import FormatError
from treecast.formats.limits import (
    MAX_FILLER,
    MAX_NESTING,
    SIZE_LIMITS,
    require_at_most,
    require_substance,
)
from treecast.formats.text import excerpt

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_HALF_A_PAIR = re.compile(r"\\u[dD][89a-fA-F]")
_LINK_KEYS = ('"source"', '"src"', '"src-switch"', '"from"', '"parent"', '"node1"', "a_term")
_OTHER_END_KEY = re.compile(
    r'"[\w -]{0,16}(?:source|src|from|start|local|origin|peer|neighbou?r|remote|device|node|host)'
    r'[\w -]{0,16}"\s*+:',
    re.IGNORECASE,
)
_NODE_KEYS = ('id"', '"name"')
_LEAST_CHARACTERS = 10
"""Of a list or object that says something. Each takes some 200 bytes once it is parsed."""


def parse_json(text: str) -> Any:
    _check_size(text)
    try:
        document = json.loads(text)
        if _HALF_A_PAIR.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "the file is cut short" if cut else "this is not valid JSON"
        raise FormatError(f"line {error.lineno}: {cause} ({_complaint(error)})") from None
    except UnicodeEncodeError:
        raise FormatError("this JSON has a \\u escape that is half of a character") from None
    except ValueError:
        raise FormatError("this JSON has a number with too many digits") from None
    return document


def parse_yaml(text: str, max_values: int | None = None) -> Any:
    """Built from the safe loader's events, so that an alias counts as what it stands for.

    Every scalar stays text: `010` and `no` are names.
    """
    import yaml

    most = MAX_FILLER if max_values is None else max_values
    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    anchors: dict[str | None, tuple[Any, int, int]] = {}
    count = deepest = 0

    def value(event: Any, depth: int) -> Any:
        nonlocal count, deepest
        before, outer_deepest, deepest = count, deepest, depth
        built: Any
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise FormatError(f"the YAML alias {excerpt(event.anchor)} has no anchor before it")
            built, size, height = anchors[event.anchor]
            count, deepest = count + size, depth + height
        else:
            count += 1
        require_at_most(count, most, "YAML values, with those that aliases stand for")
        require_at_most(deepest, MAX_NESTING, "levels of nesting")
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null")
            built = None if is_null else event.value
        elif isinstance(event, yaml.CollectionStartEvent):
            built = []
            while not isinstance(inner := next(events), yaml.CollectionEndEvent):
                built.append(value(inner, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                built = _mapping(built, event.start_mark.line + 1)  # type: ignore[union-attr]
        if event.anchor:
            anchors[event.anchor] = built, count - before, deepest - depth
        deepest = max(deepest, outer_deepest)
        return built

    documents = []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(value(event, 1))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: " if mark else ""
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        if "nesting" in str(problem):  # libyaml reads ahead, and has a higher limit of its own.
            require_at_most(MAX_NESTING + 1, MAX_NESTING, "levels of nesting")
        raise FormatError(f"{where}this is not valid YAML, or is cut short ({problem})") from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1:
        raise FormatError(f"the file holds {len(documents)} YAML documents, and not one")
    return documents[0]


def listed(holder: Any, name: str) -> list[Any]:
    """The list under this name; empty if there is none."""
    items = holder.get(name)
    if not isinstance(items, list | None):
        raise FormatError(f"{name!r} must be a list, but is {excerpt(items)}")
    return items or []


def objects(holder: Any, name: str) -> list[dict[str, Any]]:
    """The list of objects under this name; empty if there is none."""
    items = listed(holder, name)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise FormatError(f"item {number} of {name!r} is not an object: {excerpt(item)}")
    return items


def inside(value: Any, *path: str) -> dict[str, Any]:
    """The object at this path; empty if there is none."""
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value if isinstance(value, dict) else {}


def name_in(holder: Any, key: str, what: str) -> str:
    name = inside(holder).get(key)
    if not isinstance(name, str | int) or name == "":
        raise FormatError(f"{what} has no {key!r}: {excerpt(holder)}")
    return str(name)


def _mapping(items: list[Any], line: int) -> dict[str, Any]:
    own: dict[str, Any] = {}
    for key, item in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, str):
            raise FormatError(f"line {line}: a key is no text; fill in a template first")
        if key in own:
            raise FormatError(f"line {line}: this mapping has the key {excerpt(key)} twice")
        own[key] = item
    merged = own.pop("<<", [])
    for other in merged if isinstance(merged, list) else [merged]:
        own = inside(other) | own
    return own


def _check_size(text: str) -> None:
    """The parser cannot be stopped, so what it would build is counted first."""
    records = len(text)
    if len(text) > MAX_FILLER:
        links = max(map(text.count, _LINK_KEYS))
        if key := _OTHER_END_KEY.search(text, 0, 2**12):  # Records with a table's columns.
            links = max(links, text.count(key[0]))
        max_nodes, max_links = SIZE_LIMITS.get()
        # A node may use the same word for something else.
        if links > max_links + max_nodes:
            require_at_most(links, max_links, "links")
        # Links may have IDs too, and so may what they hold.
        require_at_most(text.count('"id"') - 10 * links - MAX_FILLER, max_nodes, "nodes")
        records = min(links + sum(map(text.count, _NODE_KEYS)), max_links + max_nodes)
    depth = containers = commas = 0
    for read, marks in _marks_outside_strings(text):
        opens = (marks == ord("[")) | (marks == ord("{"))
        closes = (marks == ord("]")) | (marks == ord("}"))
        depths = depth + np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
        require_at_most(int(depths.max(initial=0)), MAX_NESTING, "levels of nesting")
        depth = int(depths[-1]) if len(depths) else depth
        containers += int(np.count_nonzero(opens))
        commas += int(np.count_nonzero(marks == ord(",")))
        require_substance(containers, read // _LEAST_CHARACTERS, "JSON items", per_record=1)
        require_substance(containers + commas // 8, records, "JSON items")


def _marks_outside_strings(text: str) -> Iterator[tuple[int, Any]]:
    """A block's brackets and commas, with the number of characters up to its end."""
    in_string, carried = False, b""
    for start in range(0, len(text), 2**19):
        block = (carried + text[start : start + 2**19].encode()).replace(b"\\\\", b"")
        carried = b"\\" if block.endswith(b"\\") else b""
        marks = np.frombuffer(block.replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
        is_quote = marks == ord('"')
        quoted = np.logical_xor.accumulate(is_quote) ^ in_string
        in_string = bool(quoted[-1]) if len(quoted) else in_string
        yield start + 2**19, marks[~(quoted | is_quote)]


def _complaint(error: json.JSONDecodeError) -> str:
    """The parser says what it expected. For the usual slips, say what it found."""
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos : error.pos + 3]
    if rest.startswith(("//", "/*", "#")):
        return "remove the comment"
    if rest == "```":
        return "remove the Markdown fence"
    if rest.startswith("'"):
        return "strings need double quotes"
    if before.endswith(",") and rest.startswith(("]", "}")):
        return "remove the comma before the closing bracket"
    return error.msg
