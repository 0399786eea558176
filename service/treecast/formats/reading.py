"""The steps from a file's bytes to its topology."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from treecast.errors import FormatError, InvalidInputError
from treecast.formats.assembly import assemble
from treecast.formats.draft import Draft
from treecast.formats.forwarding import Roles, with_roles
from treecast.formats.readers import node_link
from treecast.formats.recognition import FORMATS, read_text
from treecast.formats.states import read_down, read_down_links
from treecast.formats.text import to_text
from treecast.formats.unpacking import ZIP, unpack
from treecast.names import LABEL_PREFIX, find_nodes
from treecast.topology import Topology
from treecast.vocabulary import KEYS, Names, folded


def read_draft(
    data: bytes,
    name: str,
    format: str | None,
    encoding: str | None,
    max_bytes: int,
    on_decompressed: Callable[[int], None] | None,
) -> Draft:
    if format and format.lower() not in FORMATS:
        raise InvalidInputError(
            f"{format!r} is not a known format; the formats are {', '.join(FORMATS)}", "format"
        )
    data = unpack(data, max_bytes, on_decompressed)
    if data.startswith(ZIP):
        from treecast.formats.workbooks import sheet_as_text

        text, notes = sheet_as_text(data, max_bytes, on_decompressed)
    else:
        text, notes = to_text(data, encoding)
    del data
    if not text or text.isspace():
        raise FormatError("the file is empty")
    try:
        draft = read_text(text, format.lower() if format else None, name)
    except FormatError as error:  # A wrong guess at the code page may be the cause.
        error.args = ("; ".join([str(error), *notes]),)
        raise
    draft.notes[:0] = notes
    return draft


def from_topohub(
    key: str, weight: str | None, default_cost: float | None, roles: Roles
) -> Topology:
    try:
        import topohub
    except ImportError:
        raise InvalidInputError(
            "topohub's networks need an extra; in a clone of Treecast, run: "
            "pip install '.[topohub]'",
            "path",
        ) from None
    try:
        if not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)+", key):
            raise KeyError(key)
        document = topohub.get(key)
    except KeyError:
        raise InvalidInputError(
            f"topohub has no network {key!r}; keys look like sndlib/germany50, "
            "topozoo/Abilene, backbone/africa or gabriel/25/0",
            "path",
        ) from None
    return finish(node_link.read(document), weight, default_cost, roles)


def finish(draft: Draft, weight: str | None, default_cost: float | None, roles: Roles) -> Topology:
    if not draft.nodes:
        raise FormatError("the file has no nodes")
    if draft.keys is None and (key := Names(draft.link_columns).find(KEYS)):
        draft.keys = [
            name if isinstance(name, str | int) and name != "" else None
            for name in draft.link_columns[key]
        ]
    draft.down_links = read_down_links(draft.link_columns, draft.where, draft.notes)
    draft.down_nodes = read_down(
        draft.node_columns, lambda node: f"node {draft.nodes[node]!r}", draft.notes
    )
    topology = with_roles(assemble(draft, weight or None, default_cost), roles, draft.role_guesses)
    terminals = find_nodes(topology, topology.terminals, "topology")
    return replace(
        topology,
        terminals=tuple(topology.nodes[node] for node in dict.fromkeys(terminals)),
        notes=(*topology.notes, *_unusual(topology), *_shadowed_labels(topology)),
    )


def _unusual(topology: Topology) -> list[str]:
    """Notes on the nodes and links that a tree cannot use as it can others, and on near twins."""
    notes = []
    for mask, what, describe in (
        (topology.down_links, "links are down and carry nothing", topology.describe_link),
        (topology.down_nodes, "nodes are down and carry nothing", topology.describe_node),
        (topology.hosts, "nodes are hosts and pass no stream on", topology.describe_node),
    ):
        if mask is not None:
            example = describe(int(np.argmax(mask)))
            notes.append(f"{np.count_nonzero(mask):,} of {len(mask):,} {what}, such as {example}")
    if twins := _near_twins(topology.nodes):
        one, other = twins
        how = "case" if one.casefold() == other.casefold() else "the form of their characters"
        notes.append(f"{one!r} and {other!r} differ only in {how}, and are two nodes")
    return notes


def _near_twins(nodes: Sequence[Hashable]) -> tuple[str, str] | None:
    if isinstance(nodes, range):
        return None
    names = "\0".join(map(str, nodes))
    alike = folded(names)
    all_capitals = names.isascii() and names == names.upper()
    if names == alike or all_capitals or len({*alike.split("\0")}) >= len(nodes):
        return None
    first: dict[str, str] = {}
    for name in map(str, nodes):
        if first.setdefault(folded(name), name) != name:
            return first[folded(name)], name
    return None


def _shadowed_labels(topology: Topology) -> list[str]:
    """A warning if some label is another node's ID, and so would name that node."""
    if topology.labels is None:
        return []
    ids = [str(node) for node in topology.nodes]
    taken = set(ids)
    for own, label in zip(ids, topology.labels, strict=True):
        if label != own and label in taken:
            return [
                f"the label {label!r} is also another node's ID, and IDs come first; "
                f"write {LABEL_PREFIX}{label} for the label"
            ]
    return []
