"""Node-link JSON as networkx, D3, NetJSON and topohub write it, and tables as records."""

import json
from collections.abc import Hashable
from typing import Any

from treecast.errors import FormatError
from treecast.formats.draft import Draft, DraftBuilder, Record, is_true
from treecast.formats.json_and_yaml import inside, name_in, objects, parse_json
from treecast.formats.limits import MAX_COLUMNS
from treecast.formats.pairing import opposed_rows
from treecast.formats.readers.column_names import (
    DOUBTFUL_ENDS,
    PLAIN_ENDS,
    ends_named,
    port_columns,
)
from treecast.formats.readers.cost_column import suggest_cost
from treecast.formats.readers.end_names import split_ends
from treecast.formats.text import excerpt
from treecast.vocabulary import HOST_FLAGS, Names, plain

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("parent", "child")),
    ("node1", "node2"),
)
_WRAPPERS = ("data", "results", "records", "rows", "items")
"""What an API or a table library calls its list of records."""


def read(document: Any) -> Draft:
    if isinstance(document, list):
        document = {"links": document}
    links = _links(document if isinstance(document, dict) else {})
    is_batfish = bool(links) and "interfaceName" in inside(links[0], "node1")
    if is_batfish:
        links = [_from_batfish(link) for link in links]
    usual = next((ends for ends in _ENDS if links and {*ends} <= links[0].keys()), None)
    source, target = usual or _ends_as_in_a_table(links)

    builder = DraftBuilder()
    _add_nodes(
        builder, document.get("nodes", []), bool(links) and isinstance(links[0][source], str)
    )
    for number, link in enumerate(links, 1):
        tail, head = link.pop(source, None), link.pop(target, None)
        if tail is None or head is None:
            raise FormatError(f"link {number} lacks its {source!r} or its {target!r}")
        if not usual and not document.get("nodes"):  # Cells are trimmed, as in a table.
            tail, head = (end.strip() if isinstance(end, str) else end for end in (tail, head))
        if isinstance(properties := link.get("properties"), dict):  # NetJSON's.
            link = properties | link
        builder.add_link(_node_id(tail), _node_id(head), link)
    draft = builder.finish()
    if "multigraph" not in document:  # A graph library may have turned links round.
        _name_ports(draft, source, target)
    if links and not usual:
        suggest_cost(draft)
    if not document.get("nodes"):
        draft = split_ends(draft)
    _mark_hosts(draft, document)
    draft.directed = is_true(document.get("directed"))
    draft.from_graph_library = "multigraph" in document and source == "source"
    if is_batfish:  # It lists a cable once, or once from each end.
        draft.directed = draft.lone_arcs_are_two_way = True
    if not draft.directed and not draft.from_graph_library:
        _settle_directions(draft, document)
    if isinstance(graph := document.get("graph"), dict):
        describe_graph(draft, graph)
        if isinstance(stats := graph.get("stats"), dict) and "avg_link_len" in stats:
            draft.units = {"dist": 1.0}  # topohub's lengths are in km.
    return draft


def describe_graph(draft: Draft, graph: Record) -> None:
    """Take the name and the default group from the attributes of the graph itself."""
    if name := Names(graph).find(["name", "label"]):
        draft.name = str(graph[name])
    terminals = graph.get("terminals")
    if isinstance(terminals, str) and terminals.startswith("["):
        terminals = parse_json(terminals)
    if isinstance(terminals, list):
        draft.terminals = [_node_id(node) for node in terminals]


def _links(document: Record) -> list[dict[str, Any]]:
    found = [name for name in ("links", "edges") if name in document]
    if len(found) == 2 and document["links"] and document["edges"]:
        raise FormatError("this JSON has both 'links' and 'edges'; keep one")
    if not found and (other := Names(document).find(("links", "edges", "cables", "connections"))):
        found = [other]
    wrapper = Names(document).find(_WRAPPERS)
    if not found and wrapper and isinstance(document[wrapper], list):
        found = [wrapper]
        if any(plain(name).startswith("next") and document[name] for name in document):
            raise FormatError("this JSON is one page of a longer list; join all its pages")
    if not found:
        raise FormatError("this JSON is not a topology: it has no list named 'links' or 'edges'")
    return objects(document, found[0]) or objects(document, found[-1])


