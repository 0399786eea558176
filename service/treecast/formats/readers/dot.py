"""Graphviz's DOT, with ports.

pydot's parser takes milliseconds for each link and cannot be stopped at a limit, so this one is
our own. The tests compare the two.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, normal_form
from treecast.formats.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_FILLER,
    MAX_NESTING,
    SIZE_LIMITS,
    require_at_most,
    require_substance,
)
from treecast.formats.readers.arrows import Arrows
from treecast.formats.readers.dot_conventions import mark_hosts, take_labels_as_costs
from treecast.formats.text import excerpt
from treecast.vocabulary import COSTS, Names

_TOKEN = re.compile(
    r"""(?:\s++|//.*+|\#.*+|/\*(?s:.*?)\*/)*+(?:
        (?P<mark>--|->|[][{};,=:+<]|\Z)
      | "(?P<string>(?:[^"\\]++|\\(?s:.))*+)"
      | (?P<word>-?(?:[\w.]++|[^\s\x00-\x7f])++)
      | (?P<stray>.)
    )""",
    re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_ESCAPE = re.compile(r'\\([\\"n\n])')
_ESCAPED = {"\\": "\\", '"': '"', "n": "\n", "\n": ""}
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_COMPASS = {"n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_"}
_DRAWING = {"penwidth", "fontsize", "arrowsize", "minlen", "labeldistance", "labelangle", "pos"}
_NAME, _END = "name", ""

Attributes = dict[str, str]


class _End(NamedTuple):
    node: str
    port: str | None = None


def read(text: str) -> Draft:
    return _Reader(text).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self._builder = DraftBuilder()
        self._nodes: dict[str, Attributes] = {}
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._strict_links: dict[tuple[str, ...], tuple[_End, _End, Attributes, int]] = {}
        self._is_arc = bytearray()
        self._arrows = Arrows()
        self._links = self._implied = self._invisible = self._cells = self._line = 0
        self._tokens = self._scan(text)
        self._kind, self._value = next(self._tokens)

    def read(self) -> Draft:
        self._strict = self._accept("strict")
        self._directed = self._accept("digraph")
        if not self._directed:
            self._take("graph")
        name = self._name() if self._kind == _NAME else ""
        about: Attributes = {}
        self._block({"graph": about, "node": {}, "edge": {}}, 1)
        if self._kind in ("strict", "graph", "digraph"):
            raise FormatError(f"line {self._line}: the file holds more than one graph")
        self._accept(";")
        if self._kind != _END:
            self._take("the end of the file")
        for link in self._strict_links.values():
            self._add_link(*link)
        for node, attributes in self._nodes.items():
            self._builder.add_node(node, _describe_node(attributes))
        draft = self._builder.finish()
        draft.directed = any(self._is_arc) and np.array(self._is_arc, np.bool_)
        draft.name, draft.notes = about.get("name", name), self._arrows.notes()
        if self._invisible:
            draft.notes.append(f"invisible lines are left out: {self._invisible:,}")
        roles = [(own.get("role"), node) for node, own in self._nodes.items()]
        if sources := [node for role, node in roles if role == "source"]:
            draft.terminals = [sources[0], *(node for role, node in roles if role == "receiver")]
        if "label" in draft.link_columns and not Names(draft.link_columns).find(COSTS):
            take_labels_as_costs(draft)
        mark_hosts(draft)
        return draft

    def _scan(self, text: str) -> Iterator[tuple[str, str]]:
        """Each token's kind and text. A mark or a keyword is its own kind."""
        at = count = 0
        self._line = 1
        while token := _TOKEN.match(text, at):
            self._line += text.count("\n", at, token.end())
            at, group, count = token.end(), token.lastgroup or "", count + 1
            value = token[group]
            count += value.count("\\")  # An escape costs as much as a token.
            require_substance(count, len(self._nodes) + self._links, "DOT tokens")
            if group == "string":
                yield _NAME, _ESCAPE.sub(lambda escape: _ESCAPED[escape[1]], value)
            elif group == "word":
                yield value.lower() if value.lower() in _KEYWORDS else _NAME, value
            elif value == "<":  # An HTML label.
                start, depth = at, 1
                while depth and (angle := _ANGLE.search(text, at)):
                    at, depth, count = (
                        angle.end(),
                        depth + (1 if angle[0] == "<" else -1),
                        count + 1,
                    )
                    require_substance(count, len(self._nodes) + self._links, "DOT tokens")
                self._line += text.count("\n", start, at)
                yield (_END, "") if depth else (_NAME, text[start : at - 1])
            else:
                yield (_END, "") if value == '"' else (value, value)

    def _accept(self, kind: str) -> bool:
        found = self._kind == kind
        if found:
            self._kind, self._value = next(self._tokens)
        return found

    def _take(self, kind: str) -> str:
        value = self._value
        if self._kind == _END:
            raise FormatError(f"line {self._line}: the file is cut short")
        if not self._accept(kind):
            raise FormatError(
                f"line {self._line}: this is not valid DOT: expected "
                f"{'a name' if kind == _NAME else kind}, but found {excerpt(value)}"
            )
        return value

    def _name(self) -> str:
        parts = [self._take(_NAME)]
        while self._accept("+"):
            parts.append(self._take(_NAME))
        return "".join(parts)

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                attributes[name] = self._name() if self._accept("=") else "true"
                _ = self._accept(",") or self._accept(";")
                require_at_most(len(attributes), MAX_COLUMNS, "attributes in one statement")
        return attributes

    def _block(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read `{ ... }`, and return the nodes that it names."""
        require_at_most(depth, MAX_NESTING, "levels of nesting")
        named: dict[str, None] = {}
        self._take("{")
        while not self._accept("}"):
            if (kind := self._kind) in defaults:
                self._take(kind)
                defaults[kind].update(self._attributes())
                require_at_most(len(defaults[kind]), MAX_COLUMNS, "default attributes")
            elif not self._accept(";"):
                self._statement(defaults, depth, named)
        return named

    def _statement(
        self, defaults: dict[str, Attributes], depth: int, named: dict[str, None]
    ) -> None:
        line, first = self._line, self._name() if self._kind == _NAME else None
        if first is not None and self._accept("="):
            defaults["graph"][first] = self._name()
            return
        groups = [self._ends(first, defaults, depth)]
        while self._kind in ("--", "->"):
            self._take("->" if self._directed else "--")
            groups.append(
                self._ends(self._name() if self._kind == _NAME else None, defaults, depth)
            )
        own = self._attributes()
        named.update((end.node, None) for group in groups for end in group)
        if len(groups) == 1 and first is not None:
            for end in groups[0]:
                self._nodes[end.node].update(own)
                self._count_cells(len(own))
        for tails, heads in pairwise(groups):
            self._links += len(tails) * len(heads)
            require_at_most(self._links, SIZE_LIMITS.get()[1], "links")
            # Two short lists can stand for millions of links.
            self._implied += len(tails) * len(heads) - 1
            require_at_most(self._implied, MAX_FILLER, "links that lists of nodes stand for")
            for tail in tails:
                for head in heads:
                    self._link(tail, head, defaults["edge"] | own, line)

    def _ends(self, name: str | None, defaults: dict[str, Attributes], depth: int) -> list[_End]:
        if name is None:
            title = self._name() if self._accept("subgraph") and self._kind == _NAME else None
            members = {} if title is None else self._subgraphs.setdefault(title, {})
            if self._kind == "{" or title is None:
                inner = {"graph": {}, "node": {**defaults["node"]}, "edge": {**defaults["edge"]}}
                members.update(self._block(inner, depth + 1))
            self._count_cells(len(members))
            return [_End(node) for node in members]
        ends = []
        while True:
            node, port = normal_form(name), self._name() if self._accept(":") else None
            if port is not None and self._accept(":"):
                self._name()
            elif port in _COMPASS:
                port = None
            if node not in self._nodes:
                self._nodes[node] = {**defaults["node"]}
                self._count_cells(len(defaults["node"]))
                require_at_most(len(self._nodes), SIZE_LIMITS.get()[0], "nodes")
            ends.append(_End(node, port))
            if not self._accept(","):
                return ends
            name = self._name()

    def _count_cells(self, count: int) -> None:
        """Defaults and subgraphs are copied to wherever they apply, and are not in the text."""
        self._cells += count
        require_at_most(self._cells, MAX_CELLS, "attribute cells")
        require_substance(self._cells, len(self._nodes) + self._links, "DOT attributes")

    def _link(self, tail: _End, head: _End, attributes: Attributes, line: int) -> None:
        self._count_cells(len(attributes))
        if not self._strict:
            self._add_link(tail, head, attributes, line)
            return
        ends = [tail.node, head.node]
        key = tuple(ends if self._directed else sorted(ends))
        self._strict_links.setdefault(key, (tail, head, {}, line))[2].update(attributes)

    def _add_link(self, tail: _End, head: _End, attributes: Attributes, line: int) -> None:
        if "invis" in attributes.get("style", "").lower():  # It only steers the layout.
            self._invisible += 1
            return
        record: dict[str, Any] = {n: v for n, v in attributes.items() if n not in _DRAWING}
        for name, end in (("tailport", tail), ("headport", head)):
            stated = record.pop(name, "").partition(":")[0]
            if port := end.port or (stated not in _COMPASS and stated):
                record[name] = port
        way, is_arc = record.pop("dir", "forward"), self._directed
        if is_arc:
            at_tail = way in ("back", "both") and record.get("arrowtail") != "none"
            at_head = way in ("forward", "both") and record.get("arrowhead") != "none"
            first, _, is_arc = self._arrows.direct(0, 1, at_tail, at_head)
            if first:
                tail, head = head, tail
                turned = {"tailport": "headport", "headport": "tailport"}
                record = {turned.get(name, name): value for name, value in record.items()}
        self._is_arc.append(is_arc)
        self._builder.add_link(tail.node, head.node, record, line)


def _describe_node(attributes: Attributes) -> dict[str, Any]:
    record: dict[str, Any] = {**attributes}
    if record.get("label") == "\\N":
        del record["label"]
    if "pos" in record:
        record["pos"] = record["pos"].rstrip("!").split(",")
    return record
