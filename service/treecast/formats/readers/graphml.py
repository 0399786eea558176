"""GraphML, streamed through expat. No entity is expanded and nothing is fetched."""

import re
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, is_true
from treecast.formats.limits import MAX_CELLS, MAX_NESTING, require_at_most
from treecast.formats.readers.node_link import describe_graph
from treecast.formats.text import excerpt, line_at

_CUT_SHORT = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}
_OWN_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[\w.:-]{1,60};")
_YED_LABELS = ("NodeLabel", "EdgeLabel")
_OWNERS = ("graph", "node", "edge")


def read(text: str) -> Draft:
    return _Reader().read(text)


class _Reader:
    def __init__(self) -> None:
        self._parser = expat.ParserCreate()
        self._builder = DraftBuilder()
        self._depth = 0
        self._key_names: dict[str, str] = {}
        self._key: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {owner: {} for owner in _OWNERS}
        self._default_cells = 0
        # The graphs, nodes and edges that are open: XML attributes, data and line of each.
        self._open: list[tuple[dict[str, str], dict[str, Any], int]] = []
        self._edge_defaults: list[bool] = []
        self._is_arc = bytearray()
        self._graph: dict[str, Any] | None = None
        self._text: list[str] = []
        self._data_name = ""
        self._data_depth = 0

    def read(self, text: str) -> Draft:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        parser.AttlistDeclHandler = self._refuse_entity
        # Under an external DTD, expat would drop an entity from an attribute without a word.
        if "<!DOCTYPE" in text and (entity := _OWN_ENTITY.search(text)):
            raise FormatError(
                f"line {line_at(text, entity.start())}: XML entities are not expanded ({entity[0]})"
            )
        try:
            parser.Parse(text.lstrip(" \t\n"), True)
        except expat.ExpatError as error:
            cause = "the file is cut short" if error.code in _CUT_SHORT else "this is not valid XML"
            reason = expat.ErrorString(error.code)
            raise FormatError(f"line {error.lineno}: {cause} ({reason})") from None
        finally:
            del self._parser  # Its handlers refer back to this reader.
        draft = self._builder.finish()
        draft.directed = any(self._is_arc) and np.array(self._is_arc, np.bool_)
        describe_graph(draft, self._graph or {})
        return draft

    def _fail(self, cause: str) -> NoReturn:
        raise FormatError(f"line {self._parser.CurrentLineNumber}: {cause}")

    def _refuse_entity(self, name: str, *_: object) -> NoReturn:
        self._fail(f"XML entities and DTD declarations are not expanded ({excerpt(name)})")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._depth += 1
        if not self._data_depth or tag in _YED_LABELS:
            self._text.clear()
        require_at_most(self._depth, MAX_NESTING, "levels of nesting")
        if self._depth == 1 and tag != "graphml":
            self._fail(f"this XML is not GraphML: its root is {excerpt(tag)}")
        if self._data_depth:
            if tag == "Geometry" and self._open:  # Where yEd drew the node.
                self._open[-1][1].setdefault("pos", (attributes.get("x"), attributes.get("y")))
        elif tag == "data":
            key = attributes.get("key", "")
            self._data_name, self._data_depth = self._key_names.get(key, key), self._depth
        elif tag in _OWNERS:
            self._open_owner(tag, attributes)
        elif tag == "key":
            self._key = attributes
            key = attributes.get("id", "")
            self._key_names[key] = attributes.get("attr.name", key)
        elif tag in ("hyperedge", "locator"):
            self._fail(f"GraphML's <{tag}> is not supported")

    def _open_owner(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "graph":
            if self._graph is not None:
                self._fail("the file holds more than one graph")
            self._edge_defaults.append(is_true(attributes.get("edgedefault")))
        elif not self._edge_defaults:
            self._fail(f"a <{tag}> stands outside any <graph>")
        self._default_cells += len(self._defaults[tag])
        require_at_most(self._default_cells, MAX_CELLS, "attribute cells")
        self._open.append((attributes, {**self._defaults[tag]}, self._parser.CurrentLineNumber))

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if self._data_depth:
            if self._depth == self._data_depth:
                self._data_depth = 0
                if (value := self._take_text()) and self._open:
                    self._open[-1][1][self._data_name] = value
            elif tag in _YED_LABELS and (value := self._take_text()) and self._open:
                self._open[-1][1].setdefault("label", value)
        elif tag in _OWNERS:
            self._close_owner(tag, *self._open.pop())
        elif tag == "default" and (value := self._take_text()):
            for owner in _OWNERS:
                if self._key.get("for", "all") in (owner, "all"):
                    self._defaults[owner][self._key_names.get(self._key.get("id", ""), "")] = value
        self._depth -= 1

    def _take_text(self) -> str:
        text = "".join(self._text).strip()
        self._text.clear()
        return text

    def _close_owner(
        self, tag: str, attributes: dict[str, str], data: dict[str, Any], line: int
    ) -> None:
        try:
            if tag == "node":
                self._builder.add_node(attributes["id"], data, line)
            elif tag == "edge":
                tail, head = attributes.pop("source"), attributes.pop("target")
                directed = attributes.pop("directed", None)
                self._is_arc.append(is_true(directed) if directed else self._edge_defaults[-1])
                self._builder.add_link(tail, head, attributes | data, line)
            else:
                self._edge_defaults.pop()
                if not self._open:
                    self._graph = data
        except KeyError as missing:
            raise FormatError(f"line {line}: the <{tag}> has no {missing}") from None