def _ends_as_in_a_table(links: list[dict[str, Any]]) -> tuple[str, str]:
    if not links:
        return _ENDS[0]
    names = list(links[0])[:MAX_COLUMNS]
    if not (ends := ends_named(names, [*PLAIN_ENDS, *DOUBTFUL_ENDS])):
        raise FormatError(
            f"link 1 lacks its 'source' or its 'target', and no two of its keys name its ends: "
            f"{excerpt(', '.join(names))}"
        )
    return names[ends[0]], names[ends[1]]


def _name_ports(draft: Draft, source: str, target: str) -> None:
    names = [source, target, *draft.link_columns]
    ours = {names[at]: name for at, name in port_columns(names, 0, 1).items()}
    draft.link_columns = {ours.get(n, n): column for n, column in draft.link_columns.items()}


def _from_batfish(link: Record) -> dict[str, Any]:
    """An edge of Batfish's `layer1_topology.json`."""
    record: dict[str, Any] = {}
    for side, key in (("source", "node1"), ("target", "node2")):
        record[side] = name_in(link.get(key), "hostname", f"an edge's {key}").strip()
        record[f"{side}_interface"] = inside(link, key).get("interfaceName")
    return record


def _settle_directions(draft: Draft, document: Record) -> None:
    """A file that lists most links both ways means directions, and so does NetJSON."""
    opposed = opposed_rows(draft)
    if not opposed.any():
        return
    lists_directions = document.get("type") == "NetworkGraph" or opposed.mean() >= 0.5
    if lists_directions and "directed" not in document:
        draft.directed = draft.lone_arcs_are_two_way = True
        draft.notes.append("where a link is listed both ways, each entry is one direction")
    else:
        draft.notes.append(
            f"{draft.where(int(opposed.argmax()))} is also listed the other way, which counts as "
            'a parallel link; if every entry is one direction only, set "directed": true'
        )


def _mark_hosts(draft: Draft, document: Record) -> None:
    """By a list of them, or as Mininet's own graph does, whose links have a `node1`."""
    columns, hosts = draft.node_columns, document.get("hosts")
    if Names(columns).find(HOST_FLAGS):
        return
    if isinstance(hosts, list | dict):
        names = {str(host) for host in hosts}
        flags = [str(node) in names for node in draft.nodes]
    elif "node1" in draft.link_columns and "type" in columns:
        flags = [kind == "host" for kind in columns["type"]]
    elif "node1" in draft.link_columns and "isSwitch" in columns:
        routers = columns.get("isRouter", columns["isSwitch"])
        flags = [not any(roles) for roles in zip(columns["isSwitch"], routers, strict=True)]
    else:
        return
    draft.node_columns = {**columns, "is_host": flags}


def _add_nodes(builder: DraftBuilder, nodes: Any, by_name: bool) -> None:
    if not isinstance(nodes, list):
        raise FormatError(f"'nodes' must be a list, but is {excerpt(nodes)}")
    # Nodes without an ID go by their position, as in early D3, unless the links use names.
    for position, node in enumerate(nodes):
        record = node if isinstance(node, dict) else {"id": node}
        fallback = record.get("name", position) if by_name else position
        builder.add_node(_node_id(record.pop("id", fallback)), record)


def _node_id(value: Any) -> Hashable:
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list):  # networkx writes a tuple so.
        return tuple(map(_node_id, value))
    if isinstance(value, dict) and "id" in value:  # D3 puts the node itself in its links.
        return _node_id(value["id"])
    raise FormatError(f"{excerpt(json.dumps(value))} cannot be a node's ID")
