"""Formats that we know and do not read. Each is refused by name, lest it pass for a table."""

import re
from typing import Any

from treecast.errors import FormatError

_CONVERT = "networkx can convert it to GraphML"
_TABLE = "write its links as a table of source, target and cost"
_IN_MININET = "save what `net` prints in Mininet"
_SOON = r"(?:.*+\n){0,200}?"
_LATER = r"(?:.*+\n)*?"
_NODES = rf"(?={_LATER}nodes:)"
_NETLAB = (
    r"provider: *+(?:clab|libvirt|virtualbox|external)\b|module:|defaults\.\w"
    r"|defaults:\n(?: .*+\n)*? ++device:|links:\s++(?:\[ *+|- )\w++-\w++ *+(?:[],]|$)"
)


def _xml(root: str) -> str:
    return rf"(?:\s++|<\?[^>]*+>|<!--(?s:.*?)-->|<!DOCTYPE[^>]*+>)*+<(?:\w+:)?(?:{root})[\s>]"


_TEXTS = {
    "GEXF": (_xml("gexf"), _CONVERT),
    "a draw.io diagram": (_xml("mxfile|mxGraphModel"), _TABLE),
    "an EVE-NG lab": (_xml("lab") + r"(?s:.*?)<topology\b", _TABLE),
    "a Cisco VIRL lab": (_xml("topology") + r"[^>]*cisco\.com/VIRL", _TABLE),
    "a YANG topology in XML": (
        rf"""{_xml("network-topology")}|{_xml("networks|topology")}[^>]*["']urn:""",
        "fetch it as JSON",
    ),
    "a web page": (_xml("html"), "download the raw file"),
    "Pajek": (r"(?:%.*+\s++)*+\*(?:vertices|network)\b", _CONVERT),
    "Matrix Market": (r"%%MatrixMarket", _TABLE),
    "DIMACS": (r"(?:c(?:[ \t].*+)?\n\s*+)*+p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d", _TABLE),
    "LEDA": (r"LEDA\.GRAPH", _CONVERT),
    "TSPLIB": (rf"(?=NAME *+:){_SOON}DIMENSION *+:", _TABLE),
    "GT-ITM": (r"GRAPH \(#nodes|\* GraphBase", _TABLE),
    "UCINET's DL": (r"DL[\s,]++N *+=", _TABLE),
    "GDF": (r"nodedef>", "save it from Gephi as GraphML"),
    "Tulip": (r"\(tlp\b", "save it as GML"),
    "a Mermaid or PlantUML diagram": (r"(?:graph|flowchart) (?:T[DB]|LR|RL|BT);?$|@start", _TABLE),
    "an ndnSIM topology": (r"router[ \t]*+\n(?s:.*?)\nlink[ \t]*+$", _TABLE),
    "a Mini-NDN configuration": (
        r"\[(?:nodes|switches|stations)\]$(?s:.*?)^(?:\[links\]$|\w++: )",
        _IN_MININET,
    ),
    "a Kathará lab": (rf"{_SOON}\w++\[\d++\]=", _TABLE),
    "an ns-2 script": (rf"{_SOON}set \w++ \[new Simulator", _TABLE),
    "a Python script": (rf"{_SOON}(?:from [\w.]++ import |import mininet)", _IN_MININET),
    "Mininet's `dump`": (
        rf"(?!{_SOON}[\w-]++> (?:net|links)\b){_SOON}<\w*Host \S+: .*pid=",
        _IN_MININET,
    ),
    "Faucet's configuration": (r"(?:.*+\n)*?dps: *+$", _TABLE),
    "a GNS3 project": (rf"{_SOON}[ \t]*+\[\[(?:ROUTER|ETHSW) ", _TABLE),
    "a CML lab": (rf"{_NODES}{_LATER}[ \t]*+(?:- )?(?:\{{.*)?node_definition:", _TABLE),
    "a KNE topology": (rf"(?={_LATER}nodes *+[:{{])(?s:.*?)\b(?:a_node|aNode):", _TABLE),
    "a netlab topology": (rf"{_NODES}(?={_LATER}links:){_LATER}(?:{_NETLAB})", "use its clab.yml"),
    "YAML in an unknown layout": (
        rf"{_NODES}{_LATER}links:|{_LATER}(?:links|edges|connections):\s++- ",
        _TABLE,
    ),
    "a Git LFS pointer": (r"version https://git-lfs", "fetch the file with git lfs pull"),
}


def refuse_text(opening: str) -> None:
    for name, (sign, advice) in _TEXTS.items():
        if re.match(sign, opening, re.IGNORECASE | re.MULTILINE):
            raise _refusal(name, advice)


def refuse_lookalike_json(document: Any) -> None:
    """Refuse JSON that has links or a `topology`, so that one of our readers would try it."""
    top = document if isinstance(document, dict) else {"links": document}
    lab = top["topology"] if isinstance(top.get("topology"), dict) else top
    link, node = _first(lab.get("links")), _first(lab.get("nodes"))
    is_gns3 = "adapter_number" in _first(link.get("nodes")) or "source_node_id" in link
    if is_gns3 or (lab is not top and ("project_id" in top or top.get("type") == "topology")):
        raise _refusal("a GNS3 project", _TABLE)
    if "node_definition" in node and "source" not in link:
        raise _refusal("a CML lab", _TABLE)
    if "uid" in _first(top.get("elements")) and "connections" in top:
        raise _refusal("a GNPy network", _TABLE)


def refuse_json(document: Any) -> None:
    if not isinstance(document, dict) or "links" in document or "edges" in document:
        return
    graph, elements, devices = map(document.get, ("graph", "elements", "devices"))
    if isinstance(elements, dict):
        elements = elements.get("nodes") or elements.get("edges")
    device = next(iter(devices), "") if isinstance(devices, dict) else _first(devices).get("id")
    is_onos = re.match(r"(?:of|device|null|netconf):", str(device))
    for name, found, advice in (
        ("GeoJSON", document.get("type") == "FeatureCollection", _TABLE),
        ("Cytoscape's JSON", "data" in _first(elements), _CONVERT),
        ("networkx's adjacency JSON", {"adjacency", "nodes"} <= document.keys(), _CONVERT),
        ("the JSON Graph Format", isinstance(graph, dict) and "edges" in graph, _TABLE),
        ("a list of ONOS's devices", is_onos, "add the reply of /onos/v1/links"),
    ):
        if found:
            raise _refusal(name, advice)


def _first(items: Any) -> dict[str, Any]:
    """The object that a list begins with; empty if there is none."""
    return items[0] if isinstance(items, list) and items and isinstance(items[0], dict) else {}


def _refusal(name: str, advice: str) -> FormatError:
    return FormatError(f"this is {name}, which is not read; {advice}")
