"""Find nodes by the names that people give: an ID, its text, or a label."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import cast
from weakref import WeakKeyDictionary

from treecast.errors import UnknownNodeError, name_some
from treecast.topology import Topology

LABEL_PREFIX = "label:"
"""Asks for a label even where the same text is another node's ID."""

_MOST_COMPARED = 20_000


def find_nodes(topology: Topology, names: Iterable[Hashable], field: str) -> list[int]:
    """The position of each named node. An ID wins over a label, and an exact label over one
    that differs in case or spacing. `field` is the argument to blame in an error."""
    names, nodes = list(names), topology.nodes
    if isinstance(nodes, range) and set(map(type, names)) == {int}:
        with suppress(ValueError):
            return list(map(nodes.index, cast(list[int], names)))
    index = _index_of(topology)
    positions = []
    for name in names:
        matches = index.matches(name)
        if len(matches) != 1:
            raise UnknownNodeError(_explain(topology, name, matches), field)
        positions.append(matches[0])
    return positions


def is_known(topology: Topology, name: Hashable) -> bool:
    """Whether the name matches at least one node."""
    return bool(_index_of(topology).matches(name))


@lru_cache(1 << 16)
def natural(name: str) -> str:
    """A key that sorts `leaf2` before `leaf10`."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name.casefold())


class _Index:
    """Look-up tables, each built when first needed. It must not refer to its topology."""

    def __init__(self, nodes: Sequence[Hashable], labels: Sequence[str]) -> None:
        self._nodes = nodes
        self._labels = labels

    def matches(self, name: Hashable) -> Sequence[int]:
        if isinstance(self._nodes, range) and type(name) is int and name in self._nodes:
            return (self._nodes.index(name),)
        try:
            return (self._by_id[name],)
        except (KeyError, TypeError):
            text = str(name)
        return (
            self._by_text.get(text)
            or self._by_label.get(text)
            or self._by_label.get(text.removeprefix(LABEL_PREFIX))
            or self._by_loose_name.get(_loose(text), ())
        )

    @cached_property
    def _by_id(self) -> dict[Hashable, int]:
        return dict(zip(self._nodes, range(len(self._nodes)), strict=True))

    @cached_property
    def _by_text(self) -> dict[str, list[int]]:
        return _group(str, self._nodes)

    @cached_property
    def _by_label(self) -> dict[str, list[int]]:
        return _group(str, self._labels)

    @cached_property
    def _by_loose_name(self) -> dict[str, list[int]]:
        return _group(_loose, self._labels) | _group(_loose, self._nodes)


_indexes: WeakKeyDictionary[Topology, _Index] = WeakKeyDictionary()


def _index_of(topology: Topology) -> _Index:
    index = _indexes.get(topology)
    if index is None:
        index = _indexes[topology] = _Index(topology.nodes, topology.labels or ())
    return index


def _group(spell: Callable[[Hashable], str], names: Iterable[Hashable]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for position, name in enumerate(names):
        if text := spell(name):
            groups[text].append(position)
    return dict(groups)


def _loose(name: Hashable) -> str:
    """Keyboards and file systems disagree on how an accent is encoded."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _explain(topology: Topology, name: Hashable, matches: Sequence[int]) -> str:
    if matches:
        candidates = name_some([topology.describe_node(node) for node in matches], 10)
        return f"{name!r} names {len(matches)} nodes: {candidates}. Give the ID of the one you mean"
    if near := _near_matches(topology, str(name)):
        return f"no node is named {name!r}; did you mean {' or '.join(map(repr, near))}?"
    some = [topology.describe_node(node) for node in range(min(3, len(topology.nodes)))]
    examples = f"; the nodes include {', '.join(some)}" if some else "; the topology is empty"
    return f"no node is named {name!r}{examples}"


def _near_matches(topology: Topology, name: str) -> list[str]:
    def bare(text: str) -> str:
        letters = unicodedata.normalize("NFD", _loose(text[:80]))
        return "".join(letter for letter in letters if not unicodedata.combining(letter))

    known = [*(topology.labels or ())[:_MOST_COMPARED], *topology.nodes[:_MOST_COMPARED]]
    spellings = {bare(str(text)): str(text) for text in known if text != ""}
    wanted = bare(name)
    near = difflib.get_close_matches(wanted, spellings, cutoff=0.7)
    if len(wanted) >= 3:
        near += [text for text in spellings if wanted in text]
    return [spellings[text] for text in dict.fromkeys(near)][:3]
